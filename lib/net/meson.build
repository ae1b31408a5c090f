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
        'offload.c',
        'pack.c',
        'port.c',
        'segment.c',
        'status.c',
        'unpack.c',
        'wake.c',
)
headers = files('sluice.h', 'sluice_offload.h')
