"""Which windows to read: all of a short recording, and of a long one those that its beats' timing points to."""

import math
from collections.abc import Callable
from itertools import pairwise, starmap

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from auricle.api import Beats, Span
from auricle.api.signal import in_parallel
from auricle.plugins.annotators.atrial.network import BLOCK, FLUTTER, PACED, WINDOW_S, Times
from auricle.plugins.annotators.atrial.windows import Window

Reader = Callable[[Span], Window | None]

SHORTEST_S = 6.0
_ALL_TILES = 400  # a recording of up to 67 minutes is read whole
_GRID = 36  # tiles: one is read every six minutes
_TILES_PER_CHANGE = 60
_TILES_PER_DROP = 50
_LEAST_CHANGE = 0.12
_LEAST_DROP = 1.35


def survey(beats: Beats, read: Reader) -> list[Window]:
    """Windows that tile the analysable time. One that was not read takes after those on both sides of it."""
    edges_s = _tiles(beats)
    if len(edges_s) <= _ALL_TILES:
        return [window for window in in_parallel(read, starmap(Span, edges_s)) if window]
    chosen = sorted({*range(0, len(edges_s), _GRID), len(edges_s) - 1, *_after_changes(beats, edges_s)})
    found: dict[int, Window | None] = {}
    while chosen:  # halve each gap whose sides differ
        found |= zip(chosen, in_parallel(read, starmap(Span, edges_s[chosen])), strict=True)
        chosen = [
            (first + last) // 2
            for first, last in pairwise(sorted(found))
            if last - first > 1 and _seen(found[first]) != _seen(found[last])
        ]
    for first, last in pairwise(sorted(found)):
        before, after = found[first], found[last]
        if before and after and any(_seen(before)):
            found |= {
                tile: _like(before, after, Span(*edges_s[tile]), beats) for tile in range(first + 1, last)
            }
    return [window for _, window in sorted(found.items()) if window]


def around_dropped_beats(beats: Beats, read: Reader) -> list[Window]:
    """A window centred on each interval that may have lost a beat; where there are many, on the likeliest."""
    if len(beats) < 6 or beats.duration_s < 1.5 * WINDOW_S:
        return []
    longer = np.flatnonzero(beats.rr_ms[2:-1] > _LEAST_DROP * beats.rr_ms[1:-2])
    earlier, before, long, after = sliding_window_view(beats.rr_ms, 4)[longer].T
    # After a premature beat the interval before is short, and in AF the neighbours are unlike each other.
    merit = np.minimum(long / before, 2) - 3 * np.maximum(np.minimum(earlier, after) / before - 1.1, 0)
    merit -= np.abs(np.log(after / before)) + np.maximum(700 - long, 0)
    drops = np.flatnonzero(merit > _LEAST_DROP - 0.15)
    most = max(round(beats.duration_s / WINDOW_S / _TILES_PER_DROP), _ALL_TILES // 8)
    middles_s = beats.times_s[longer[drops] + 2] + long[drops] / 2000
    _, apart = np.unique(middles_s // (WINDOW_S / 2), return_index=True)
    middles_s = middles_s[apart[np.argsort(-merit[drops[apart]], kind="stable")[:most]]]

    starts_s, ends_s = np.array([(span.start_s, span.end_s) for span in beats.analysable]).reshape(-1, 2).T
    spans = []
    for middle_s, stretch in zip(middles_s, np.searchsorted(ends_s, middles_s), strict=True):
        start_s = max(min(middle_s - WINDOW_S / 2, ends_s[stretch] - WINDOW_S), starts_s[stretch])
        spans.append(Span(start_s, min(start_s + WINDOW_S, ends_s[stretch])))
    windows = in_parallel(read, (span for span in spans if span.duration_s >= SHORTEST_S))
    return [window for window in windows if window]


def _tiles(beats: Beats) -> Times:
    """Rows of start and end. The tiles of one stretch overlap a little, so that none is short."""
    parts = [np.empty((0, 2))]
    for span in beats.analysable:
        if span.duration_s >= SHORTEST_S:
            length_s, count = min(span.duration_s, WINDOW_S), math.ceil(span.duration_s / WINDOW_S - 1e-3)
            starts_s = np.linspace(span.start_s, span.end_s - length_s, count)
            parts.append(np.column_stack([starts_s, starts_s + length_s]))
    return np.concatenate(parts)


def _after_changes(beats: Beats, edges_s: Times) -> list[int]:
    """The tiles just after the most abrupt changes of rate or regularity, with which flutter and block begin."""
    log_rr = np.log(np.nan_to_num(beats.rr_ms.astype(np.float32), copy=False, nan=800).clip(100))
    firsts, stops = np.searchsorted(beats.times_s[2:], edges_s.T)
    change = np.zeros(len(edges_s))
    for values in (log_rr[1:], np.abs(np.diff(log_rr))):
        sums = np.concatenate([[0], np.cumsum(values, dtype=np.float64)])
        half_minutes = (sums[stops[2:]] - sums[firsts[:-2]]) / np.maximum(stops[2:] - firsts[:-2], 1)
        change[3:-2] += np.abs(half_minutes[3:] - half_minutes[:-3])
    is_top = sliding_window_view(np.pad(change, 2), 5).argmax(axis=1) == 2
    tops: NDArray[np.intp] = np.flatnonzero(is_top & (change > _LEAST_CHANGE))
    return [int(top) + 1 for top in tops[np.argsort(-change[tops])][: len(edges_s) // _TILES_PER_CHANGE]]


def _seen(window: Window | None) -> tuple[bool, ...]:
    if window is None:
        return False, False, False
    return bool(window.log_odds[FLUTTER] > 0), bool(window.log_odds[PACED] > 0), bool(window.blocked)


def _like(before: Window, after: Window, span: Span, beats: Beats) -> Window:
    """A block is carried over only to intervals as long as those in which it was seen."""
    log_odds, blocked = (before.log_odds + after.log_odds) / 2, []
    if seen := [*before.blocked, *after.blocked]:
        log_odds[BLOCK] = min(before.log_odds[BLOCK], after.log_odds[BLOCK])
        first, stop = np.searchsorted(beats.times_s, [span.start_s, span.end_s])
        least_ms = 900 * np.median([interval.duration_s for interval in seen])
        blocked = [
            Span(*beats.times_s[i : i + 2])
            for i in first + np.flatnonzero(beats.rr_ms[first:stop] > least_ms)
        ]
    return Window(span=span, log_odds=log_odds, blocked=tuple(blocked))
