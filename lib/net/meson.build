# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'binding.c',
        'checksum.c',
        'copy.c',
        'counters.c',
        'dequeue.c',
        'dequeue_batch.c',
        'dump.c',
        'enqueue.c',
        'enqueue_batch.c',
        'events.c',
        'gate.c',
        'headers.c',
        'inbox.c',
        'inbox_enqueue.c',
        'lend.c',
        'lender.c',
        'offload.c',
        'pack.c',
        'pin.c',
        'port.c',
        'recall.c',
        'segment.c',
        'status.c',
        'unpack.c',
        'wake.c',
)
headers = files('sluice.h', 'sluice_offload.h', 'sluice_zero_copy.h')
