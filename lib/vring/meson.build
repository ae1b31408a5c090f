# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'complete.c',
        'eventfd_signal.c',
        'fetch.c',
        'inflight.c',
        'notifier.c',
        'packed_recovery.c',
        'virtq.c',
        'vring.c',
        'walk.c',
)
