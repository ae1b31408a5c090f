# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'checksum.c',
        'headers.c',
        'offload.c',
        'segment.c',
)
headers = files('sluice_offload.h')
