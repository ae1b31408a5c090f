# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# The VDUSE transport. Each file includes only those before it.
sources = files(
        'node.c',
        'iova.c',
        'control_queue.c',
        'driver.c',
        'requests.c',
        'vduse.c',
)
