# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'back_channel.c',
        'device.c',
        'dispatch.c',
        'endpoint.c',
        'loop.c',
        'message.c',
        'placement.c',
        'postcopy.c',
        'report.c',
        'requests_device.c',
        'requests_inflight.c',
        'requests_memory.c',
        'requests_migration.c',
        'requests_ring.c',
        'ring.c',
        'ring_kick.c',
        'ring_memory.c',
        'socket_file.c',
)
