# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

switch_sources = files(
        'cli/command_file.c',
        'cli/commands.c',
        'cli/hotplug.c',
        'cli/launch.c',
        'cli/main_loop.c',
        'cli/monitor.c',
        'cli/options.c',
        'cli/parse.c',
        'cli/prompt.c',
        'cli/show.c',
        'cli/stats.c',
        'cli/syntax.c',
        'common/grace.c',
        'common/report.c',
        'common/wakeup.c',
        'datapath/core.c',
        'datapath/forwarding.c',
        'datapath/output.c',
        'datapath/placement.c',
        'datapath/tx_cleanup.c',
        'modes/bridge.c',
        'modes/fdb.c',
        'modes/l2.c',
        'modes/modes.c',
        'modes/pairs.c',
        'modes/vmdq.c',
        'modes/vmdq_direct_rx.c',
        'modes/vmdq_filter.c',
        'modes/vmdq_nic.c',
        'modes/vmdq_path.c',
        'ports/af_packet.c',
        'ports/counters.c',
        'ports/mbufs.c',
        'ports/nic_pools.c',
        'ports/port.c',
        'main.c',
)

executable('sluice-switch', switch_sources,
        c_args: '-DSWITCH_VERSION="@0@"'.format(meson.project_version()),
        dependencies: [sluice_pmd, dpdk, threads],
        build_rpath: sluice_build_rpath,
        install_rpath: sluice_install_rpath,
        install: true,
)

if get_option('tests')
    # Each test has these parts of the switch, and stands in for the rest.
    foreach name, parts: {
            'direct_rx': ['common/report.c', 'modes/vmdq_direct_rx.c', 'modes/vmdq_filter.c',
                    'modes/vmdq_nic.c', 'ports/nic_pools.c'],
            'filter': ['modes/vmdq_filter.c'],
            'placement': ['datapath/placement.c'],
    }
        test('switch_' + name,
                executable('test_switch_' + name,
                        '../../test/unit/test_switch_@0@.c'.format(name), parts,
                        link_args: ['-Wl,--wrap=rte_eth_dev_rx_queue_stop',
                                '-Wl,--wrap=rte_eth_dev_rx_queue_start'],
                        dependencies: [dpdk, dependency('cmocka'),
                                sluice_pmd.partial_dependency(includes: true)]),
                suite: 'unit')
    endforeach
endif

install_man('sluice-switch.1')
