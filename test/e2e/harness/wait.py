# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Waiting on conditions."""

import time

# Only a failing test waits this long, so it can allow for a very busy machine.
DEADLINE = 120


def wait_until(condition, what, timeout=DEADLINE, interval=0.02):
    """Call condition() until its result is true, and return that result."""
    deadline = time.monotonic() + timeout
    while True:
        expired = time.monotonic() > deadline
        result = condition()
        if result:
            return result
        assert not expired, f"waited {timeout} s for {what}"
        time.sleep(interval)
