# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

switch_sources = files(
        'cli/command_file.c',
        'cli/commands.c',
        'cli/control_socket.c',
        'cli/find_port.c',
        'cli/hotplug.c',
        'cli/json.c',
        'cli/launch.c',
        'cli/line_editor.c',
        'cli/main_loop.c',
        'cli/metrics.c',
        'cli/monitor.c',
        'cli/options.c',
        'cli/parse.c',
        'cli/port_commands.c',
        'cli/port_settings.c',
        'cli/prompt.c',
        'cli/request.c',
        'cli/save.c',
        'cli/show.c',
        'cli/show_json.c',
        'cli/stats.c',
        'cli/syntax.c',
        'cli/words.c',
        'common/grace.c',
        'common/report.c',
        'common/settings.c',
        'common/wakeup.c',
        'datapath/capture.c',
        'datapath/capture_filter.c',
        'datapath/core.c',
        'datapath/finish.c',
        'datapath/flow_hash.c',
        'datapath/forwarding.c',
        'datapath/generator.c',
        'datapath/input.c',
        'datapath/interrupts.c',
        'datapath/limits.c',
        'datapath/output.c',
        'datapath/pcapng.c',
        'datapath/placement.c',
        'datapath/poll_loop.c',
        'datapath/queues.c',
        'datapath/tx_queue.c',
        'modes/bridge.c',
        'modes/fdb.c',
        'modes/icmpecho.c',
        'modes/l2.c',
        'modes/modes.c',
        'modes/pairs.c',
        'modes/vmdq.c',
        'modes/vmdq_direct_rx.c',
        'modes/vmdq_filter.c',
        'modes/vmdq_nic.c',
        'modes/vmdq_path.c',
        'ports/counters.c',
        'ports/ethdev.c',
        'ports/guest.c',
        'ports/guest_stats.c',
        'ports/kernel_offload.c',
        'ports/lifecycle.c',
        'ports/mbufs.c',
        'ports/nic.c',
        'ports/nic_pools.c',
        'ports/packet_socket.c',
        'ports/port.c',
        'main.c',
)

# Only capture filters need it.
pcap = dependency('libpcap', required: false)

executable('sluice-switch', switch_sources,
        c_args: ['-DSWITCH_VERSION="@0@"'.format(meson.project_version()),
                pcap.found() ? '-DSWITCH_HAS_PCAP' : []],
        dependencies: [sluice_pmd, dpdk, pcap, threads],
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
