# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Linux guests under QEMU, for the tests, the demo and the benchmark."""
