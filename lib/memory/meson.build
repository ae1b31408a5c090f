# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'address_map.c',
        'dirty_log.c',
        'fault_guard.c',
        'guest_memory.c',
        'imports.c',
        'iotlb.c',
        'mapping.c',
        'sigbus.c',
)
