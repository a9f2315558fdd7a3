"""Labelled strips, as the second stage sees them in training."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from auricle.api import Beats, Lead, Recording, Span
from auricle.api.signal import fill_gaps
from auricle.api.spans import covers, intersect, subtract
from auricle.evaluation.protocols.detection_outcomes import Annotated, beats_of
from auricle.plugins.detectors.rhythm_net.intervals import Floats, interval_logits
from auricle.plugins.detectors.rhythm_net.morphology import beat_rows
from auricle.plugins.detectors.rhythm_net.training.augmentation import disguised, heartless, slowing
from auricle.plugins.detectors.rhythm_net.waveform_inputs import (
    MOST_LEADS,
    Inputs,
    annotations,
    waveform_inputs,
)

Labels = tuple[float, float, float]  # AF, too noisy, P waves; NaN where unknown

_SHORT_S, _LONGEST_S, _PIECE_S = 15.0, 90.0, 30.0
_COPIES, _COPY_WEIGHT = 4, 0.4
_EASY_BELOW = -3.0  # the first stage's mean log odds
_EASY_WEIGHT = 0.15
_HARD_PIECES, _EASY_PIECES = 12, 3  # of one long recording
_SAME_BEAT_S = 0.1


@dataclass(frozen=True, kw_only=True, eq=False)
class Strip:
    inputs: Inputs  # in half precision, which keeps them all in under 2 GB
    labels: Labels
    weight: float  # how often it is drawn
    short: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class _Excerpt:
    """All that a strip's inputs are made from."""

    leads: tuple[Lead, ...]
    times_s: NDArray[np.float64]
    rr_s: NDArray[np.float64]
    logits: Floats
    annotated: NDArray[np.bool_]
    labels: Labels

    @property
    def easy(self) -> bool:
        return bool(np.nanmean(self.logits) < _EASY_BELOW) and not any(self.labels[:2])

    def strip(self, weight: float) -> Strip:
        rows = [beat_rows(fill_gaps(lead.window()), lead.fs_hz, self.times_s[1:]) for lead in self.leads]
        made = waveform_inputs(rows, self.rr_s, self.logits, self.annotated)
        halved: list[NDArray[Any]] = [x.astype(np.float16) for x in (made.rhythm, made.each, made.typical)]
        return Strip(
            inputs=Inputs(*halved),
            labels=self.labels,
            weight=weight,
            short=self.leads[0].duration_s < _SHORT_S,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class StripMaker:
    intervals: bytes  # the first stage's network
    noises: Sequence[Floats]
    rng: Generator

    def strips(self, source: Annotated, *, sinus: bool = False, may_hold_af: bool = False) -> list[Strip]:
        """Of a recording that `may_hold_af` without a label, only the plainly regular stretches are used."""
        case, beats = source.case, source.detector_beats
        if beats is None or not _enough(beats.rr_ms):
            return []
        has_af = bool(case.af)
        whole = _Excerpt(
            leads=tuple(sorted(case.recording.leads, key=lambda lead: lead.name != beats.lead)),
            times_s=beats.times_s,
            rr_s=beats.rr_ms / 1000,
            logits=interval_logits(self.intervals, beats.rr_ms / 1000),
            annotated=annotations(beats, source.events),
            labels=(float(has_af), float(case.noisy), 0.0 if has_af else 1.0 if sinus else np.nan),
        )
        if case.recording.duration_s <= _LONGEST_S:
            return list(self._with_copies(whole, beats))
        free = subtract([Span(0, beats.duration_s)], [*case.af, *case.unlabelled])
        pieces = [*_pieces(whole, case.af, (1.0, 0.0, 0.0)), *_pieces(whole, free, (0.0, 0.0, np.nan))]
        pieces = [pieces[i] for i in self.rng.permutation(len(pieces))]
        hard = [piece for piece in pieces if not piece.easy and (piece.labels[0] or not may_hold_af)]
        chosen = [*hard[:_HARD_PIECES], *[piece for piece in pieces if piece.easy][:_EASY_PIECES]]
        return [strip for piece in chosen for strip in self._with_copies(piece, None)]

    def _with_copies(self, excerpt: _Excerpt, beats: Beats | None) -> Iterator[Strip]:
        """The strip itself, then disguised copies: several if it is hard, and seldom one if it is plain sinus."""
        rng, has_af = self.rng, bool(excerpt.labels[0])
        yield excerpt.strip(_EASY_WEIGHT if excerpt.easy else 1.0)
        for _ in range(int(rng.random() < 0.15) if excerpt.easy else _COPIES):
            # Loud noise misleads the beat finder too, and the network must learn what that looks like.
            loud, slower = beats is not None and rng.random() < 0.2, slowing(rng)
            count = 1 if loud else rng.choice([1, 2, 2, MOST_LEADS])
            leads = tuple(
                disguised(
                    rng,
                    excerpt.leads[i],
                    excerpt.times_s,
                    self.noises,
                    slower=slower,
                    has_af=has_af,
                    loud=loud,
                )
                for i in rng.permutation(len(excerpt.leads))[:count]
            )
            if len(leads) > 1 and rng.random() < 0.2:  # one electrode has come off
                leads = (*leads[:-1], heartless(rng, leads[-1], self.noises))
            copy = replace(excerpt, leads=leads, times_s=excerpt.times_s * slower, rr_s=excerpt.rr_s * slower)
            if not loud:
                yield copy.strip(_COPY_WEIGHT)
            elif misread := self._misread(copy):
                yield misread.strip(_COPY_WEIGHT)
        # No recorded strip shows that even the most AF-like intervals mean nothing when there are no beats at them.
        if rng.random() < (0.2 if has_af else 0.01):
            leads = tuple(heartless(rng, lead, self.noises) for lead in excerpt.leads[: rng.integers(1, 5)])
            yield replace(excerpt, leads=leads, labels=(0.0, 1.0, np.nan)).strip(_COPY_WEIGHT)

    def _misread(self, excerpt: _Excerpt) -> _Excerpt | None:
        """The strip with its beats found anew. The noise is too much when they are no longer the same beats."""
        found = beats_of(Recording(leads=excerpt.leads))
        if found is None or not _enough(found.rr_ms):
            return None
        apart_s = np.abs(found.times_s[:, None] - excerpt.times_s)
        matched = np.sum(apart_s.min(axis=1) < _SAME_BEAT_S)
        agreement = 2 * matched / (len(found) + covers(found.analysable, excerpt.times_s).sum())
        has_af, noisy, _ = excerpt.labels
        return replace(
            excerpt,
            times_s=found.times_s,
            rr_s=found.rr_ms / 1000,
            logits=interval_logits(self.intervals, found.rr_ms / 1000),
            # Types from the nearest true beats, or their absence would give the noise away.
            annotated=excerpt.annotated[np.maximum(apart_s.argmin(axis=1)[1:] - 1, 0)],
            labels=(np.nan if has_af else 0.0, 1.0, np.nan)
            if agreement < 0.75 or noisy
            else (has_af, np.nan, np.nan),
        )


def _pieces(whole: _Excerpt, spans: Sequence[Span], labels: Labels) -> Iterator[_Excerpt]:
    """Half minutes of a long recording. They keep the log odds that the first stage gave them within it."""
    for span in intersect(spans, [Span(0, whole.leads[0].duration_s)]):
        for start_s in np.arange(np.ceil(span.start_s), span.end_s - _PIECE_S, _PIECE_S):
            first, stop = np.searchsorted(whole.times_s, [start_s, start_s + _PIECE_S])
            if _enough(whole.rr_s[part := slice(first, max(stop - 1, first))]):
                yield _Excerpt(
                    leads=tuple(
                        replace(x, samples=x.window(start_s, start_s + _PIECE_S)) for x in whole.leads
                    ),
                    times_s=whole.times_s[first:stop] - start_s,
                    rr_s=whole.rr_s[part],
                    logits=whole.logits[part],
                    annotated=whole.annotated[part],
                    labels=labels,
                )


def _enough(intervals: NDArray[np.float64]) -> bool:
    return bool(np.isfinite(intervals).sum() >= 5)
