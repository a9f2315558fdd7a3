"""What the plots share: scales, ticks, legends, and a scatter whose size does not grow with its points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from auricle.reports.content.clock import Clock, day_name
from auricle.reports.figures.drawing import RULE, Box, Shape, Text, dots, segments, tint

_TIME_STEPS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_DAY_S = 86_400
_MOST_TICKS = 9
_MOST_DOTS = 2500
_CELL_MM = 0.5


@dataclass(frozen=True)
class Scale:
    """Values from `low` to `high` lie from `start` to `end` on the page; others at the nearer end."""

    low: float
    high: float
    start: float
    end: float

    def __call__(self, values: ArrayLike) -> NDArray[np.float64]:
        return np.interp(np.asarray(values, dtype=np.float64), (self.low, self.high), (self.start, self.end))

    def at(self, value: float) -> float:
        return float(self(value))

    def ticks(self, step: float) -> NDArray[np.float64]:
        return np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1) * step


def interval_scale(rr_ms: NDArray[np.float64], start: float, end: float) -> Scale:
    """At least 400 to 1200 ms, so that a steady rhythm is never magnified to look irregular."""
    valid = rr_ms[np.isfinite(rr_ms)]
    low, high = np.quantile(valid, (0.001, 0.997)) if len(valid) else (800, 800)
    return Scale(min(400, low // 200 * 200), max(1200, -(-high // 200) * 200), start, end)


def interval_title(rr_ms: NDArray[np.float64], scale: Scale) -> str:
    beyond = ((rr_ms < scale.low) | (rr_ms > scale.high)).any()
    return "Interval between beats, ms" + ("; those off the scale lie on its edge" if beyond else "")


def interval_ticks(scale: Scale) -> NDArray[np.float64]:
    return scale.ticks(next((step for step in (200, 400) if scale.high - scale.low <= 6 * step), 1000))


def interval_axis(y: Scale, left: float, right: float) -> list[Shape]:
    ticks = interval_ticks(y)
    labels = [Text(left - 1.5, y.at(tick) + 0.9, f"{tick:.0f}", "end") for tick in ticks]
    return [segments(left, y(ticks), right, y(ticks), RULE, 0.16), *labels]


def time_axis(x: Scale, y: float, clock: Clock, most: int = _MOST_TICKS) -> list[Shape]:
    least_s = (x.high - x.low) / most
    step_s = next((step for step in _TIME_STEPS_S if step >= least_s), math.ceil(least_s / _DAY_S) * _DAY_S)
    ticks = clock.marks(step_s, x.low, x.high)
    labels = [Text(x.at(tick), y + 4.4, _tick_name(clock, tick, step_s, x.high), "middle") for tick in ticks]
    return [segments(x(ticks), y, x(ticks), y + 1.2, RULE, 0.25), *labels]


def _tick_name(clock: Clock, time_s: int, step_s: int, end_s: float) -> str:
    if (moment := clock.moment(time_s)) is None:
        return _elapsed(time_s, step_s, end_s)
    if step_s < 60:
        return f"{moment:%H:%M:%S}"
    return f"{moment:%H:%M}" if moment.hour or moment.minute else day_name(moment)


def _elapsed(time_s: int, step_s: float, end_s: float) -> str:
    if step_s >= 3600:
        return f"{time_s // 3600} h"
    if end_s <= 100:
        return f"{time_s} s"
    if step_s >= 60 and end_s <= 6000:
        return f"{time_s // 60} min"
    return f"{time_s // 3600}:{time_s // 60 % 60:02}:{time_s % 60:02}"


def legend(entries: Sequence[tuple[str, str]], x: float, y: float) -> list[Shape]:
    """A swatch and a label for each pair of label and colour, in a row."""
    shapes: list[Shape] = []
    for label, colour in entries:
        shapes += [Box(x, y - 2.3, 2.6, 2.6, colour), Text(x + 3.8, y, label)]
        x += 9 + 1.45 * len(label)
    return shapes


def scatter(x: NDArray[np.float64], y: NDArray[np.float64], colour: str, among: int) -> list[Shape]:
    """Dots, or where the plot has very many (`among`) the cells they fall in, darker where they crowd."""
    known = np.isfinite(x + y)
    x, y = x[known], y[known]
    if among <= _MOST_DOTS or not len(x):
        return [dots(x, y, colour, 1.2 if among < 150 else 0.75)]
    # One number a cell, counted down each column, so that neighbours in a column join into one stroke.
    rows = int(y.max() / _CELL_MM) + 3
    counts = np.bincount((np.rint(x / _CELL_MM) * rows + np.rint(y / _CELL_MM)).astype(int))
    crowded = np.quantile(counts[counts > 0], 0.6)
    shapes: list[Shape] = []
    for filled, shade in ((counts > 0, tint(colour, 0.5)), (counts > crowded, colour)):
        changes = np.flatnonzero(np.diff(filled, prepend=False, append=False))
        column, first = np.divmod(changes[::2], rows)
        last = (changes[1::2] - 1) % rows
        across = column * _CELL_MM
        shapes.append(segments(across, first * _CELL_MM, across, last * _CELL_MM, shade, _CELL_MM * 1.15))
    return shapes
