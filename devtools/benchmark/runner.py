# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Running cases: contenders take turns within each round, so drift hits them alike."""

import dataclasses
import sys
import time

from . import BenchError
from .cases import Case, Trial
from .machine import TOLERATED_LOAD, LoadMeter
from .rig import Host, Rig, Sample


class Progress:
    """A status line that is rewritten on a terminal. Elsewhere the results show the progress."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._done = 0
        self._start = time.monotonic()

    def advance(self) -> None:
        self._done += 1

    def position(self) -> str:
        words = f"{self._done / self._total:.0%}"
        if self._done > 0:
            left = (time.monotonic() - self._start) * (self._total / self._done - 1)
            words += f", about {left // 60:.0f}:{int(left % 60):02} left"
        return words

    def show(self, activity: str) -> None:
        self._write(f"[{self.position()}] {activity}"[:79])

    def clear(self) -> None:
        self._write("")

    @staticmethod
    def _write(line: str) -> None:
        if sys.stderr.isatty():
            print(f"\r\033[K{line}", end="", file=sys.stderr, flush=True)


@dataclasses.dataclass(frozen=True)
class Runner:
    host: Host
    rounds: int
    repeat_disturbed: bool
    progress: Progress

    def _sample_once(self, trial: Trial, seconds: float) -> Sample:
        meter = LoadMeter((self.host.back_cpu, self.host.front_cpu))
        with Rig(self.host, seconds) as rig:
            sample = trial(rig)
        return {**sample, "foreign_load": round(meter.load(), 3)}

    def _sample(self, trial: Trial, seconds: float) -> Sample:
        sample = self._sample_once(trial, seconds)
        if self.repeat_disturbed and sample["foreign_load"] > TOLERATED_LOAD:
            return self._sample_once(trial, seconds)
        return sample

    def run(self, case: Case) -> None:
        """Fill in the case's result. A contender that fails sits out the remaining rounds."""
        result = case.result
        for number in range(1, self.rounds + 1):
            for label, trial in case.trials.items():
                self.progress.show(f"{result.name}: {label}, round {number} of {self.rounds}")
                try:
                    if label not in result.errors:
                        result.samples[label].append(self._sample(trial, result.seconds))
                except (BenchError, OSError) as error:
                    result.errors[label] = str(error)
                self.progress.advance()
        self.progress.clear()
