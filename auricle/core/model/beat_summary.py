"""Heart rates and counts of ectopic beats, as a Holter report gives them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from auricle.core.model.beats import Beats
from auricle.core.model.spans import Span, covers

# Over five beats, so that one premature beat and its pause set no record.
_RATE_INTERVALS = 4


@dataclass(frozen=True, kw_only=True)
class Rates:
    """The lowest and highest rate over five beats in a row, where each starts, and the mean."""

    min_bpm: float
    min_at_s: float
    max_bpm: float
    max_at_s: float
    mean_bpm: float


@dataclass(frozen=True, kw_only=True)
class Ectopy:
    """The beats of one type."""

    count: int
    burden: float  # their share of all beats
    singles: int
    couplets: int
    runs: int  # of three or more
    longest_run: int  # in beats; 0 without a run


def running_rates_bpm(beats: Beats) -> NDArray[np.float64]:
    """The rate over five beats from each beat on, as far as there are five. NaN where it cannot be trusted."""
    rr_ms = beats.rr_ms
    if len(rr_ms) < _RATE_INTERVALS:
        return np.zeros(0)
    # A beat that could not be typed may be an artefact, which would set a false record.
    trusted_ms = np.where(beats.intervals_beside("Q"), np.nan, rr_ms)
    rates_bpm, trusted_bpm = (
        60_000 * _RATE_INTERVALS / np.convolve(each_ms, np.ones(_RATE_INTERVALS), "valid")
        for each_ms in (rr_ms, trusted_ms)
    )
    # Where most beats are such, as in a paced rhythm, the rest cannot stand for the recording.
    return trusted_bpm if np.isfinite(trusted_bpm).sum() > np.isfinite(rates_bpm).sum() / 2 else rates_bpm


def rates_of(beats: Beats) -> Rates | None:
    """None when no five beats in a row can be trusted."""
    rates_bpm = running_rates_bpm(beats)
    if (mean_bpm := beats.mean_rate_bpm) is None or not np.isfinite(rates_bpm).any():
        return None
    lowest, highest = np.nanargmin(rates_bpm), np.nanargmax(rates_bpm)
    return Rates(
        min_bpm=min(float(rates_bpm[lowest]), mean_bpm),
        min_at_s=float(beats.times_s[lowest]),
        max_bpm=max(float(rates_bpm[highest]), mean_bpm),
        max_at_s=float(beats.times_s[highest]),
        mean_bpm=mean_bpm,
    )


def ectopy_of(beats: Beats, beat_type: str, paced: Iterable[Span] = ()) -> Ectopy | None:
    """Count the beats of one type; a gap ends a run. None when most beats that are not paced have no type."""
    if not beats.types or (beats.of_type("Q") & ~covers(paced, beats.times_s)).mean() > 0.5:
        return None
    cuts = [0, *(np.flatnonzero(np.isnan(beats.rr_ms)) + 1).tolist(), len(beats)]
    stretches = " ".join(beats.types[start:stop] for start, stop in pairwise(cuts))
    lengths = [len(run) for run in re.findall(f"{beat_type}+", stretches)]
    runs = [length for length in lengths if length > 2]
    return Ectopy(
        count=sum(lengths),
        burden=sum(lengths) / len(beats),
        singles=lengths.count(1),
        couplets=lengths.count(2),
        runs=len(runs),
        longest_run=max(runs, default=0),
    )
