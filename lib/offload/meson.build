# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

sources = files(
        'checksum.c',
        'frame_work.c',
        'from_guest.c',
        'headers.c',
        'segment.c',
        'to_ethdev.c',
        'to_guest.c',
)
headers = files('sluice_offload.h')
