"""The rate and the burden of AF through a recording, in stretches of time."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from auricle.core.model.analysis import Analysis
from auricle.core.model.beat_summary import running_rates_bpm
from auricle.core.model.beats import Beats
from auricle.core.model.spans import Span, edges, intersect, subtract
from auricle.core.pipeline.annotation import explained

Values = NDArray[np.float64]

_EACH_BEAT_S, _POINTS, _LONGEST_STEP_S = 300, 600, 300


@dataclass(frozen=True)
class RateTrend:
    """Beats a minute in each stretch; NaN without any. The lowest and highest are over five beats in a row."""

    low: Values
    mean: Values
    high: Values


def trend_edges(beats: Beats) -> Values:
    """Each interval of a short recording; and of a long one, stretches that are fine enough to draw one day."""
    if beats.duration_s <= _EACH_BEAT_S:
        return beats.times_s
    step_s = min(max(math.ceil(beats.duration_s / _POINTS), 4), _LONGEST_STEP_S)
    return np.append(np.arange(0, beats.duration_s, step_s), beats.duration_s)


def rates(beats: Beats, each_edges_s: Iterable[Sequence[float] | Values]) -> list[RateTrend]:
    """A trend for each way to divide the recording. A rate counts where its first beat lies."""
    running_bpm, valid = running_rates_bpm(beats), np.isfinite(beats.rr_ms)
    rr_ms, counts = np.where(valid, beats.rr_ms, 0), valid.astype(np.float64)
    trends = []
    for edges_s in each_edges_s:
        cuts = np.searchsorted(beats.times_s, edges_s)
        mean = _ratio(60_000 * _reduced(np.add, counts, cuts), _reduced(np.add, rr_ms, cuts))
        low, high = (pick(_reduced(pick, running_bpm, cuts), mean) for pick in (np.fmin, np.fmax))
        trends.append(RateTrend(low, mean, high))
    return trends


def analysable_s(beats: Beats, edges_s: Sequence[float]) -> Values:
    return _time_in(beats.analysable, edges_s)


def burdens(analysis: Analysis, edges_s: Sequence[float]) -> Values:
    """AF time over analysable time, as in the whole recording. NaN where that is not known."""
    if analysis.detection is None or (beats := analysis.beats) is None:
        return np.full(len(edges_s) - 1, np.nan)
    in_vf = explained(analysis.events, "ventricular-fibrillation")
    in_af = subtract(intersect(analysis.detection.episodes, beats.analysable), in_vf)
    return np.minimum(_ratio(_time_in(in_af, edges_s), analysable_s(beats, edges_s)), 1)


def _time_in(spans: Iterable[Span], edges_s: Sequence[float]) -> Values:
    starts_s, ends_s = edges(spans)
    if not len(starts_s):
        return np.zeros(len(edges_s) - 1)
    so_far_s = np.concatenate([[0], np.cumsum(ends_s - starts_s)])
    corners_s = np.column_stack([starts_s, ends_s]).ravel()
    at_edges_s: Values = np.interp(edges_s, corners_s, np.repeat(so_far_s, 2)[1:-1])
    return at_edges_s[1:] - at_edges_s[:-1]


def _reduced(how: np.ufunc, values: Values, cuts: NDArray[np.intp]) -> Values:
    """One value from each cut to the next; NaN where nothing lies between."""
    cuts = np.minimum(cuts, len(values))
    return np.where(np.diff(cuts) > 0, how.reduceat(np.append(values, np.nan), cuts)[:-1], np.nan)


def _ratio(above: Values, below: Values) -> Values:
    return above / np.where(below > 1e-6, below, np.nan)
