# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
#
# The programs behind devtools/bench. None links Sluice, so each measures any back end.

executable('core-cost', 'core_cost.c', 'ports.c', dependencies: dpdk)
executable('round-trip', 'round_trip.c', 'ports.c', dependencies: dpdk)
executable('copy-limit', 'copy_limit.c', dependencies: threads)
executable('front-end',
        files(
            'guest/connection.c',
            'guest/main.c',
            'guest/memory.c',
            'guest/ring.c',
            'guest/traffic.c',
        ),
)
