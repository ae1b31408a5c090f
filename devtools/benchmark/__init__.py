# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The benchmark's driver.

cli         options, and a benchmark from start to end; runner.py orders its runs
cases       what is measured
turns       methods that put every contender in one process; tcp.py adds real guests
switches    methods for whole switches, with the help of testpmd.py and ovs.py
rig         the programs of one case
contenders  the back ends to compare
machine     hugepages, foreign load and the description of the host
results     rounds, runs, ratios and JSON; report.py and plot.py present them
"""
