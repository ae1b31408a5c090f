# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The tests' way to devtools/process.py, which they share with the demo and the benchmark."""

import sys

from .paths import ROOT

sys.path.append(str(ROOT / "devtools"))

from process import DEADLINE, Process, Workspace, wait_until  # noqa: E402

__all__ = ["DEADLINE", "Process", "Workspace", "wait_until"]
