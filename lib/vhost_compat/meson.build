# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'bursts.c',
        'callbacks.c',
        'device.c',
        'log.c',
        'offer.c',
        'options.c',
        'ring.c',
        'socket.c',
        'stats.c',
        'table.c',
        'unsupported.c',
)

version_map = configure_file(input: 'version.map', output: 'version.map', configuration: dpdk_abi)

vhost_compat = shared_library('sluice-vhost-compat',
        sources,
        c_args: '-fno-plt',
        dependencies: libsluice,
        link_args: '-Wl,--version-script=' + meson.current_build_dir() / 'version.map',
        link_depends: version_map,
        build_rpath: sluice_build_rpath,
        install_rpath: sluice_install_rpath,
        install_dir: plugin_dir,
        install: true)

custom_target(command: make_archive, env: binutils,
        input: [vhost_compat, vhost_compat.extract_all_objects(recursive: true)],
        output: ['libsluice-vhost-compat.a', 'libsluice-vhost-compat.wrap'],
        install_dir: plugin_dir,
        install: true)
