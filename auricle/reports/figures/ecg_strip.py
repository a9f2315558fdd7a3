"""The ECG on standard paper, 25 mm/s and 10 mm/mV, with the beats that were found."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from simplification.cutil import simplify_coords

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Lead, Recording
from auricle.core.model.spans import Span, intersect, total_s
from auricle.reports.content import wording
from auricle.reports.content.document import Figure
from auricle.reports.content.wording import captions
from auricle.reports.figures.axes import Scale
from auricle.reports.figures.drawing import (
    BLUE,
    GREY,
    INK,
    RED,
    WIDTH_MM,
    Drawing,
    Lines,
    Shape,
    Text,
    dots,
    segments,
    trace,
)
from auricle.reports.figures.plots import stretch_marks

MM_PER_S, MM_PER_MV = 25.0, 10.0
ROW_S = 7.0
WHOLE_STRIP_S = 9 * ROW_S  # up to this long, a recording is shown whole

_SMALL_SQUARE, _LARGE_SQUARE = "#fae3e0", "#efb9b3"
_PULSE_MM = WIDTH_MM - ROW_S * MM_PER_S
_TOP_MM = 5.0  # above the paper, for the beats
_REACH_MM = 30.0  # of the trace, to either side of its baseline
_UNCALIBRATED_MM = 16.0
_SMALL_MM = 15.0  # the height of a half-size strip
_USUAL_POINTS = 240  # in a row
_BEAT_COLOURS = {"S": BLUE, "V": RED, "F": RED}


def analysed_lead(analysis: Analysis, recording: Recording | None) -> Lead | None:
    if recording is None or not recording.leads:
        return None
    return recording.lead(analysis.beats.lead if analysis.beats is not None else None) or recording.leads[0]


def leads_showing(
    analysis: Analysis, recording: Recording, span: Span, preferred: Sequence[str] = ()
) -> list[Lead]:
    """Order the leads for a strip: any with signal first, then the `preferred`, then the one analysed there."""
    borrowed = analysis.beats.borrowed if analysis.beats is not None else ()
    took_over = [name for name, when in borrowed if total_s(intersect([when], [span])) > span.duration_s / 4]
    named = [*map(recording.lead, (*preferred, *took_over)), analysed_lead(analysis, recording)]
    leads = dict.fromkeys(lead for lead in (*named, *recording.leads) if lead)
    return sorted(leads, key=lambda lead: -_live_share(lead.window(span.start_s, span.end_s), lead.fs_hz))


def ecg_strip(
    analysis: Analysis, lead: Lead, span: Span, title: str = "", second: Lead | None = None
) -> Figure:
    """Draw rows of seven seconds, with a `second` lead beneath each. Only each row's median is taken away."""
    starts_s = [span.start_s + ROW_S * row for row in range(math.ceil(span.duration_s / ROW_S - 0.01))]
    leads = [lead, second] if second else [lead]
    traces = [_heights_mm(shown, starts_s, span.end_s) for shown in leads]
    drawings = [
        _row(analysis, shown, start_s, rows[index], named=second is not None)
        for index, start_s in enumerate(starts_s)
        for shown, rows in zip(leads, traces, strict=True)
    ]
    is_cut = any((np.abs(row) > _REACH_MM).any() for rows in traces for row in rows)
    return Figure(drawings, captions.strip(analysis, leads, span, title, is_cut), together=len(leads))


def every_lead(analysis: Analysis, leads: Sequence[Lead]) -> Figure:
    """The start of a resting ECG in two columns, which show the same moment."""
    half, length_s = math.ceil(len(leads) / 2), ROW_S / 2
    traces = [(lead, _heights_mm(lead, [0], length_s, length_s)[0]) for lead in leads]
    drawings = [_side_by_side(traces[row::half], length_s) for row in range(half)]
    is_cut = any((np.abs(height_mm) > _REACH_MM).any() for _, height_mm in traces)
    return Figure(drawings, captions.every_lead(analysis, leads, is_cut))


