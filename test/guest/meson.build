# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# It runs in a bare initramfs, which has no sanitizer run-time.
executable('transfer', 'transfer.c', link_args: '-static', override_options: ['b_sanitize=none'])
