# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# Each folder includes only those before it.
#   control/  the control thread, its log and its limits
#   device/   a device's features, memory and rings, whatever the transport
#   user/     the vhost-user transport: the socket, messages and request handlers
sources = files(
        'control/loop.c',
        'control/placement.c',
        'control/rate_limit.c',
        'control/report.c',
        'device/device.c',
        'device/iotlb_miss.c',
        'device/kicks.c',
        'device/lifecycle.c',
        'device/ring.c',
        'device/ring_lifecycle.c',
        'device/ring_memory.c',
        'user/back_channel.c',
        'user/dispatch.c',
        'user/endpoint.c',
        'user/message.c',
        'user/postcopy.c',
        'user/reply.c',
        'user/requests_device.c',
        'user/requests_inflight.c',
        'user/requests_memory.c',
        'user/requests_migration.c',
        'user/requests_ring.c',
        'user/socket_file.c',
)
