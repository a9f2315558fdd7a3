"""Run the two stages, and turn their log odds into stretches of AF and one figure of evidence."""

from collections.abc import Sequence
from datetime import timedelta
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from auricle.api import Beats, Declined, Detection, Event, Model, Recording, Span
from auricle.api.episodes import interval_spans
from auricle.api.spans import covers, merge, true_runs
from auricle.plugins.detectors.rhythm_net.evidence import WINDOW_S, Judged
from auricle.plugins.detectors.rhythm_net.findings import Mask, findings
from auricle.plugins.detectors.rhythm_net.intervals import INTERVALS_FILE, Floats, interval_logits
from auricle.plugins.detectors.rhythm_net.waveform import ONE_LEAD_FILE, read_waveform, reads_waveform
from auricle.plugins.detectors.rhythm_net.waveform_inputs import annotations, leads_to_read

_SWITCH_COST = 20.0  # in log odds, for a change of rhythm
_NOISE_COST = 8.0
_LONGEST_STRIP_S = 120.0
_HOLTER_LEAN = 0.5  # toward AF; on held-out long ECGs, false calls are level from 0 to 0.5
_PACED_APART_S = 120.0
_PACED_AF_FROM = 2.5  # the first stage's log odds; paced training ECGs are seldom labelled AF below it
_REACH, _FIRST_REACH = 2.5, 1.0  # a long ECG is read where adding this to the log odds would make it AF
_DOUBTFUL_FROM = -0.7  # mean log odds, as is the next
_AF_NEEDS_NOISE_BELOW = -2.0
# In the training databases, under 1% of 20-minute lists with AF have less evidence, and half of the false calls.
_LEAST_FROM_INTERVALS = 4.5
_LONGEST_DOUBTED_S = 3600.0  # a longer list is worth a report, in which such an episode has a low ratio
_AROUND = 16  # intervals


def decide(model: Model, recording: Recording, beats: Beats, events: Sequence[Event]) -> Detection | Declined:
    is_strip = beats.analysable_s <= _LONGEST_STRIP_S
    # A model of the first release is run as it was measured, so that its results can be replayed.
    is_first = ONE_LEAD_FILE in model.files
    rr_s = np.divide(beats.rr_ms, 1000, dtype=np.float32)
    logits = interval_logits(model.files[INTERVALS_FILE], rr_s)
    is_af = irregular = steady(logits) & np.isfinite(logits)
    noisy, reading = np.zeros_like(irregular), None
    if (leads := leads_to_read(recording, beats)) and reads_waveform(model.files):
        reach = _FIRST_REACH if is_first else _REACH
        wanted = np.ones_like(irregular) if is_strip else _suspect(logits + reach)
        reading = read_waveform(model.files, leads, beats, logits, annotations(beats, events), wanted)
        if (seen := np.isfinite(reading.af)).any():
            noisy = steady(np.where(seen, reading.noise, np.float32(-3)), _NOISE_COST) & seen
            if is_strip:
                revised, lean = reading.af, 0.0
            elif is_first:
                revised, lean = np.minimum(reading.af + _HOLTER_LEAN, logits + reach), 0.0
            else:
                revised, lean = _despite_pacing(reading.af, logits, beats, events), _HOLTER_LEAN
            np.copyto(logits, revised, where=seen)
            logits[noisy] = np.nan
            is_af = steady(np.where(seen, logits + lean, logits)) & np.isfinite(logits)

    usable = np.isfinite(logits)
    if not usable.any():
        return Detection(unanalysable=beats.analysable)
    episodes, found = interval_spans(beats, is_af), findings(beats, is_af, irregular, noisy, reading)
    if reading and is_strip and (doubt := _strip_doubt(logits[usable], reading.noise[usable], is_af[usable])):
        return Declined(doubt)
    is_long_list = not (reading or is_strip or is_first)
    del reading  # it takes 20 MB for two weeks, and so does `judged`
    judged = Judged(rr_s[usable], logits[usable], is_af[usable])
    evidence = judged.evidence()
    if (
        is_long_list
        and beats.analysable_s <= _LONGEST_DOUBTED_S
        and (doubt := _interval_doubt(episodes, evidence))
    ):
        return Declined(doubt)
    part_evidence, windows = {} if is_first else judged.part_evidence(), judged.windows()
    del judged
    return Detection(
        episodes=episodes,
        unanalysable=interval_spans(beats, noisy),
        evidence=evidence,
        part_evidence=part_evidence,
        windows=windows,
        beat_scores=_beat_scores(logits),
        findings=tuple(found),
    )


def steady(logits: Floats, cost: float = _SWITCH_COST) -> Mask:
    """The likeliest path through two states (Viterbi), where each change of state has a cost."""
    # With two states, the lead of the best path into one over the best into the other says everything.
    leads = np.fromiter(
        accumulate(
            np.nan_to_num(logits).data,
            lambda lead, logit: logit + (cost if lead > cost else -cost if lead < -cost else lead),
        ),
        np.float32,
        len(logits),
    )
    states = (leads > cost).astype(np.int8) - (leads < -cost)
    states[-1] = 1 if leads[-1] > 0 else -1
    lasts = np.append(np.flatnonzero(np.diff(states)), len(states) - 1)
    # Where the lead is less than a change would cost, the state is that of the next run.
    runs = states[lasts]
    return np.repeat(np.where(runs, runs, np.roll(runs, -1)) > 0, np.diff(lasts, prepend=-1))


def _despite_pacing(second: Floats, first: Floats, beats: Beats, events: Sequence[Event]) -> Floats:
    """Paced training ECGs seldom name the atria's rhythm, so the second stage takes pacing to rule AF out."""
    paced = merge((event.span for event in events if event.kind == "paced"), _PACED_APART_S)
    return np.where(covers(paced, beats.times_s[1:]), np.maximum(second, first - _PACED_AF_FROM), second)


def _strip_doubt(logits: Floats, noise: Floats, is_af: Mask) -> str | None:
    """Why an ECG strip can be called neither AF nor free of it, if so."""
    if is_af.any() and noise[is_af].mean() > _AF_NEEDS_NOISE_BELOW:
        return "the rhythm looks irregular, but the signal is too noisy to tell AF from artefact"
    if not is_af.any() and logits.mean() > _DOUBTFUL_FROM:
        return "the rhythm may be AF, but this strip cannot tell it from ectopic beats or another arrhythmia"
    return None


def _interval_doubt(episodes: Sequence[Span], evidence: float) -> str | None:
    """Why a list of intervals can be called neither AF nor free of it, if so."""
    longest = max(episodes, key=lambda span: span.duration_s, default=None)
    if longest is None or longest.duration_s < WINDOW_S or evidence >= _LEAST_FROM_INTERVALS:
        return None
    return (
        f"the rhythm may be AF for {longest.duration_s:.0f} s from {timedelta(seconds=int(longest.start_s))} into "
        "the recording, but intervals alone cannot tell it from ectopic beats or another arrhythmia: record an ECG"
    )


def _beat_scores(logits: Floats) -> NDArray[np.float64]:
    """The first beat ends no interval, and takes the score of the second."""
    scores = (1 + np.tanh(np.append(logits[0], logits) / 2)) / 2
    return np.asarray(np.nan_to_num(scores, copy=False), float)


def _suspect(logits: Floats) -> Mask:
    """Where the intervals leave AF possible, which is little of most recordings."""
    possible = steady(logits) & np.isfinite(logits)
    wanted = np.zeros_like(possible)
    for first, stop in true_runs(possible):
        wanted[max(first - _AROUND, 0) : stop + _AROUND] = True
    return wanted
