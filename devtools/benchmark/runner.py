# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The order of runs. Each pass runs every case once, so that a case meets several states."""

import dataclasses
import sys
import time
from collections.abc import Sequence

from process import Failure

from . import report
from .cases import GROUPS, Case
from .machine import TOLERATED_LOAD, LoadMeter
from .results import Run
from .rig import Host, Rig


def _show(activity: str) -> None:
    """Rewrite the status line, if there is a terminal."""
    if sys.stderr.isatty():
        print(f"\r\033[K{activity[:79]}", end="", file=sys.stderr, flush=True)


@dataclasses.dataclass(frozen=True)
class Runner:
    host: Host
    runs: int
    seconds: float | None  # In place of each group's own.
    repeat_disturbed: bool

    def _measure(self, case: Case, count: int) -> list[Run]:
        """Start the case's programs, and take `count` runs."""
        group = GROUPS[case.result.group]
        seconds = self.seconds or group.seconds
        load = LoadMeter((self.host.back_cpu, self.host.front_cpu))
        with Rig(self.host) as rig, rig.explaining(), case.method(rig) as meter:
            runs = [Run.of(meter(seconds), group.measures) for _ in range(count)]
        disturbed = load.load() > TOLERATED_LOAD
        return [dataclasses.replace(run, disturbed=disturbed) for run in runs]

    def _add_runs(self, case: Case) -> None:
        result = case.result
        count = self.runs if GROUPS[result.group].slow_to_start else 1
        try:
            runs = self._measure(case, count)
            if self.repeat_disturbed and runs[0].disturbed:
                runs = self._measure(case, count)
        except (Failure, OSError) as error:
            result.error = str(error)
            _show("")
            print(f"bench: {result.group}: {result.name}: {error}", file=sys.stderr)
            return
        result.runs += runs
        if self.host.verbose:
            _show("")
            print(*(report.run_line(result, run) for run in runs), sep="\n", file=sys.stderr)

    def run(self, cases: Sequence[Case]) -> None:
        """Fill in the cases' results. One that fails sits out the remaining passes."""
        start = time.monotonic()
        for number in range(1, self.runs + 1):
            for case in cases:
                result = case.result
                if not result.error and len(result.runs) < number:
                    _show(f"pass {number} of {self.runs}: {result.group}: {result.name}")
                    self._add_runs(case)
            _show("")
            print(f"Pass {number} of {self.runs} ended after {time.monotonic() - start:.0f} s.",
                  file=sys.stderr)
