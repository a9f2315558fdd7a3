"""Training batches for the second stage: strips cut to one length, in one lead or several."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.random import Generator

from auricle.plugins.detectors.rhythm_net.intervals import CHANNELS, Floats
from auricle.plugins.detectors.rhythm_net.morphology import GROUP, MEASURES, SIGNED_CHANNELS
from auricle.plugins.detectors.rhythm_net.training.strips import Strip
from auricle.plugins.detectors.rhythm_net.waveform_inputs import TIMING_CHANNELS, TYPE_CHANNELS

Batch = tuple[Floats, Floats, Floats, Floats]  # the three inputs, and the labels for each interval

# The batches that take turns: whether of short strips, and their leads, intervals and rows.
_SHAPES = (
    (True, 1, 16, 72),
    (False, 1, 40, 40),
    (True, 4, 16, 32),
    (True, 1, 24, 48),
    (False, 1, 40, 40),
    (False, 2, 40, 12),
    (True, 2, 16, 40),
)
# A site may turn annotators off. They also trained on some of these strips, and are wrong more often on new ones.
_UNTYPED, _WITHOUT_EVENTS = 0.2, 0.35


def batches(strips: Sequence[Strip], rng: Generator) -> Iterator[Batch]:
    """Without end."""
    pools = []
    for short, leads, length, rows in _SHAPES:
        if pool := [strip for strip in strips if strip.short == short and len(strip.inputs.each) >= leads]:
            # Noisy strips count double, since they are scarce and are the commonest false alarm.
            chances = np.cumsum([strip.weight * (2 if strip.labels[1] == 1 else 1) for strip in pool])
            pools.append((pool, chances / chances[-1], leads, length, rows))
    while True:
        for pool, chances, leads, length, rows in pools:
            drawn = [pool[i] for i in np.searchsorted(chances, rng.random(rows + rows // 8))]
            yield _varied(_stacked(drawn, rows, leads, length // GROUP, rng), rng)


def _stacked(drawn: Sequence[Strip], rows: int, leads: int, groups: int, rng: Generator) -> Batch:
    """The strips past `rows` take over part of the way through a row, as a rhythm does in a long recording."""
    like = drawn[0].inputs
    rhythm = np.zeros((rows, groups * GROUP, like.rhythm.shape[-1]), np.float32)
    each = np.zeros((rows, leads, groups * GROUP, like.each.shape[-1]), np.float32)
    typical = np.zeros((rows, leads, groups, *like.typical.shape[2:]), np.float32)
    labels = np.zeros((rows, groups * GROUP, 3), np.float32)
    for turn, strip in enumerate(drawn):
        row, at = (turn, 0) if turn < rows else (turn - rows, int(rng.integers(1, groups)))
        has_leads, has_groups = strip.inputs.typical.shape[:2]
        count = min(has_groups, groups - at)
        first = rng.integers(has_groups - count + 1)
        # The first lead is the one that most recordings have alone.
        chosen = [0] if leads == 1 and rng.random() < 0.3 else rng.permutation(has_leads)[:leads]
        to, part = slice(at * GROUP, (at + count) * GROUP), slice(first * GROUP, (first + count) * GROUP)
        rhythm[row, to] = strip.inputs.rhythm[part]
        each[row, :, to] = strip.inputs.each[chosen, part]
        typical[row, :, at : at + count] = strip.inputs.typical[chosen, first : first + count]
        labels[row, to] = strip.labels
    return rhythm, each, typical, labels


def _varied(batch: Batch, rng: Generator) -> Batch:
    rhythm, each, typical, labels = batch
    rows, leads = each.shape[:2]
    flipped = rng.random((rows, leads)) < 0.25
    typical[flipped, :, :, :SIGNED_CHANNELS] *= -1
    each[flipped, :, MEASURES:] *= -1
    rhythm[rng.random(rows) < _UNTYPED, :, TIMING_CHANNELS:] = 0
    rhythm[rng.random(rows) < _WITHOUT_EVENTS, :, TIMING_CHANNELS + TYPE_CHANNELS :] = 0
    # Shifts that hold for a whole row, so that a strip cannot be recognised by its exact values.
    rhythm[..., CHANNELS] += rhythm[..., 0] * _shifts(rng, (rows, 1))
    each[..., :MEASURES] += _shifts(rng, (rows, leads, 1, MEASURES))
    typical *= np.exp(_shifts(rng, (rows, leads, 1, 1, 1)) / 2)
    typical += _shifts(rng, typical[:, :, :1].shape)
    return rhythm, each, np.roll(typical, rng.integers(-1, 2), axis=3), labels


def _shifts(rng: Generator, shape: tuple[int, ...]) -> Floats:
    return np.float32(0.25) * rng.standard_normal(shape, np.float32)