def small_strip(analysis: Analysis, lead: Lead, span: Span) -> Figure:
    """One row at half size. A tall trace is halved again, and the caption says so."""
    (height_mm,) = (row / 2 for row in _heights_mm(lead, [span.start_s], span.end_s, span.duration_s))
    known = height_mm[np.isfinite(height_mm)]
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    shrunk = 2 if high - low > 1.2 * _SMALL_MM else 1
    top, width = 1.6, span.duration_s * MM_PER_S / 2
    # The baseline stays on the paper, however far an artefact strays.
    baseline = top + _SMALL_MM / 2 + np.clip((high + low) / 2 / shrunk, -_SMALL_MM / 3, _SMALL_MM / 3)
    x = Scale(span.start_s, span.end_s, 0, width)
    y = np.clip(baseline - height_mm / shrunk, top, top + _SMALL_MM)
    shapes: list[Shape] = [
        *_rules(top, _SMALL_MM, width, 2.5, _LARGE_SQUARE, 0.1),
        *stretch_marks(analysis, x, 0, 1.4),
        _simplified(trace(x(_times_s(lead, span.start_s, len(y))), y, INK, 0.2)),
    ]
    scale = ", uncalibrated" if not lead.in_millivolts else ", 2.5 mm/mV" if shrunk > 1 else ""
    drawing = Drawing(f"ECG from {wording.time_in(analysis, span.start_s)}", top + _SMALL_MM, shapes, width)
    return Figure([drawing], captions.lead_names([lead]) + scale)


def _times_s(lead: Lead, start_s: float, samples: int) -> NDArray[np.float64]:
    return (round(start_s * lead.fs_hz) + np.arange(samples)) / lead.fs_hz


def _live_share(samples: NDArray[np.float32], fs_hz: float) -> float:
    """The share of seconds that are neither flat nor missing, to the nearest half."""
    if not len(samples):
        return 0
    starts = np.linspace(0, len(samples), max(round(len(samples) / fs_hz), 1), endpoint=False).astype(int)
    live = np.maximum.reduceat(samples, starts) > np.minimum.reduceat(samples, starts)
    return round(2 * float(live.mean())) / 2


def _heights_mm(
    lead: Lead, starts_s: list[float], end_s: float, row_s: float = ROW_S
) -> list[NDArray[np.float64]]:
    rows = [_centred(lead.window(start_s, min(start_s + row_s, end_s))) for start_s in starts_s]
    gain = MM_PER_MV if lead.in_millivolts else _fitting_gain(rows)
    return [gain * row for row in rows]


def _centred(samples: NDArray[np.float32]) -> NDArray[np.float64]:
    values = np.where(np.isfinite(samples), samples, np.nan).astype(np.float64)
    return values - np.nanmedian(values) if np.isfinite(values).any() else values


