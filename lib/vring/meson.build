# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'backlog.c',
        'fetch.c',
        'notifier.c',
        'packed_recovery.c',
        'vring.c',
)
