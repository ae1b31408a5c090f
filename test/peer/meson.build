# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

executable('peer', 'peer.c', 'numbered.c', dependencies: dpdk)
executable('keeper', 'keeper.c', dependencies: dpdk)
