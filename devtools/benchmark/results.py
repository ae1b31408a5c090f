# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The samples of a run, the ratios that follow from them, and their form in JSON."""

import dataclasses
import json
import statistics
from collections.abc import Iterator
from pathlib import Path

from . import BenchError
from .machine import TOLERATED_LOAD
from .rig import Sample

# With bursts less full than this, the front end did not keep ahead of the back end.
FULL_BURSTS = 0.9


@dataclasses.dataclass(frozen=True)
class Measure:
    """A value of each sample, and the ratios to the baseline that it must and should reach."""

    key: str
    unit: str
    lower_is_better: bool = False
    target: float | None = None
    aim: float | None = None
    only_for: str | None = None  # The one contender to which they apply, if not all.

    def reaches(self, ratio: float, bound: float) -> bool:
        return ratio <= bound if self.lower_is_better else ratio >= bound


@dataclasses.dataclass(frozen=True)
class Spread:
    median: float
    low: float
    high: float

    @classmethod
    def of(cls, values: list[float]) -> "Spread":
        return cls(statistics.median(values), min(values), max(values))


@dataclasses.dataclass
class Result:
    """One case. `samples` has each contender's rounds in order; the first is the baseline."""

    group: str
    ring: str
    size: int | None
    variant: str
    measures: list[Measure]
    seconds: float = 0
    samples: dict[str, list[Sample]] = dataclasses.field(default_factory=dict)
    errors: dict[str, str] = dataclasses.field(default_factory=dict)

    @property
    def name(self) -> str:
        parts = (self.ring, f"{self.size} B" if self.size else "", self.variant)
        return ", ".join(part for part in parts if part)

    def values(self, label: str, key: str) -> list[float]:
        return [] if label in self.errors else [sample[key] for sample in self.samples[label]]

    def spread(self, label: str, key: str) -> Spread | None:
        values = self.values(label, key)
        return Spread.of(values) if values else None

    def rows(self) -> Iterator["Row"]:
        """Compare each contender with the baseline. One that is alone has no ratio."""
        baseline, *others = self.samples
        for label in others or [baseline]:
            for measure in self.measures:
                if measure.only_for not in (None, label):
                    measure = dataclasses.replace(measure, target=None, aim=None)
                yield Row(self, measure, label, baseline if others else None)


@dataclasses.dataclass(frozen=True)
class Row:
    result: Result
    measure: Measure
    label: str
    baseline_label: str | None

    @property
    def value(self) -> Spread | None:
        return self.result.spread(self.label, self.measure.key)

    @property
    def baseline(self) -> Spread | None:
        if self.baseline_label is None:
            return None
        return self.result.spread(self.baseline_label, self.measure.key)

    @property
    def ratio(self) -> Spread | None:
        """Taken round by round, so that drift in the machine cancels."""
        if self.baseline_label is None:
            return None
        pairs = zip(self.result.values(self.label, self.measure.key),
                    self.result.values(self.baseline_label, self.measure.key))
        ratios = [value / baseline for value, baseline in pairs]
        return Spread.of(ratios) if ratios else None

    @property
    def verdict(self) -> str:
        measure, ratio = self.measure, self.ratio
        if {self.label, self.baseline_label} & self.result.errors.keys():
            return "FAILED"
        if ratio is None:
            return ""
        if measure.target is None:
            return "" if measure.reaches(ratio.median, 1) else "behind"
        if measure.aim is not None and measure.reaches(ratio.median, measure.aim):
            return "aim met"
        return "met" if measure.reaches(ratio.median, measure.target) else "MISSED"

    def _all(self, key: str) -> list[float]:
        labels = [label for label in (self.label, self.baseline_label) if label]
        return [sample[key] for label in labels for sample in self.result.samples[label]
                if key in sample]

    @property
    def disturbed(self) -> bool:
        return any(load > TOLERATED_LOAD for load in self._all("foreign_load"))

    @property
    def remarks(self) -> list[str]:
        fill = min(self._all("fill"), default=1)
        remarks = [self.verdict, "DISTURBED" if self.disturbed else "",
                   f"bursts only {fill:.0%} full" if fill < FULL_BURSTS else ""]
        return [remark for remark in remarks if remark]


@dataclasses.dataclass
class Results:
    setting: dict[str, str]
    cases: list[Result] = dataclasses.field(default_factory=list)

    def rows(self, group: str | None = None) -> list[Row]:
        return [row for case in self.cases if group in (None, case.group) for row in case.rows()]

    def update(self, newer: "Results") -> None:
        """Take another run's cases in place of the same ones, or after the others."""
        cases = {(case.group, case.name): case for case in (*self.cases, *newer.cases)}
        self.cases = list(cases.values())
        for key, value in newer.setting.items():
            if value not in self.setting.setdefault(key, value).split("; "):
                self.setting[key] += f"; {value}"

    def to_json(self) -> str:
        document = dataclasses.asdict(self)
        for case, entry in zip(self.cases, document["cases"]):
            entry["ratios"] = [{"contender": row.label, "measure": row.measure.key,
                                **dataclasses.asdict(row.ratio), "remarks": row.remarks}
                               for row in case.rows() if row.ratio]
        return json.dumps(document, indent=1) + "\n"

    @classmethod
    def load(cls, path: Path) -> "Results":
        try:
            document = json.loads(path.read_text())
            for entry in document["cases"]:
                del entry["ratios"]
                entry["measures"] = [Measure(**measure) for measure in entry["measures"]]
            return cls(document["setting"], [Result(**entry) for entry in document["cases"]])
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise BenchError(f"cannot read results from {path}: {error}") from None
