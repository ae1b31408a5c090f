# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors

# Applications that know nothing of Sluice. test/e2e/test_hostile_signals.py runs them.

# EAL must find this program's mmap().
executable('sigbus-owners', 'sigbus_owners.c', dependencies: dpdk, export_dynamic: true)
