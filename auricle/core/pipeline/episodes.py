"""From a detector's stretches of AF to the episodes, burden and evidence that a report states."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from auricle.core.model.beats import MAX_INTERVAL_S, Beats
from auricle.core.model.results import Detection
from auricle.core.model.spans import Span, covers, edges, intersect, merge, true_runs

# AF on both sides of a loss of signal this short is one episode. The loss itself never counts as AF time.
_BRIDGE_S = 30.0


@dataclass(frozen=True, kw_only=True)
class Episodes:
    counted: tuple[Span, ...]
    brief: tuple[Span, ...]  # too short to count
    af_s: float
    evidence: float  # positive exactly when an episode counts, so a calibration can respect the status


def interval_spans(beats: Beats, chosen: ArrayLike) -> tuple[Span, ...]:
    """Turn a truth value for each interval into stretches of time.

    The first and last interval of an unbroken stretch also stand for the moments between them and its ends.

    Args:
        beats: The beats that the values are about.
        chosen: A truth value for each of `beats.rr_ms`.

    Returns:
        The time that the chosen intervals cover.
    """
    valid = np.isfinite(beats.rr_ms)
    starts_s, ends_s = edges(beats.analysable)
    spans = []
    for first, stop in true_runs(np.asarray(chosen, dtype=bool) & valid):
        stretch = np.searchsorted(starts_s, beats.times_s[first], "right") - 1
        opens, closes = first == 0 or not valid[first - 1], stop == len(valid) or not valid[stop]
        start_s = starts_s[stretch] if opens else beats.times_s[first]
        spans.append(Span(start_s, ends_s[stretch] if closes else beats.times_s[stop]))
    return tuple(spans)


def count_episodes(detection: Detection, beats: Beats, min_episode_s: float) -> Episodes:
    """`beats` already lacks what the detector could not judge."""
    least_s = min(min_episode_s, beats.analysable_s / 2)
    episodes = _bridged(intersect(detection.episodes, beats.analysable), beats)
    starts_s, ends_s = edges(episodes)
    seen_s = _seen_until(ends_s, beats) - _seen_until(starts_s, beats)
    counts = seen_s >= least_s - 1e-9
    af_s = math.fsum(seen_s[counts])
    evidence = detection.evidence
    if evidence is None:
        evidence = math.log1p(af_s) if counts.any() else -1 / (1 + math.fsum(seen_s))
    return Episodes(
        counted=tuple(episodes[i] for i in np.flatnonzero(counts)),
        brief=tuple(episodes[i] for i in np.flatnonzero(~counts)),
        af_s=af_s,
        evidence=max(evidence, 1e-6) if counts.any() else min(evidence, 0.0),
    )


def episode_confidences(
    episodes: tuple[Span, ...], detection: Detection, given_s: NDArray[np.float64]
) -> tuple[float | None, ...] | None:
    """The mean score of each episode's analysable beats. `given_s` are the beats that the detector had."""
    if detection.beat_scores is None:
        return None
    confidences = []
    # A beat's score is that of the interval which it ends, so the first beat is not the episode's.
    firsts, stops = (np.searchsorted(given_s, edge_s, "right") for edge_s in edges(episodes))
    judged = ~covers(detection.unanalysable, given_s)
    for own in map(slice, firsts, stops):
        scores = detection.beat_scores[own][judged[own]]
        confidences.append(round(float(scores.mean()), 3) if len(scores) else None)
    return tuple(confidences)


def _bridged(pieces: tuple[Span, ...], beats: Beats) -> tuple[Span, ...]:
    starts_s, ends_s = edges(pieces)
    apart_s = starts_s[1:] - ends_s[:-1]
    # A scrap of signal between two losses, too short to hold an interval, does not end an episode.
    seen_s = _seen_until(starts_s[1:], beats) - _seen_until(ends_s[:-1], beats)
    joins = (apart_s <= _BRIDGE_S) & (seen_s <= np.minimum(MAX_INTERVAL_S, apart_s / 2))
    return merge([*pieces, *(Span(ends_s[i], starts_s[i + 1]) for i in np.flatnonzero(joins))])


def _seen_until(times_s: NDArray[np.float64], beats: Beats) -> NDArray[np.float64]:
    """The analysable time before each moment."""
    if not len(times_s):
        return times_s
    starts_s, ends_s = edges(beats.analysable)
    totals_s = np.cumsum(np.append(0, ends_s - starts_s))
    borders_s = np.column_stack([starts_s, ends_s]).ravel()
    return np.asarray(np.interp(times_s, borders_s, np.repeat(totals_s, 2)[1:-1]))
