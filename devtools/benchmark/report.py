# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Results as Markdown tables, for the terminal and for the manual alike."""

from collections.abc import Iterator, Sequence

from .cases import GROUPS, ONE_COPY, Group
from .results import Measure, Result, Results, Run, Spread

# With bursts less full than this, the guests did not keep ahead of the back end.
FULL_BURSTS = 0.9
# With less of the bytes than this left in guest memory, "one copy" needs a word of caution.
MOSTLY_ZERO_COPY = 0.8


def number(value: float) -> str:
    """Three significant digits, and no exponent."""
    return f"{value:,.{0 if value >= 99.95 else 1 if value >= 9.995 else 2}f}"


def _median(spread: Spread | None) -> str:
    return number(spread.median) if spread else ""


def _with_range(spread: Spread | None) -> str:
    if spread is None or spread.low == spread.high:
        return _median(spread)
    return f"{number(spread.median)} ({number(spread.low)}-{number(spread.high)})"


def run_line(result: Result, run: Run) -> str:
    key = GROUPS[result.group].measures[0].key
    figures = [f"{label} {number(sample[key])}"
               + (f" ({number(run.ratios[label][key])})" if label in run.ratios else "")
               for label, sample in run.values.items()]
    return (f"{result.group}: {result.name}: {', '.join(figures)}; "
            f"a line costs {run.line_ns:.0f} ns")


def _notes(result: Result) -> Iterator[str]:
    """What keeps a row from meaning what it seems to."""
    if result.error:
        yield "failed"
    if result.disturbed:
        yield "disturbed by other work"
    fills = [fill.median for label in result.labels if (fill := result.value(label, "fill"))]
    if min(fills, default=1) < FULL_BURSTS:
        yield f"bursts {min(fills):.0%} full"
    share = result.value(ONE_COPY, "zero_copy")
    if share and share.median < MOSTLY_ZERO_COPY:
        yield f"{1 - share.median:.0%} still copied twice" if share.median else "zero copy unused"


def _table(columns: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """Columns with nothing in them are left out."""
    heads, cells = zip(*(column for column in columns if any(column[1])))
    return [f"| {' | '.join(row)} |" for row in (heads, ["---"] * len(heads), *zip(*cells))]


def _if_they_differ(cells: list[str]) -> list[str]:
    return cells if len(set(cells)) > 1 else []


def _aside(result: Result, measure: Measure) -> str:
    medians = (_median(result.value(label, measure.key)) for label in result.labels)
    return " / ".join(filter(None, medians))


def _measure_table(cases: list[Result], measure: Measure, asides: Sequence[Measure]) -> list[str]:
    labels = list(dict.fromkeys(label for case in cases for label in case.labels))
    columns = [("Case", [case.name for case in cases]),
               ("Build", _if_they_differ([case.build for case in cases]))]
    for label in labels:
        show = _median if len(labels) > 1 else _with_range
        head = label[0].upper() + label[1:] + (f", {measure.unit}" if label == labels[0] else "")
        columns += [(head, [show(case.value(label, measure.key)) for case in cases]),
                    ("Ratio", [_with_range(case.ratio(label, measure.key)) for case in cases])]
    columns += [(aside.unit, [_aside(case, aside) for case in cases]) for aside in asides]
    return _table([*columns,
                   ("Line, ns", [_with_range(case.line_ns) for case in cases]),
                   ("Runs", _if_they_differ([str(len(case.runs)) for case in cases])),
                   ("Note", [", ".join(_notes(case)) for case in cases])])


def _section(group: Group, cases: list[Result]) -> Iterator[str]:
    yield from ("", f"### {group.title}")
    for measure in group.measures:
        yield ""
        yield from _measure_table(cases, measure,
                                  group.asides if measure is group.measures[0] else ())


def markdown(results: Results) -> str:
    text = [f"- {key}: {value}" for key, value in results.setting.items()]
    for group in GROUPS.values():
        if cases := results.of_group(group.name):
            text += _section(group, cases)
    return "\n".join(text) + "\n"
