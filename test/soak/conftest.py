# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The sizes of the soak tests, which borrow the end-to-end harness."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "e2e"))


def pytest_addoption(parser):
    parser.addoption("--cycles", type=int, default=10_000, help="connections to make")
    parser.addoption("--packets", type=int, default=10**9, help="packets for the bystander")
