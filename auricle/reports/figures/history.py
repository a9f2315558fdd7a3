"""Burden, rate, ectopy and HRV across a patient's recordings, as four plots on one axis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta

import numpy as np

from auricle.reports.content.clock import day_name
from auricle.reports.figures.axes import Scale, legend
from auricle.reports.figures.drawing import (
    AMBER,
    BLUE,
    GREEN,
    PURPLE,
    RED,
    RULE,
    Drawing,
    Shape,
    Text,
    dots,
    segments,
    tint,
    trace,
)

# A strip's burden is all or nothing, and SDNN grows with length. So only long recordings are joined by a line.
LONG_S = 3600
_WIDTH, _HEIGHT, _LEFT, _TOP, _BOTTOM = 100.0, 50.0, 10.0, 8.0, 43.0
_MOST_TICKS = 4


@dataclass(frozen=True)
class Visit:
    at: datetime | None  # on the recording's own clock, without a zone
    began: str
    duration_s: float
    is_signed: bool
    figures: Mapping[str, float | None]  # shares are from 0 to 1


@dataclass(frozen=True)
class _Plot:
    title: str
    lines: Mapping[str, tuple[str, str]]  # the label and colour of each figure
    least_top: float  # so that a trifle is never magnified to look like a change
    factor: float = 1
    spread: tuple[str, str] | None = None


_PLOTS = (
    _Plot("AF burden, %", {"burden": ("Share of the readable time", RED)}, 4, 100),
    _Plot(
        "Heart rate, a minute",
        {"mean_bpm": ("Mean, with the lowest to the highest", BLUE)},
        120,
        spread=("min_bpm", "max_bpm"),
    ),
    _Plot(
        "Ectopic beats, % of beats",
        {"ventricular": ("Ventricular", PURPLE), "supraventricular": ("Supraventricular", AMBER)},
        2,
        100,
    ),
    _Plot("HRV outside AF, ms", {"sdnn_ms": ("SDNN", BLUE), "rmssd_ms": ("RMSSD", GREEN)}, 80),
)


def history_plots(visits: Sequence[Visit]) -> dict[str, Drawing | None]:
    """By title; None where no recording gave the figure. The visits are in order of time."""
    return {plot.title: _draw(plot, visits) for plot in _PLOTS}


def _draw(plot: _Plot, visits: Sequence[Visit]) -> Drawing | None:
    def values(name: str) -> np.ndarray:
        return np.asarray(np.array([visit.figures.get(name) for visit in visits], float) * plot.factor)

    drawn = np.array([values(name) for name in (*plot.lines, *(plot.spread or ()))])
    if not (measured := int(np.isfinite(drawn).any(axis=0).sum())):
        return None
    step = _round_up(max(np.nanmax(drawn), plot.least_top) / _MOST_TICKS)
    top = math.ceil(max(np.nanmax(drawn), plot.least_top) / step) * step
    y = Scale(0, top, _BOTTOM, _TOP)
    x, shapes = _axis(visits)
    ticks = np.arange(0, top + step / 2, step)
    shapes.append(segments(_LEFT, y(ticks), _WIDTH - 1, y(ticks), RULE, 0.16))
    shapes += [Text(_LEFT - 1.5, y.at(tick) + 0.9, f"{tick:g}", "end") for tick in ticks]
    if plot.spread:
        low, high = map(values, plot.spread)
        known = np.isfinite(low + high)
        shapes.append(segments(x[known], y(low[known]), x[known], y(high[known]), tint(BLUE, 0.35), 0.9))
    is_long = np.array([visit.duration_s >= LONG_S for visit in visits])
    is_signed = np.array([visit.is_signed for visit in visits])
    for name, (_, colour) in plot.lines.items():
        up = y(values(name))
        known = np.isfinite(up)
        shapes.append(trace(x[known & is_long], up[known & is_long], colour, 0.35))
        for these, size in ((known & is_long, 2.4), (known & ~is_long, 1.6)):
            hollow = these & ~is_signed
            shapes += [
                dots(x[these], up[these], colour, size),
                dots(x[hollow], up[hollow], "#fff", size - 0.8),
            ]
    shapes += legend(list(plot.lines.values()), _LEFT, 3.6)
    said = f"{plot.title}, in {measured} of {len(visits)} recordings. The table below has the figures."
    return Drawing(said, _HEIGHT, shapes, _WIDTH)


def _round_up(value: float) -> float:
    """To 1, 2, 2.5, 4 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(digit * power for digit in (1, 2, 2.5, 4, 5, 10) if digit * power >= value - 1e-9)


def _axis(visits: Sequence[Visit]) -> tuple[np.ndarray, list[Shape]]:
    """Where each visit lies, and the axis: of whole days, or of their numbers if one of them has no date."""
    times = [visit.at for visit in visits if visit.at]
    if len(times) == len(visits):
        start = datetime.combine(min(times).date(), time.min)
        end = (max(times) - start).days + 1
        places = [(at - start) / timedelta(days=1) for at in times]
        ticks = [((at - start).days, label) for at, label in _date_ticks(start, end)]
    else:
        end, places = len(visits) - 1, list(range(len(visits)))
        ticks = [(n, f"No. {n + 1}") for n in range(0, len(visits), math.ceil(len(visits) / 6))]
    x = Scale(0, end, _LEFT + 5, _WIDTH - 8)
    marks = x([place for place, _ in ticks])
    labels = [Text(x.at(place), _BOTTOM + 5, label, "middle") for place, label in ticks]
    return x(places), [segments(marks, _BOTTOM, marks, _BOTTOM + 1.6, RULE, 0.25), *labels]


def _date_ticks(start: datetime, days: int) -> list[tuple[datetime, str]]:
    if days <= 92:
        ticks = [start + timedelta(days=day) for day in range(0, days + 1, math.ceil(days / _MOST_TICKS))]
        return [(at, day_name(at) if at > start else f"{day_name(at)} {at.year}") for at in ticks]
    end = start + timedelta(days=days)
    months = range(start.year * 12 + start.month - (start.day == 1), end.year * 12 + end.month)
    steps = (1, 2, 3, 6, 12 * math.ceil(len(months) / 12 / 5))
    step = next(step for step in steps if len(months) / step <= 5)
    ticks = [datetime(month // 12, month % 12 + 1, 1) for month in months if month % step == 0]
    return [(at, f"{at.year}" if step >= 12 else f"{day_name(at)[2:]} {at.year}") for at in ticks]