def _fitting_gain(rows: list[NDArray[np.float64]]) -> float:
    """From the typical row, so that one artefact does not flatten the rest, nor a pause magnify its noise."""
    ranges = [float(np.nanmax(row) - np.nanmin(row)) for row in rows if np.isfinite(row).any()]
    typical = sorted(ranges)[len(ranges) // 2] if ranges else 0.0
    return _UNCALIBRATED_MM / typical if typical else 1.0


def _row(
    analysis: Analysis, lead: Lead, start_s: float, height_mm: NDArray[np.float64], named: bool
) -> Drawing:
    above, below = _reach_mm(height_mm)
    baseline, bottom = _TOP_MM + above, _TOP_MM + above + below
    x = Scale(start_s, start_s + ROW_S, _PULSE_MM, WIDTH_MM)
    times_s = _times_s(lead, start_s, len(height_mm))
    shapes: list[Shape] = [
        *_paper(_TOP_MM, above + below),
        *stretch_marks(analysis, x, _TOP_MM - 0.9, 1.5),
        _simplified(trace(x(times_s), np.clip(baseline - height_mm, _TOP_MM, bottom), INK, 0.25)),
        Text(0.5, bottom - 0.7, wording.time_in(analysis, start_s), size=2.4),
        *_beats(analysis, x),
    ]
    if named:
        shapes.append(Text(_PULSE_MM + 0.5, _TOP_MM + 3.2, lead.name, size=2.8, colour=INK, bold=True))
    if lead.in_millivolts:
        shapes.append(_pulse(baseline))
    name = wording.mid_sentence(captions.lead_names([lead]))
    return Drawing(f"ECG, {name}, from {wording.time_in(analysis, start_s)}", bottom + 0.2, shapes)


def _side_by_side(traces: Sequence[tuple[Lead, NDArray[np.float64]]], length_s: float) -> Drawing:
    above, below = _reach_mm(np.concatenate([height_mm for _, height_mm in traces]))
    shapes: list[Shape] = [*_paper(0, above + below)]
    for column, (lead, height_mm) in enumerate(traces):
        left = _PULSE_MM + column * length_s * MM_PER_S
        x = left + MM_PER_S * _times_s(lead, 0, len(height_mm))
        shapes += [
            segments(left, 0, left, above + below, GREY, 0.2),
            _simplified(trace(x, np.clip(above - height_mm, 0, above + below), INK, 0.25)),
            Text(left + 0.8, 3.2, lead.name, size=2.8, colour=INK, bold=True),
        ]
    if all(lead.in_millivolts for lead, _ in traces):
        shapes.append(_pulse(above))
    name = wording.mid_sentence(captions.lead_names([lead for lead, _ in traces]))
    return Drawing(f"ECG, {name}", above + below, shapes)


def _reach_mm(height_mm: NDArray[np.float64]) -> tuple[float, float]:
    """The paper that a trace and its pulse need above and below the baseline, in large squares."""
    known = height_mm[np.isfinite(height_mm)]
    above, below = (
        min(5 * math.ceil(float(side.max(initial=least)) / 5 + 0.1), _REACH_MM)
        for side, least in ((known, MM_PER_MV), (-known, 1))
    )
    return above, below


def _paper(top: float, height: float) -> list[Lines]:
    small = _rules(top, height, WIDTH_MM, 1, _SMALL_SQUARE, 0.1)
    return [*small, *_rules(top, height, WIDTH_MM, 5, _LARGE_SQUARE, 0.2)]


def _pulse(baseline: float) -> Lines:
    heights = baseline - MM_PER_MV * np.array([0, 0, 1, 1, 0, 0])
    return trace(np.array([0.2, 1, 1, 3.5, 3.5, 4.3]), heights, INK, 0.25)


def _simplified(line: Lines) -> Lines:
    """Without the points that move the line by less than half its width; a noisy one, by less than its width."""
    for tolerance_mm in (line.width / 2, line.width):
        paths = [simplify_coords(np.ascontiguousarray(path), tolerance_mm) for path in line.paths]
        if sum(map(len, paths)) <= _USUAL_POINTS:
            break
    return replace(line, paths=paths)


def _rules(top: float, height: float, width: float, step: float, colour: str, weight: float) -> list[Lines]:
    """Squared paper. Each set of rules is one dashed stroke, as wide as the paper."""
    edge, middle = weight / 2, top + height / 2
    upright = segments(-edge, middle, width + edge, middle, colour, height)
    level = segments(width / 2, top - edge, width / 2, top + height + edge, colour, width)
    return [replace(rules, dashes=(weight, step - weight)) for rules in (upright, level)]


def _beats(analysis: Analysis, x: Scale) -> list[Shape]:
    if (beats := analysis.beats) is None:
        return []
    first, last = np.searchsorted(beats.times_s, (x.low, x.high))
    marks = x(beats.times_s[first:last])
    labels = [
        Text((left + right) / 2, 3.1, f"{rr_ms:.0f}", "middle", 2.4)
        for left, right, rr_ms in zip(marks, marks[1:], beats.rr_ms[first:], strict=False)
        if np.isfinite(rr_ms) and right - left > (8.5 if beats.types else 6.5)
    ]
    if not beats.types:
        return [dots(marks, 2.3, INK, 1.1), *labels]
    letters = [
        Text(mark, 3.2, letter, "middle", 2.7, _BEAT_COLOURS.get(letter, INK), bold=letter != "N")
        for mark, letter in zip(marks, beats.types[first:last], strict=True)
    ]
    return [*letters, *labels]
