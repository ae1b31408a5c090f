# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# Programs written for the stock driver and library, and linked to them.

executable('vhost-echo', 'vhost_echo.c', dependencies: dpdk)

net_vhost = cc.find_library('rte_net_vhost', dirs: dpdk_libdir, required: false)
if net_vhost.found()
    executable('ethdev-echo', 'ethdev_echo.c', dependencies: [dpdk, net_vhost])
endif
