# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

switch_sources = files(
        'bridge.c',
        'commands.c',
        'control.c',
        'core.c',
        'fdb.c',
        'forward.c',
        'kernel.c',
        'l2.c',
        'launch.c',
        'layout.c',
        'main.c',
        'mbufs.c',
        'monitor.c',
        'options.c',
        'output.c',
        'pairs.c',
        'parse.c',
        'port.c',
        'prompt.c',
        'reap.c',
        'report.c',
        'script.c',
        'show.c',
        'stats.c',
        'syntax.c',
        'vmdq.c',
        'vmdq_filter.c',
        'vmdq_inbox.c',
        'vmdq_nic.c',
        'vmdq_path.c',
)

executable('sluice-switch', switch_sources,
        c_args: '-DSWITCH_VERSION="@0@"'.format(meson.project_version()),
        dependencies: [sluice_pmd, dpdk, threads],
        build_rpath: sluice_build_rpath,
        install_rpath: sluice_install_rpath,
        install: true,
)

if get_option('tests')
    test('switch_layout',
            executable('test_switch_layout', '../../test/unit/test_switch_layout.c', 'layout.c',
                    dependencies: [dpdk, dependency('cmocka')]),
            suite: 'unit')
    test('switch_filter',
            executable('test_switch_filter', '../../test/unit/test_switch_filter.c',
                    'vmdq_filter.c', dependencies: [dpdk, dependency('cmocka')]),
            suite: 'unit')
    test('switch_inbox',
            executable('test_switch_inbox', '../../test/unit/test_switch_inbox.c',
                    'report.c', 'vmdq_filter.c', 'vmdq_inbox.c', 'vmdq_nic.c',
                    link_args: ['-Wl,--wrap=rte_eth_dev_rx_queue_stop',
                            '-Wl,--wrap=rte_eth_dev_rx_queue_start'],
                    dependencies: [dpdk, dependency('cmocka'),
                            sluice_pmd.partial_dependency(includes: true)]),
            suite: 'unit')
endif

install_man('sluice-switch.1')
