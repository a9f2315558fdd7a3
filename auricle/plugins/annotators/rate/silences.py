"""Find where no lead shows a QRS complex. The beats only point the way, since a finder marks P waves too."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from auricle.api import Beats, Lead, Span
from auricle.api.signal import Chunk, in_parallel
from auricle.api.spans import merge, split, true_runs
from auricle.plugins.annotators.rate.witnesses import FS_HZ, Floats, Times, Trace, Witness

_REFERENCE_BEATS, _REFERENCE_S = 10, 30.0
_WEAK, _NEARBY_BEATS = 0.45, 6  # a share of the height of so many beats on each side
_PIECE_S, _OVERLAP_S = 600.0, 0.2
_BEAT_S = 0.6  # from a QRS complex to the end of its T wave


def gaps(lead: Lead, beats: Beats, least_s: float) -> Iterator[tuple[Span, Times]]:
    """The cheap screen: long stretches with no beat of the usual size, each with the beats to judge it by."""
    if not len(times_s := beats.times_s):
        return
    heights = _heights(lead, times_s)
    padded = np.pad(heights, _NEARBY_BEATS + 1, "edge")
    # The smallest of three in a row, so that ectopic beats and jolts set no standard.
    held = np.minimum(np.minimum(padded[:-2], padded[1:-1]), padded[2:])
    usual = reduce(np.maximum, (held[i : i + len(heights)] for i in range(2 * _NEARBY_BEATS + 1)))
    strong = np.flatnonzero(heights >= _WEAK * usual)
    marks_s = np.concatenate([[0.0], times_s[strong], [max(beats.duration_s, times_s[-1])]])
    for index in np.flatnonzero(np.diff(marks_s) >= least_s):
        gap = Span(marks_s[index], marks_s[index + 1])
        before, after = (
            strong[max(index - _REFERENCE_BEATS, 0) : index],
            strong[index : index + _REFERENCE_BEATS],
        )
        before = before[times_s[before] > gap.start_s - _REFERENCE_S]
        after = after[times_s[after] < gap.end_s + _REFERENCE_S]
        if min(len(before), len(after)) >= 3 and heights[before].max() < _WEAK * heights[after].min():
            yield gap, times_s[after]  # what came before may be P waves too
        elif len(chosen := before if len(before) >= 4 else np.append(before, after)):
            yield gap, times_s[chosen[np.abs(times_s[chosen] - times_s[chosen[-1]]) < 3 * _REFERENCE_S]]


def _heights(lead: Lead, times_s: Times) -> Floats:
    """From the lowest to the highest sample of each complex; 0 where the lead is missing."""
    reach = round(0.06 * lead.fs_hz)
    offsets = np.arange(-reach, reach + 1, max(reach // 6, 1))[:, None]

    def within(own: Span) -> Floats:
        chunk = Chunk.of(lead, own, margin_s=0.1)
        own_s = times_s[slice(*np.searchsorted(times_s, [own.start_s, own.end_s]))]
        if not len(chunk.samples):
            return np.zeros(len(own_s), np.float32)
        at = np.round((own_s - chunk.start_s) * lead.fs_hz).astype(np.intp)
        return np.asarray(np.nan_to_num(np.ptp(chunk.samples.take(at + offsets, mode="clip"), axis=0)))

    parts = in_parallel(within, split(Span(0, lead.duration_s), 2 * _PIECE_S))
    heights = np.concatenate([np.empty(0, np.float32), *parts])
    return np.pad(heights, (0, len(times_s) - len(heights)))


@dataclass(frozen=True)
class Listening:
    """A beat in any of the `witnesses` ends a silence, and so does any large wave in one of the `strict`."""

    beats: Beats
    witnesses: Sequence[Witness]
    strict: Sequence[Witness]

    def silences(self, gap: Span, least_s: float) -> list[Span]:
        """From complex to complex. One that reaches an end of the gap is followed beyond it."""
        starts_s = np.arange(gap.start_s, gap.end_s, _PIECE_S)
        found = merge(span for s in starts_s for span in self._quiet(s, min(s + _PIECE_S, gap.end_s)))
        found = tuple(span for span in found if span.start_s < gap.end_s and span.end_s > gap.start_s)
        heard_s, step_s = gap.end_s, 2 * least_s
        while found and heard_s + _OVERLAP_S / 2 < found[-1].end_s < self.beats.duration_s:
            found = merge([*found, *self._quiet(heard_s, heard_s + step_s)[:1]])
            heard_s, step_s = heard_s + step_s, min(2 * step_s, _PIECE_S)
        heard_s, step_s = gap.start_s, 2 * least_s
        while found and 0 < found[0].start_s < heard_s - _OVERLAP_S / 2:
            found = merge([*self._quiet(heard_s - step_s, heard_s)[-1:], *found])
            heard_s, step_s = heard_s - step_s, min(2 * step_s, _PIECE_S)
        return [self._from_beat_to_beat(span) for span in found if span.duration_s > least_s - 2 * _BEAT_S]

    def _quiet(self, start_s: float, end_s: float) -> list[Span]:
        span = Span(max(start_s - _OVERLAP_S, 0), min(end_s + _OVERLAP_S, self.beats.duration_s))
        times_s = self.beats.times_s
        marks_s = times_s[slice(*np.searchsorted(times_s, [span.start_s, span.end_s]))]
        traces = {witness: Trace.of(witness.lead, span) for witness in self.witnesses}
        loud = np.logical_or.reduce([witness.loud(traces[witness]) for witness in self.strict])
        for witness, trace in traces.items():
            loud[trace.around(marks_s[witness.confirms(trace, marks_s)], 3, 3)] = True
        quiet = ~loud[traces[self.strict[0]].part(span)]
        return [
            Span(
                span.start_s + start / FS_HZ, span.start_s + stop / FS_HZ if stop < len(quiet) else span.end_s
            )
            for start, stop in true_runs(quiet)
        ]

    def _from_beat_to_beat(self, silence: Span) -> Span:
        times_s = self.beats.times_s
        before = times_s.take(np.searchsorted(times_s, silence.start_s) - 1, mode="clip")
        after = times_s.take(np.searchsorted(times_s, silence.end_s), mode="clip")
        return Span(
            before if 0 <= silence.start_s - before <= _BEAT_S else silence.start_s,
            after if 0 <= after - silence.end_s <= _BEAT_S / 2 else silence.end_s,
        )
