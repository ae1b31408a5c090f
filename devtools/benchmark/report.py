# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Results as text for the terminal and as Markdown tables."""

from collections.abc import Iterator, Sequence

from .cases import GROUPS, PER_CORE
from .results import Measure, Result, Results, Row, Spread


def number(value: float) -> str:
    """Three significant digits, and no exponent."""
    return f"{value:.{0 if value >= 99.95 else 1 if value >= 9.995 else 2}f}"


def _median(spread: Spread | None) -> str:
    return number(spread.median) if spread else "-"


def _with_range(spread: Spread | None) -> str:
    if spread is None:
        return "-"
    if spread.low == spread.high:
        return number(spread.median)
    return f"{number(spread.median)} ({number(spread.low)}-{number(spread.high)})"


def _target(measure: Measure) -> str:
    if measure.target is None:
        return ""
    aim = f", aim {measure.aim}" if measure.aim else ""
    return f"{'<=' if measure.lower_is_better else '>='} {measure.target}{aim}"


def lines(result: Result) -> Iterator[str]:
    for row in result.rows():
        if row.baseline_label is None:
            figures = f"{_with_range(row.value)} {row.measure.unit}"
        else:
            figures = (f"{row.baseline_label} {_median(row.baseline):>5}  {row.label} "
                       f"{_median(row.value):>5} {row.measure.unit}  "
                       f"ratio {_with_range(row.ratio)}")
        target = f"target {_target(row.measure)}" if row.measure.target else ""
        parts = (f"  {result.name:30}", figures, target, ", ".join(row.remarks))
        yield "  ".join(part for part in parts if part)
    for label, error in result.errors.items():
        yield f"    {label} failed: {error}"


def _title(row: Row) -> str:
    return f"{row.result.group}: {row.result.name} ({row.label}, {row.measure.unit})"


def summary(results: Results) -> list[str]:
    """Whatever a reader must not overlook, one sentence each."""
    rows = results.rows()
    sentences = []
    targets = [row for row in rows if row.measure.target is not None]
    if targets:
        met = sum(row.verdict in ("met", "aim met") for row in targets)
        sentences.append(f"Targets met: {met} of {len(targets)}.")
    for verdict in ("MISSED", "behind"):
        sentences += [f"{verdict.capitalize()}, at {_median(row.ratio)}: {_title(row)}."
                      for row in rows if row.verdict == verdict]
    sentences += [f"Failed: {case.group}: {case.name} ({', '.join(case.errors)})."
                  for case in results.cases if case.errors]
    disturbed = sum(row.disturbed for row in rows)
    if disturbed:
        sentences.append(f"Other work on the machine disturbed {disturbed} of {len(rows)} "
                         "figures. Do not quote those.")
    return sentences


def _table(columns: dict[str, Sequence[str]]) -> list[str]:
    """Columns with nothing in them are left out."""
    columns = {head: cells for head, cells in columns.items() if any(cells)}
    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values())]
    return [f"| {' | '.join(row)} |" for row in rows]


def _comparison_table(rows: list[Row]) -> list[str]:
    units = [row.measure.unit for row in rows]
    labels = [row.label for row in rows]
    baselines = [str(row.baseline_label) for row in rows]
    one_unit, one_label, one_baseline = (len(set(each)) == 1 for each in (units, labels, baselines))
    unit = f", {units[0]}" if one_unit else ""
    return _table({
        "Case": [row.result.name for row in rows],
        "Port": [] if one_label else labels,
        "Against": [] if one_baseline else baselines,
        "Unit": [] if one_unit else units,
        f"{baselines[0] if one_baseline else 'Baseline'}{unit}": [_with_range(row.baseline)
                                                                  for row in rows],
        f"{labels[0] if one_label else 'That port'}{unit}": [_with_range(row.value)
                                                             for row in rows],
        "Ratio": [_with_range(row.ratio) for row in rows],
        "Target": [_target(row.measure) for row in rows],
        "Remarks": [", ".join(row.remarks) for row in rows],
    })


def _limit_table(rows: list[Row], results: Results) -> list[str]:
    """Set the limit beside what the contenders reached on a split ring at the same size."""
    reached = {row.result.size: row for row in (*results.rows("sweep"), *results.rows("core"))
               if row.result.ring == "split"}

    def shares(limit: Row) -> str:
        row = reached.get(limit.result.size)
        if not (row and row.value and row.baseline and limit.value):
            return ""
        return (f"{row.baseline_label} {row.baseline.median / limit.value.median:.0%}, "
                f"{row.label} {row.value.median / limit.value.median:.0%}")

    return _table({
        "Case": [row.result.name for row in rows],
        PER_CORE.unit: [_with_range(row.value) for row in rows],
        "Reached on a split ring": [shares(row) for row in rows],
        "Remarks": [", ".join(row.remarks) for row in rows],
    })


def markdown(results: Results) -> str:
    text = [f"- {key}: {value}" for key, value in results.setting.items()]
    text += ["", "Each figure is the median of its rounds, with the lowest and highest in "
             "brackets. Ratios are taken round by round.", ""]
    text += [f"- {sentence}" for sentence in summary(results)]
    for group in GROUPS.values():
        rows = results.rows(group.name)
        if rows:
            text += ["", f"### {group.title}", ""]
            alone = rows[0].baseline_label is None
            text += _limit_table(rows, results) if alone else _comparison_table(rows)
    return "\n".join(text) + "\n"
