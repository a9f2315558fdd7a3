"""Shorter cases cut from a long one, and a brief episode spliced into one."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from auricle.core.model.recording import Recording
from auricle.core.model.spans import Span, intersect, subtract, total_s
from auricle.evaluation.datasets.detection_cases import Case

BRIEF_AF_S = (40.0, 900.0)


def random_windows(
    room: Sequence[Span], wanted: Sequence[Span], length_s: float, least_s: float, count: int, rng: Generator
) -> Iterator[Span]:
    """Windows inside one span of `room`, each around a moment drawn evenly from `wanted`."""
    spans = intersect(wanted, [span for span in room if span.duration_s >= least_s])
    weights = np.array([span.duration_s for span in spans])
    for _ in range(min(count, math.ceil(total_s(spans) / least_s))):
        span = spans[rng.choice(len(spans), p=weights / weights.sum())]
        around = next(outer for outer in room if outer.start_s <= span.start_s < outer.end_s)
        start_s = rng.uniform(span.start_s, span.end_s) - length_s / 2
        start_s = max(min(start_s, around.end_s - length_s), around.start_s)
        yield Span(start_s, min(start_s + length_s, around.end_s))


def cropped(case: Case, window: Span) -> Case:
    recording = case.recording
    if (times_s := recording.beat_times_s) is None:
        leads = [replace(lead, samples=lead.window(window.start_s, window.end_s)) for lead in recording.leads]
        part = replace(recording, leads=tuple(leads))
    else:
        first, stop = np.searchsorted(times_s, [window.start_s, window.end_s])
        kept_s = times_s[first:stop] - window.start_s
        part = replace(recording, beat_times_s=kept_s, gaps=_moved(recording.gaps, window))
    return Case(
        recording=part, patient_id=case.patient_id, af=_moved(case.af, window), age_years=case.age_years
    )


def spliced(host: Case, donor: Case, rng: Generator) -> Case:
    """The host's intervals with one brief episode of the donor's AF. It counts as the donor's recording."""
    length_s = math.exp(rng.uniform(*np.log(BRIEF_AF_S)))
    graft = cropped(donor, next(random_windows(donor.af, donor.af, length_s, length_s, 1, rng)))
    host_s, graft_s = host.recording.beat_times_s, graft.recording.beat_times_s
    assert host_s is not None and graft_s is not None
    if min(len(host_s), len(graft_s)) < 2:
        return host
    start_s = host_s[rng.integers(len(host_s) // 2)]
    episode = Span(start_s, start_s + np.ptp(graft_s))
    # The host resumes one interval after the graft, so that neither seam makes an interval of its own.
    after_s = host_s[host_s >= episode.end_s]
    resumed_s = after_s[1:] - after_s[:1] + episode.end_s
    times_s = np.concatenate([host_s[host_s < start_s], graft_s - graft_s[0] + start_s, resumed_s])
    recording = Recording(beat_times_s=times_s, gaps=subtract(host.recording.gaps, [episode]))
    return Case(recording=recording, patient_id=donor.patient_id, af=(episode,))


def _moved(spans: Iterable[Span], window: Span) -> tuple[Span, ...]:
    inside = intersect(spans, [window])
    return tuple(Span(span.start_s - window.start_s, span.end_s - window.start_s) for span in inside)
