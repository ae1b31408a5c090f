# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The tests' way to devtools/vm, which they share with the demo and the benchmark."""

from vm.guest import FEATURE_BITS, Guest, Nic

__all__ = ["FEATURE_BITS", "Guest", "Nic"]
