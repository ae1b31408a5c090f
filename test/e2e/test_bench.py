# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""That the benchmark runs, and reports what it measured. No test here judges a speed."""

import json
from xml.etree import ElementTree

import pytest

from harness import BUILD, ROOT
from benchmark.results import Measure, Result, Results, Round, Run


@pytest.fixture
def bench(lab):
    """Return a function that runs the benchmark and gives back its output."""
    def run(*args, status=0):
        process = lab.spawn("bench", [ROOT / "devtools/bench", *args, "--build", BUILD,
                                      "--output", lab.dir, "--allow-busy", "--runs", 1,
                                      "--seconds", 0.01])
        assert process.wait() == status
        return process.log()

    return run


def test_both_drivers_serve_each_kind_of_guest(lab, bench):
    bench("linux", "latency", "--rings", "packed", "--sizes", 1514, 65000)
    cases = json.loads((lab.dir / "results.json").read_text())["cases"]
    assert [(case["group"], case["size"]) for case in cases] == [
        ("linux", 1514), ("linux", 65000), ("latency", 1514), ("latency", 1514)]
    for case in cases:
        [run] = case["runs"]
        assert run["line_ns"] > 0
        for label in "stock", "Sluice":
            assert run["values"][label]["frame_size"] == case["size"]
            assert run["values"][label]["zero_copy"] == 0


def test_a_case_that_cannot_run_fails_and_says_why(bench):
    # Such a port offers no TSO.
    output = bench("linux", "--rings", "split", "--sizes", 65000, "--devargs", "linear-buffer=1",
                   status=1)
    assert "the back end lacks virtio features" in output
    assert "| split, 65,000 B | failed |" in output


@pytest.mark.parametrize("lower_is_better, ratio", [(True, 2), (False, 0.5)])
def test_ratios_are_taken_round_by_round(lower_is_better, ratio):
    pairs = (20, 10), (200, 100), (30, 300)
    run = Run.of([Round(50, {"stock": {"x": stock}, "Sluice": {"x": sluice}})
                  for stock, sluice in pairs], [Measure("x", "", lower_is_better)])
    assert run.values == {"stock": {"x": 30}, "Sluice": {"x": 100}}
    assert run.ratios == {"Sluice": {"x": ratio}}


def test_a_report_has_median_and_spread_of_the_chosen_state(lab, bench):
    runs = [Run(line_ns, {"stock": {"mpps": 10}, "Sluice": {"mpps": 10 * ratio}},
                {"Sluice": {"mpps": ratio}})
            for line_ns, ratio in ((40, 1.0), (50, 1.2), (200, 2.0), (210, 1.5), (220, 3.0))]
    saved = lab.dir / "saved.json"
    saved.write_text(Results({"Machine": "A <b> machine"},
                             [Result("split", 64, "loop", "end-to-end", runs=runs)]).to_json())

    assert "| split, 64 B, loop | 10.0 | 15.0 | 1.50 (1.00-3.00) | 200 (40.0-220) |" in bench(
        "--merge", saved)
    assert "| 11.0 | 1.10 (1.00-1.20) | 45.0 (40.0-50.0) |" in bench(
        "--merge", saved, "--lines", 0, 100)
    words = set(ElementTree.parse(lab.dir / "plot.svg").getroot().itertext())
    assert {"End to end", "loop, split", "1.10", "A <b> machine"} <= words
