"""Stretches of time, and set operations on them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, order=True)
class Span:
    """A stretch of time.

    Attributes:
        start_s: Where it starts, in seconds from the start of the recording.
        end_s: Where it ends, likewise.
    """

    start_s: float
    end_s: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "start_s", float(self.start_s))
        object.__setattr__(self, "end_s", float(self.end_s))
        if not (math.isfinite(self.start_s) and self.start_s <= self.end_s < math.inf):
            raise ValueError(f"a span cannot run from {self.start_s} s to {self.end_s} s")

    @property
    def duration_s(self) -> float:
        """Its length in seconds."""
        return self.end_s - self.start_s


# Sorting by this key is several times quicker than comparing the spans themselves.
_ENDS = attrgetter("start_s", "end_s")


def merge(spans: Iterable[Span], closer_than_s: float = 0.0) -> tuple[Span, ...]:
    """Join the spans that touch or overlap.

    Args:
        spans: In any order.
        closer_than_s: Also join those at most this many seconds apart.

    Returns:
        Spans that are sorted, not empty, and apart.
    """
    merged: list[Span] = []
    for span in sorted((span for span in spans if span.end_s > span.start_s), key=_ENDS):
        if merged and span.start_s - merged[-1].end_s <= closer_than_s:
            merged[-1] = Span(merged[-1].start_s, max(merged[-1].end_s, span.end_s))
        else:
            merged.append(span)
    return tuple(merged)


def subtract(spans: Iterable[Span], holes: Iterable[Span]) -> tuple[Span, ...]:
    """Cut holes out of spans.

    Args:
        spans: The time to start from.
        holes: The time to remove.

    Returns:
        What is left, merged.
    """
    cuts, first, kept = merge(holes), 0, []
    for span in merge(spans):
        while first < len(cuts) and cuts[first].end_s <= span.start_s:
            first += 1
        start_s, index = span.start_s, first
        while index < len(cuts) and cuts[index].start_s < span.end_s:
            if cuts[index].start_s > start_s:
                kept.append(Span(start_s, cuts[index].start_s))
            start_s, index = cuts[index].end_s, index + 1
        if start_s < span.end_s:
            kept.append(Span(start_s, span.end_s))
    return tuple(kept)


def intersect(first: Iterable[Span], second: Iterable[Span]) -> tuple[Span, ...]:
    """Find the time that two sets of spans share.

    Args:
        first: One set.
        second: The other.

    Returns:
        The shared time, merged.
    """
    spans = merge(first)
    return subtract(spans, subtract(spans, second))


def split(span: Span, length_s: float) -> list[Span]:
    """Cut a span into pieces.

    Args:
        span: The time to cut.
        length_s: The length of each piece in seconds; the last may be shorter.

    Returns:
        The pieces in order of time.
    """
    count = math.ceil(span.duration_s / length_s)
    cuts_s = [min(span.start_s + index * length_s, span.end_s) for index in range(count + 1)]
    return [Span(*ends_s) for ends_s in pairwise(cuts_s)]


def total_s(spans: Iterable[Span]) -> float:
    """Add up the length of spans.

    Args:
        spans: Where they overlap, the time counts once.

    Returns:
        Seconds.
    """
    return math.fsum(span.duration_s for span in merge(spans))


def edges(spans: Iterable[Span]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The starts and the ends of the merged spans."""
    merged = merge(spans)
    return np.array([span.start_s for span in merged]), np.array([span.end_s for span in merged])


def covers(spans: Iterable[Span], times_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Tell which moments lie in a span, ends included.

    Args:
        spans: In any order.
        times_s: Seconds from the start of the recording.

    Returns:
        A truth value for each moment.
    """
    starts, ends = edges(spans)
    # Borders alternate, so a moment past an odd number of them is inside.
    borders_s = np.column_stack([starts, np.nextafter(ends, np.inf)]).ravel()
    inside: NDArray[np.bool_] = np.searchsorted(borders_s, times_s, "right").astype(np.uint8) % 2 == 1
    return inside


def true_runs(mask: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Find the runs of True.

    Args:
        mask: A flat array.

    Returns:
        The start and stop index of each run, as for a slice.
    """
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(changes[::2], changes[1::2], strict=True))
