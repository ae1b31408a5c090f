# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Waiting on conditions."""

from .process import DEADLINE, wait_until

__all__ = ["DEADLINE", "wait_until"]
