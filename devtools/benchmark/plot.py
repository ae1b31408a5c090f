# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""The ratios to the stock driver as an SVG picture: three panels of bars on one scale."""

import dataclasses
import math
from collections.abc import Iterator
from html import escape

from .cases import GROUPS, ONE_COPY
from .results import Result, Results, Spread

PANEL_WIDTH = 345
# Within a panel: where the bars start and may end, and where the rows start and end.
LEFT, RIGHT, TOP, BOTTOM = 150, 312, 66, 348
HEIGHT = BOTTOM + 72
BAR = 15
MAX_TICKS = 6
INK, FAINT, GRID = "#24292f", "#57606a", "#e1e4e8"
COLOURS = {"Sluice": "#0969da", ONE_COPY: "#80ccff"}
LEGEND = {"Sluice": "Sluice", ONE_COPY: "Sluice with zero-copy=1"}


@dataclasses.dataclass(frozen=True)
class Row:
    name: str
    bars: dict[str, Spread]


@dataclasses.dataclass(frozen=True)
class Panel:
    title: str
    subtitle: str
    rows: list[Row]


def _text(x: float, y: float, words: str, anchor: str = "start", style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{style}>{escape(words)}</text>'


def _line(x1: float, y1: float, x2: float, y2: float, colour: str, style: str = "") -> str:
    return f'<path d="M{x1:.1f},{y1:.1f} L{x2:.1f},{y2:.1f}" stroke="{colour}"{style}/>'


def _box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return (f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
            f'fill="{colour}"/>')


def _row(case: Result, name: str) -> Row:
    key = GROUPS[case.group].measures[0].key
    bars = {label: ratio for label in COLOURS if (ratio := case.ratio(label, key))}
    share = case.value(ONE_COPY, "zero_copy")
    # Frames that are too short for zero copy would show the same bar twice.
    if share and not share.median:
        del bars[ONE_COPY]
    return Row(name, bars)


def _panels(results: Results) -> list[Panel]:
    """Those that have figures, for the first build that was measured."""
    def cases(group: str) -> list[Result]:
        return [case for case in results.of_group(group)
                if case.build == results.cases[0].build and "Sluice" in case.labels]

    per_core = [_row(case, case.ring) for case in cases("core") if case.size == 64]
    per_core += [_row(case, f"{case.ring}, {case.variant}") for case in cases("guests")
                 if case.size == 64]
    panels = [
        Panel("Linux guests", "Frames per switch core, with offloads and interrupts",
              [_row(case, case.name) for case in cases("linux")]),
        Panel("DPDK guests", "64-byte frames per switch core", per_core),
        Panel("End to end", "64-byte frames per second, with one DPDK guest",
              [_row(case, f"{case.variant}, {case.ring}") for case in cases("end-to-end")
               if case.size == 64]),
    ]
    return [panel for panel in panels if panel.rows]


def _draw(panel: Panel, highest: int) -> Iterator[str]:
    def x_of(ratio: float) -> float:
        return LEFT + (RIGHT - LEFT) * ratio / highest

    yield _text(16, 26, panel.title, style=' font-size="15" font-weight="bold"')
    yield _text(16, 44, panel.subtitle, style=f' fill="{FAINT}"')
    for tick in range(0, highest + 1, math.ceil(highest / MAX_TICKS)):
        yield _line(x_of(tick), TOP - 6, x_of(tick), BOTTOM, GRID)
        yield _text(x_of(tick), BOTTOM + 15, f"{tick}\N{MULTIPLICATION SIGN}", "middle")
    pitch = (BOTTOM - TOP) / len(panel.rows)
    for index, row in enumerate(panel.rows):
        middle = TOP + pitch * (index + 0.5)
        yield _text(LEFT - 7, middle + 4, row.name, "end")
        for place, (label, ratio) in enumerate(row.bars.items()):
            y = middle + (BAR + 1) * (place - (len(row.bars) - 1) / 2)
            yield _box(LEFT, y - BAR / 2, x_of(ratio.median) - LEFT, BAR, COLOURS[label])
            yield _line(x_of(ratio.low), y, x_of(ratio.high), y, INK)
            yield _text(x_of(max(ratio.high, 1)) + 4, y + 4, f"{ratio.median:.2f}",
                        style=' font-weight="bold"')
    yield _line(x_of(1), TOP - 6, x_of(1), BOTTOM, INK, ' stroke-dasharray="3 3"')


def _footer(results: Results) -> Iterator[str]:
    y = BOTTOM + 42
    yield _line(22, y - 11, 22, y + 2, INK, ' stroke-dasharray="3 3"')
    yield _text(33, y, "DPDK's stock driver")
    for x, (label, words) in zip((165, 245), LEGEND.items()):
        yield _box(x, y - 10, 11, 11, COLOURS[label])
        yield _text(x + 17, y, words)
    yield _line(425, y - 4, 441, y - 4, INK)
    yield _text(447, y, "Lowest to highest run")
    caption = results.setting["Machine"]
    if any(case.disturbed for group in ("linux", "core", "guests", "end-to-end")
           for case in results.of_group(group)):
        caption = f"DISTURBED by other work on the machine. {caption}"
    yield _text(16, y + 20, caption, style=f' font-size="10" fill="{FAINT}"')


def svg(results: Results) -> str | None:
    """Return None if the results have none of the cases that the picture shows."""
    panels = _panels(results)
    if not panels:
        return None
    highest = math.ceil(max(1, *(ratio.high for panel in panels for row in panel.rows
                                 for ratio in row.bars.values())))
    width = PANEL_WIDTH * max(len(panels), 2) + 10
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{HEIGHT}" '
             f'viewBox="0 0 {width} {HEIGHT}" font-family="sans-serif" font-size="11" '
             f'fill="{INK}">', _box(0, 0, width, HEIGHT, "white")]
    for index, panel in enumerate(panels):
        parts += [f'<g transform="translate({PANEL_WIDTH * index})">', *_draw(panel, highest),
                  "</g>"]
    return "\n".join([*parts, *_footer(results), "</svg>"]) + "\n"
