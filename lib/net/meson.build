# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'binding.c',
        'copy.c',
        'counters.c',
        'dequeue.c',
        'dequeue_batch.c',
        'dump.c',
        'enqueue.c',
        'enqueue_batch.c',
        'events.c',
        'gate.c',
        'held_memory.c',
        'inbox.c',
        'inbox_enqueue.c',
        'lend.c',
        'lender.c',
        'pack.c',
        'pin.c',
        'offer.c',
        'port.c',
        'recall.c',
        'status.c',
        'unpack.c',
        'wake.c',
)
headers = files('sluice.h', 'sluice_memory.h', 'sluice_zero_copy.h')
