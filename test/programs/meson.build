# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# Programs written for the stock driver and library, and linked to them.

executable('vhost-echo', 'vhost_echo.c', dependencies: dpdk)
