# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The owner of everything that a test, or a module of tests, sets up."""

import re

from .process import Workspace

# How a sanitizer or RTE_ASSERT begins a report.
_FINDING = re.compile(r'ERROR: \w+Sanitizer|: runtime error: |line \d+\s+assert ".*" failed')


def _check_for_findings(process):
    """A test may never notice that a process died, or may expect it to fail for another reason."""
    log = process.log()
    if finding := _FINDING.search(log):
        raise AssertionError(f"{process.name} reported:\n{log[finding.start():][:6000]}")


class Lab(Workspace):
    """A workspace that a failure's report can find, for its processes' logs."""

    open_labs = []

    def __init__(self):
        super().__init__()
        self.open_labs.append(self)
        self.callback(self.open_labs.remove, self)

    def adopt(self, process):
        # Callbacks run newest first, so this one sees all that the process wrote.
        self.callback(_check_for_findings, process)
        super().adopt(process)
