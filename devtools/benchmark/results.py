# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""From rounds to runs to results, and their form in JSON.

In a round each contender takes one turn. A run is the median of a few rounds in a row, and a
result is the median of its runs.
"""

import dataclasses
import json
import statistics
from collections.abc import Iterable, Sequence
from pathlib import Path

from process import Failure

Sample = dict[str, float]


@dataclasses.dataclass(frozen=True)
class Measure:
    """A value that each turn reports."""

    key: str
    unit: str
    lower_is_better: bool = False

    def gain(self, sample: Sample, baseline: Sample) -> float:
        """The ratio, turned so that more than 1 is better than the baseline."""
        above, below = (baseline, sample) if self.lower_is_better else (sample, baseline)
        return above[self.key] / max(below[self.key], 1e-9)


@dataclasses.dataclass(frozen=True)
class Round:
    line_ns: float  # The cost of passing a cache line between the two CPUs.
    turns: dict[str, Sample]  # By the contender's label, the baseline first.


@dataclasses.dataclass
class Run:
    line_ns: float
    values: dict[str, Sample]
    ratios: dict[str, Sample]
    disturbed: bool = False

    @classmethod
    def of(cls, rounds: Sequence[Round], measures: Sequence[Measure]) -> "Run":
        """Ratios are taken round by round, so that drift in the machine cancels."""
        first = rounds[0].turns
        baseline, *others = first
        values = {label: {key: statistics.median(each.turns[label][key] for each in rounds)
                          for key in sample} for label, sample in first.items()}
        for label, sample in values.items():
            if not all(sample[measure.key] for measure in measures):
                raise Failure(f"{label} moved no frames in most of its turns")
        ratios = {label: {measure.key: statistics.median(
                      measure.gain(each.turns[label], each.turns[baseline]) for each in rounds)
                      for measure in measures} for label in others}
        return cls(statistics.median(each.line_ns for each in rounds), values, ratios)


@dataclasses.dataclass(frozen=True)
class Spread:
    median: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Spread | None":
        ordered = sorted(values)
        return cls(statistics.median(ordered), ordered[0], ordered[-1]) if ordered else None


@dataclasses.dataclass
class Result:
    """One case, with one build of Sluice."""

    ring: str = ""
    size: int | None = None
    variant: str = ""
    group: str = ""
    build: str = ""
    runs: list[Run] = dataclasses.field(default_factory=list)
    error: str = ""

    @property
    def name(self) -> str:
        parts = (self.ring, f"{self.size:,} B" if self.size else "", self.variant)
        return ", ".join(part for part in parts if part)

    @property
    def labels(self) -> list[str]:
        return list(self.runs[0].values) if self.runs else []

    @property
    def line_ns(self) -> Spread | None:
        return Spread.of(run.line_ns for run in self.runs)

    @property
    def disturbed(self) -> bool:
        return any(run.disturbed for run in self.runs)

    def value(self, label: str, key: str) -> Spread | None:
        return Spread.of(run.values[label][key] for run in self.runs
                         if key in run.values.get(label, {}))

    def ratio(self, label: str, key: str) -> Spread | None:
        return Spread.of(run.ratios[label][key] for run in self.runs if label in run.ratios)


@dataclasses.dataclass
class Results:
    setting: dict[str, str]
    cases: list[Result] = dataclasses.field(default_factory=list)

    def of_group(self, group: str) -> list[Result]:
        return [case for case in self.cases if case.group == group and (case.runs or case.error)]

    def update(self, newer: "Results") -> None:
        """Take another benchmark's cases in place of the same ones, or after the others."""
        cases = {(case.group, case.name, case.build): case
                 for case in (*self.cases, *newer.cases) if case.runs or case.error}
        self.cases = list(cases.values())
        for key, value in newer.setting.items():
            if value not in self.setting.setdefault(key, value).split("; "):
                self.setting[key] += f"; {value}"

    def with_line_cost(self, low: float, high: float) -> "Results":
        """Only the runs that found the machine in this state."""
        cases = [dataclasses.replace(case, runs=[run for run in case.runs
                                                 if low <= run.line_ns <= high])
                 for case in self.cases]
        return Results({**self.setting, "Shown": f"runs with lines at {low:g} to {high:g} ns"},
                       cases)

    def to_json(self) -> str:
        return json.dumps(dataclasses.asdict(self), indent=1) + "\n"

    @classmethod
    def load(cls, path: Path) -> "Results":
        try:
            document = json.loads(path.read_text())
            for entry in document["cases"]:
                entry["runs"] = [Run(**run) for run in entry["runs"]]
            return cls(document["setting"], [Result(**entry) for entry in document["cases"]])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise Failure(f"cannot read results from {path}: {error}") from None
