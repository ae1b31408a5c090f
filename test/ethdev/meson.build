# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# test/e2e/test_ethdev.py and test_tools.py run these.

if not is_variable('plugin')
    subdir_done()
endif

rig = declare_dependency(sources: files('rig.c'), dependencies: [dpdk, dependency('cmocka')])

executable('test-driver',
        files(
                'driver.c',
                'driver_events.c',
                'driver_lifecycle.c',
                'driver_queues.c',
                'driver_receive.c',
                'driver_stats.c',
                'driver_transmit.c',
        ),
        link_with: plugin,
        dependencies: [rig, libsluice, sluice_pmd.partial_dependency(includes: true)])

executable('test-vhost-compat', 'vhost_compat.c', dependencies: rig)
executable('secondary', 'secondary.c', dependencies: dpdk)

# It replaces the allocators, as a sanitizer does.
if get_option('b_sanitize') == 'none'
    executable('footprint', 'footprint.c', dependencies: dpdk, export_dynamic: true)
endif
