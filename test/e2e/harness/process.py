# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The tests' way to devtools/process.py, which they share with the demo and the benchmark."""

from . import paths  # noqa: F401 (it extends the module path)
from process import DEADLINE, Process, Workspace, wait_until

__all__ = ["DEADLINE", "Process", "Workspace", "wait_until"]
