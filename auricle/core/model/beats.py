"""Beat times, and which of the intervals between them can be believed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from auricle.core.model.spans import Span, edges, intersect, merge, subtract, total_s, true_runs

# AAMI's classes: normal, supraventricular, ventricular, fusion, and paced or unreadable.
BEAT_TYPES = "NSVFQ"
# A longer silence says nothing about AF either way, and is lost signal until an annotator calls it a pause.
MAX_INTERVAL_S = 4.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Beats:
    """Rising beat times. No beat lies inside an `unanalysable` span, and no valid interval crosses one.

    Attributes:
        times_s: Each beat's time, in seconds from the start of the recording.
        duration_s: The length of the recording in seconds.
        unanalysable: Where the signal was lost or too noisy.
        lead: The name of the main lead; None when the recording has no waveform.
        types: One letter of "NSVFQ" for each beat; None until an annotator has typed them.
        borrowed: Each stretch in which another lead took over, after that lead's name.
        breaks: Signal that was read but holds no interval: long pauses and VF. Plugins see them as unanalysable.
    """

    times_s: NDArray[np.float64]
    duration_s: float
    unanalysable: tuple[Span, ...] = ()
    lead: str | None = None
    types: str | None = None
    borrowed: tuple[tuple[str, Span], ...] = ()
    breaks: tuple[Span, ...] = ()

    def __post_init__(self) -> None:
        spans = intersect(self.unanalysable, [Span(0, self.duration_s)])
        if self.types is not None and len(self.types) != len(self.times_s):
            raise ValueError(f"there are {len(self.types)} types for {len(self.times_s)} beats")
        times_s, codes = np.asarray(self.times_s, dtype=np.float64), self.type_codes
        if not (times_s[1:] > times_s[:-1]).all():
            times_s, rows = np.unique(times_s, return_index=True)
            codes = codes[rows] if self.types else codes
        starts, ends = edges(spans)
        # A beat on the edge of a span stays, since it ends or starts a valid interval, unless nothing lies beyond.
        starts, ends = np.where(starts > 0, starts, -np.inf), np.where(ends < self.duration_s, ends, np.inf)
        kept = ~_in_runs(len(times_s), times_s.searchsorted(starts, "right"), times_s.searchsorted(ends))
        if times_s.flags.writeable or times_s.base is not None or not kept.all():
            times_s = times_s[kept]  # or else they are another's beats, and are shared
        if self.types:
            object.__setattr__(self, "types", codes[kept].tobytes().decode())
        times_s.flags.writeable = False
        object.__setattr__(self, "times_s", times_s)
        object.__setattr__(self, "unanalysable", spans)

    @classmethod
    def from_times(
        cls,
        times_s: ArrayLike,
        *,
        duration_s: float | None = None,
        unanalysable: Iterable[Span] = (),
        lead: str | None = None,
    ) -> "Beats":
        """Make beats, with every silence over 4 s marked unanalysable.

        Args:
            times_s: Seconds from the start of the recording, in any order.
            duration_s: The recording's length in seconds; by default, up to the last beat.
            unanalysable: Stretches known to be lost.
            lead: The name of the lead in which they were found.

        Returns:
            The beats.
        """
        times = np.asarray(times_s, dtype=np.float64).ravel()
        times = times if (times[1:] > times[:-1]).all() else np.unique(times)
        end_s = float(times.max(initial=0.0)) if duration_s is None else duration_s
        marks = np.concatenate([[0.0], times, [end_s]])
        silences = [Span(marks[i], marks[i + 1]) for i in np.flatnonzero(np.diff(marks) > MAX_INTERVAL_S)]
        return cls(times_s=times, duration_s=end_s, unanalysable=merge([*unanalysable, *silences]), lead=lead)

    def __len__(self) -> int:
        return len(self.times_s)

    @cached_property
    def rr_ms(self) -> NDArray[np.float64]:
        """Interval i runs from beat i to beat i + 1. It is NaN where it crosses an unanalysable span or a break."""
        starts, ends = edges([*self.unanalysable, *self.breaks])
        rr_ms = np.diff(self.times_s)
        rr_ms *= 1000
        # Rounding to a nanosecond keeps equal intervals equal after their times were summed.
        rr_ms.round(6, out=rr_ms)
        firsts, stops = self.times_s[1:].searchsorted(starts, "right"), self.times_s[:-1].searchsorted(ends)
        rr_ms[_in_runs(len(rr_ms), firsts, stops)] = np.nan
        rr_ms.flags.writeable = False
        return rr_ms

    @property
    def type_codes(self) -> NDArray[np.bytes_]:
        """`types` as an array of single bytes, which is empty without types."""
        return np.frombuffer((self.types or "").encode(), "S1")

    def of_type(self, letters: str) -> NDArray[np.bool_]:
        """For each beat, whether its type is one of `letters`, such as "VF". All False without types."""
        if not self.types:
            return np.zeros(len(self), bool)
        chosen = np.zeros(len(self), bool)
        for letter in letters.encode():
            chosen |= self.type_codes.view(np.uint8) == letter
        return chosen

    def intervals_beside(self, letters: str) -> NDArray[np.bool_]:
        """For each of `rr_ms`, whether a beat of one of the types in `letters` begins or ends it."""
        chosen = self.of_type(letters)
        return chosen[:-1] | chosen[1:]

    def runs(self) -> list[slice]:
        """Slices of `times_s`, one for each unbroken stretch of two beats or more."""
        return [slice(start, stop + 1) for start, stop in true_runs(np.isfinite(self.rr_ms))]

    @cached_property
    def analysable(self) -> tuple[Span, ...]:
        """The time outside `unanalysable`."""
        return subtract([Span(0, self.duration_s)], self.unanalysable)

    @cached_property
    def analysable_s(self) -> float:
        """The length of `analysable` in seconds."""
        return total_s(self.analysable)

    @property
    def mean_rate_bpm(self) -> float | None:
        """The mean rate over the valid intervals in beats a minute; None without any."""
        valid = self.rr_ms[np.isfinite(self.rr_ms)]
        # Marks that are on average under a tenth of a second apart are not a heart's.
        return float(60_000 / valid.mean()) if len(valid) and valid.mean() >= 100 else None

    def without(self, spans: Iterable[Span]) -> "Beats":
        """These beats, with `spans` treated as gaps."""
        spans = tuple(spans)
        return replace(self, unanalysable=(*self.unanalysable, *spans)) if spans else self

    def within(self, spans: Iterable[Span]) -> "Beats":
        """These beats, with all else than `spans` treated as gaps."""
        return self.without(subtract([Span(0, self.duration_s)], spans))


def _in_runs(count: int, firsts: NDArray[np.intp], stops: NDArray[np.intp]) -> NDArray[np.bool_]:
    inside = np.zeros(count, bool)
    for first, stop in zip(firsts.tolist(), stops.tolist(), strict=True):
        inside[first:stop] = True
    return inside
