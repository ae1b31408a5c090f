# SPDX-License-Identifier: BSD-3-Clause
# Copyright(c) 2026 The Sluice authors
"""Packets per core as an SVG picture: bars by ring kind, and curves over frame sizes."""

import math
from collections.abc import Callable, Iterator
from html import escape

from .report import number
from .results import Results, Row, Spread

PANEL_WIDTH, HEIGHT = 450, 350
# The edges of a panel's plotting area.
LEFT, RIGHT, TOP, BOTTOM = 50, 425, 70, 285
INK, GRID = "#24292f", "#e1e4e8"
BASELINE_COLOUR, SUBJECT_COLOUR, LIMIT_COLOUR = "#8c959f", "#0969da", "#bc4c00"

Scale = Callable[[float], float]


def _text(x: float, y: float, words: str, anchor: str = "middle", style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{style}>{escape(words)}</text>'


def _path(points: list[tuple[float, float]], colour: str, style: str = "") -> str:
    coordinates = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{coordinates}" fill="none" stroke="{colour}"{style}/>'


def _box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return (f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
            f'fill="{colour}"/>')


def _scale(low: float, high: float, start: float, end: float, warp: Scale = float) -> Scale:
    span = warp(high) - warp(low)
    return lambda value: start + (end - start) * (warp(value) - warp(low)) / span


def _round_numbers() -> list[float]:
    return [digit * 10.0 ** power for power in range(-4, 5) for digit in (1, 2, 5)]


def _frame(title: str, legend: dict[str, str], ticks: list[float], y_of: Scale) -> Iterator[str]:
    yield _text(LEFT, 24, title, "start", ' font-size="14" font-weight="bold"')
    for index, (label, colour) in enumerate(legend.items()):
        yield _box(LEFT + 125 * index, 36, 11, 11, colour)
        yield _text(LEFT + 125 * index + 16, 46, label, "start")
    for tick in ticks:
        yield _path([(LEFT, y_of(tick)), (RIGHT, y_of(tick))], GRID)
        yield _text(LEFT - 6, y_of(tick) + 4, f"{tick:g}", "end")


def _legend(row: Row) -> dict[str, str]:
    return {str(row.baseline_label): BASELINE_COLOUR, row.label: SUBJECT_COLOUR}


def _ratio_label(x: float, y: float, ratio: Spread) -> str:
    return _text(x, y, f"{ratio.median:.1f}\N{MULTIPLICATION SIGN}",
                 style=f' font-weight="bold" fill="{SUBJECT_COLOUR}"')


def _bars(rows: list[Row]) -> Iterator[str]:
    highest = max(bar.high for row in rows for bar in (row.baseline, row.value) if bar)
    step = next(step for step in _round_numbers() if 6 * step >= highest)
    ticks = [step * n for n in range(math.ceil(highest / step) + 1)]
    y_of = _scale(0, ticks[-1], BOTTOM, TOP)
    yield from _frame(f"Mpps per switch core, {rows[0].result.size} B frames", _legend(rows[0]),
                      ticks, y_of)
    for index, row in enumerate(rows):
        assert row.baseline and row.value and row.ratio
        middle = LEFT + (RIGHT - LEFT) * (index + 0.5) / len(rows)
        for x, bar, colour in ((middle - 18, row.baseline, BASELINE_COLOUR),
                               (middle + 18, row.value, SUBJECT_COLOUR)):
            yield _box(x - 17, y_of(bar.median), 34, BOTTOM - y_of(bar.median), colour)
            yield _path([(x, y_of(bar.low)), (x, y_of(bar.high))], INK)
            yield _text(x, y_of(bar.high) - 5, number(bar.median))
        yield _text(middle, BOTTOM + 17, row.result.ring)
        yield _ratio_label(middle, BOTTOM + 34, row.ratio)


def _curve(rows: list[Row], pick: Callable[[Row], Spread | None]) -> dict[int, float]:
    points = ((row.result.size, pick(row)) for row in rows)
    return dict(sorted((size, spread.median) for size, spread in points if size and spread))


def _curves(rows: list[Row], limits: list[Row]) -> Iterator[str]:
    curves = {BASELINE_COLOUR: _curve(rows, lambda row: row.baseline),
              SUBJECT_COLOUR: _curve(rows, lambda row: row.value)}
    sizes = list(curves[SUBJECT_COLOUR])
    legend = _legend(rows[0])
    limit = _curve([row for row in limits if row.result.size in sizes], lambda row: row.value)
    if limit:
        curves[LIMIT_COLOUR] = limit
        legend["limit: no ring"] = LIMIT_COLOUR

    rates = [rate for curve in curves.values() for rate in curve.values()]
    ticks = [tick for tick in _round_numbers() if min(rates) / 2.5 < tick < max(rates) * 2.5]
    x_of = _scale(sizes[0], sizes[-1], LEFT + 15, RIGHT - 15, math.log)
    y_of = _scale(ticks[0], ticks[-1], BOTTOM, TOP, math.log)
    yield from _frame(f"Mpps per switch core by frame size, {rows[0].result.ring} ring", legend,
                      ticks, y_of)
    for colour, curve in curves.items():
        dashes = ' stroke-dasharray="5 4"' if colour == LIMIT_COLOUR else ""
        yield _path([(x_of(size), y_of(rate)) for size, rate in curve.items()], colour,
                    f' stroke-width="2.5"{dashes}')
    for row in rows:
        assert row.result.size and row.ratio
        yield _text(x_of(row.result.size), BOTTOM + 17, f"{row.result.size} B",
                    style=' font-size="11"')
        yield _ratio_label(x_of(row.result.size), BOTTOM + 34, row.ratio)


def svg(results: Results) -> str | None:
    """Return None if the run has none of the cases that the picture shows."""
    core, sweep = ([row for row in results.rows(name) if row.ratio] for name in ("core", "sweep"))
    bars = [row for row in core if row.result.size == core[0].result.size]
    curves = [row for row in sweep if row.result.ring == sweep[0].result.ring]
    panels = [_bars(bars)] if bars else []
    panels += [_curves(curves, results.rows("limit"))] if len(curves) > 1 else []
    if not panels:
        return None

    width = PANEL_WIDTH * len(panels)
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{HEIGHT}" '
             f'viewBox="0 0 {width} {HEIGHT}" font-family="sans-serif" font-size="12" '
             f'fill="{INK}">', _box(0, 0, width, HEIGHT, "white")]
    for index, panel in enumerate(panels):
        parts += [f'<g transform="translate({PANEL_WIDTH * index})">', *panel, "</g>"]
    caption = results.setting["Machine"]
    if any(row.disturbed for row in (*bars, *curves)):
        caption = f"DISTURBED by other work on the machine. {caption}"
    parts += [_text(LEFT, HEIGHT - 9, caption, "start", ' font-size="10"'), "</svg>"]
    return "\n".join(parts) + "\n"
