# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
#
# The programs behind devtools/bench. None links Sluice, so they measure any build of it.

bench_front_end = files('guest/front_end.c', 'guest/memory.c', 'guest/ring.c')

executable('take-turns',
        bench_front_end,
        files(
            'guest/linux.c',
            'guest/poller.c',
            'take_turns/core_cost.c',
            'take_turns/end_to_end.c',
            'take_turns/guest_core.c',
            'take_turns/idle_cost.c',
            'take_turns/linux_cost.c',
            'take_turns/main.c',
            'take_turns/port.c',
            'take_turns/relay.c',
            'take_turns/rival.c',
            'take_turns/round_trip.c',
        ),
        dependencies: dpdk,
)
executable('idle-guests', 'idle_guests.c', bench_front_end)
executable('copy-limit', 'copy_limit.c', dependencies: threads)
executable('line-cost', 'line_cost.c', dependencies: threads)
