# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'counters.c',
        'devargs.c',
        'dma.c',
        'ethdev.c',
        'events.c',
        'interrupts.c',
        'probe.c',
        'queues.c',
        'registry.c',
        'rss.c',
        'rxtx.c',
        'stats.c',
        'stock_api.c',
        'telemetry.c',
)

# Without a PLT, a burst reaches libsluice in one jump.
# libsluice does not export imports.c, so stock_api.c gets a copy of its own.
driver = static_library('net_sluice', sources, '../../../lib/memory/imports.c',
        c_args: ['-fno-plt', '-DDPDK_ABI=@0@'.format(dpdk_abi['DPDK_ABI'])],
        include_directories: '../../../lib/memory',
        dependencies: [dpdk_driver, libsluice])

# For a program that carries the driver. Nothing refers to its constructors, hence link_whole.
sluice_pmd = declare_dependency(link_whole: driver,
        include_directories: include_directories('.'),
        dependencies: libsluice)
net_sluice = sluice_pmd

version_map = configure_file(input: 'version.map', output: 'version.map', configuration: dpdk_abi)

plugin = shared_library('rte_net_sluice',
        dependencies: sluice_pmd,
        link_args: '-Wl,--version-script=' + meson.current_build_dir() / 'version.map',
        link_depends: version_map,
        build_rpath: sluice_build_rpath,
        install_rpath: sluice_install_rpath,
        install_dir: plugin_dir,
        install: true)

custom_target(command: make_archive, env: binutils,
        input: [plugin, driver],
        output: ['librte_net_sluice.a', 'librte_net_sluice.wrap'],
        install_dir: plugin_dir,
        install: true)

install_headers('rte_pmd_sluice.h')
