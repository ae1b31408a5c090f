# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The benchmark's driver.

cli        options, and a run from start to end; runner.py has the rounds of one case
cases      what is measured, and the targets
methods    how one figure is taken; switches.py has the methods for whole switches
rig        the programs of one run, with the help of process.py and testpmd.py
contenders the back ends to compare
machine    hugepages, foreign load and the description of the host
results    samples, ratios and JSON; report.py and plot.py present them
"""


class BenchError(Exception):
    """Something could not be measured. The message says why."""
