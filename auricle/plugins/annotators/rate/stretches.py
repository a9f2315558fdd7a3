"""Find stretches of slow or fast beats, and of bigeminy, from beat times and types."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auricle.api import Beats, Span
from auricle.api.spans import covers, true_runs

Floats = NDArray[np.float64]

# Of some beats' mean rate and half of their single rates, one must pass the limit and the other come this close.
_SLACK = 1.12


@dataclass(frozen=True)
class Stretch:
    """From one beat to another. Its rate is the mean, or the median where only that is beyond the limit."""

    span: Span
    rate_bpm: float
    beats: int


@dataclass(frozen=True, eq=False)
class Cycles:
    """Beat times, and the seconds from each to the next: NaN where that is not one cycle of the heart."""

    times_s: Floats
    lengths_s: Floats
    duration_s: float

    @classmethod
    def of(cls, beats: Beats, pauses: Sequence[Span] = ()) -> "Cycles":
        """With each pause as one cycle, though beat finding gave it up or marked P waves inside it."""
        if not pauses:
            return cls(beats.times_s, beats.rr_ms / 1000, beats.duration_s)
        starts_s, ends_s = np.array([(span.start_s, span.end_s) for span in pauses]).T
        # Where a beat between two pauses was not found, the two ends of its complex stand for it.
        ends_s[:-1] = np.where(starts_s[1:] - ends_s[:-1] < 0.7, starts_s[1:], ends_s[:-1])
        spans = [Span(*edges) for edges in zip(starts_s, ends_s, strict=True)]
        edges_s = np.union1d(starts_s, ends_s)
        edges_s = edges_s[(edges_s > 0) & (edges_s < beats.duration_s)]
        times_s = beats.times_s[~covers(spans, beats.times_s)]
        times_s = np.insert(times_s, times_s.searchsorted(edges_s), edges_s)
        if len(times_s) < 2:
            return cls(times_s, np.empty(0), beats.duration_s)
        middles_s = (times_s[:-1] + times_s[1:]) / 2
        known = np.pad(np.isfinite(beats.rr_ms), 1)[np.searchsorted(beats.times_s, middles_s)]
        known |= covers(spans, middles_s)
        lengths_s = np.subtract(times_s[1:], times_s[:-1], out=middles_s)
        lengths_s[~known] = np.nan
        return cls(times_s, lengths_s, beats.duration_s)

    def without(self, spans: Sequence[Span]) -> "Cycles":
        """With the cycles in these spans unknown."""
        unknown = covers(spans, (self.times_s[:-1] + self.times_s[1:]) / 2)
        return replace(self, lengths_s=np.where(unknown, np.nan, self.lengths_s))

    def beyond(self, limit_bpm: float, count: int, *, fast: bool) -> Iterator[Stretch]:
        """Each stretch in which `count` beats in a row are faster, or slower, than the limit.

        The mean alone would call one pause a bradycardia, and end a tachycardia at one missed beat.
        """
        width = max(count - 1, 1)
        half = min(max(width // 2, 3), width)
        if len(self.lengths_s) < half:
            return

        def excess(lengths_s: Floats) -> Floats:
            return np.round(60 / limit_bpm / lengths_s if fast else lengths_s * limit_bpm / 60, 6)

        def median(lengths_s: Floats) -> Any:
            return np.quantile(lengths_s, 0.5, method="lower" if fast else "higher")

        def total(values: NDArray[Any]) -> NDArray[Any]:
            ones = np.ones(width, np.float32 if values.dtype == bool else float)
            return np.convolve(values, ones)

        def mean(values: NDArray[Any]) -> Any:
            return total(values)[width - 1 : len(values)] / width

        near, over = (excess(self.lengths_s) > least for least in (1 / _SLACK, 1))
        overall = excess(mean(self.lengths_s))
        passing = ((overall > 1) & (mean(near) >= 0.5)) | ((overall > 1 / _SLACK) & (mean(over) >= 0.5))
        inside = total(np.append(passing, False))[: len(over)] > 0
        # What a recording cuts short may go on, so half as many beats do at its ends.
        cut = np.zeros(len(over), bool)
        cut[:half] = self.times_s[0] < 2 * self.lengths_s[0] and over[:half].all()
        cut[-half:] |= self.duration_s - self.times_s[-1] < 2 * self.lengths_s[-1] and over[-half:].all()
        grown = [run for run in true_runs(over) if cut[run[0]] or cut[run[1] - 1]] if cut.any() else []
        for start, stop in grown:
            inside[start:stop] = True
        for start, stop in true_runs(inside):
            own = start + np.flatnonzero(near[start:stop])
            if own[-1] + 1 - own[0] < 0.75 * width and not cut[start:stop].any():
                continue
            parts = [(own[0], own[-1] + 1)]
            if len(windows := overall[start : max(stop - width + 1, start)]):
                peak = start + int(np.nan_to_num(windows).argmax())
                parts.append(
                    (peak, peak + width)
                )  # in case the whole, with its ends, is not beyond the limit
            for (first, last), usual in product(parts, (np.mean, median)):
                if excess(cycle_s := usual(self.lengths_s[first:last])) > 1:
                    yield Stretch(
                        Span(self.times_s[first], self.times_s[last]), 60 / cycle_s, int(last - first) + 1
                    )
                    break


def bigeminy(beats: Beats) -> Iterator[Stretch]:
    """Each stretch in which every second beat is ventricular, from the beat before the first of them."""
    if beats.types is None or len(beats) < 2:
        return
    ventricular = np.frombuffer(beats.types.encode(), np.uint8) == ord("V")
    for start, stop in true_runs((ventricular[:-1] != ventricular[1:]) & np.isfinite(beats.rr_ms)):
        if ventricular[start : stop + 1].sum() >= 3:
            span = Span(beats.times_s[start], beats.times_s[stop])
            yield Stretch(span, 60 * (stop - start) / span.duration_s, stop - start + 1)
