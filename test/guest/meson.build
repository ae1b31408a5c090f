# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# They run in a bare initramfs, which has no sanitizer run-time.
foreach name, source: {'transfer': 'transfer.c', 'xdp-pass': 'xdp_pass.c'}
    executable(name, source, link_args: '-static', override_options: ['b_sanitize=none'])
endforeach
