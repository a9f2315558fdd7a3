"""What the beats look like, whatever the lead's sign, gain and sampling rate.

A P wave comes at the same time before every beat, so it survives when neighbouring beats are averaged.
Fibrillatory waves and noise do not, and are what remains when the average is taken away.
"""

import numpy as np
from numpy.typing import NDArray

from auricle.api.signal import resample, snippets
from auricle.plugins.detectors.rhythm_net.intervals import Floats

GROUP = 8  # intervals that share a typical beat
SAMPLES = 64  # of a beat, 10 ms apart
TYPICAL_CHANNELS = 7
SIGNED_CHANNELS = 3  # the first of those change sign with the lead
MEASURES = 21  # of each beat. Its own slopes follow them, then their departure from the typical beat's
TRACE = SAMPLES // 2  # values in each of those two
BEAT_CHANNELS = MEASURES + 2 * TRACE

_FINE_HZ = 200
_HIGH_HZ = 35  # what an ECG at 100 Hz still holds
_BEFORE = 44
_QRS = slice(_BEFORE - 7, _BEFORE + 8)
_NEIGHBOURS = 16
_AFTER_PAUSES = 6
# The parts of a beat that are compared with the typical one: three where a P wave may be, the QRS, the ST.
_PARTS = ((2, 16), (14, 28), (24, 38), (38, 51), (51, 63))


def _slopes(width: float) -> Floats:
    """The matrix that gives a row's slope, fitted locally over about this many samples to each side."""
    lag = np.arange(SAMPLES)[:, None] - np.arange(SAMPLES)
    weights = np.exp(-0.5 * (lag / width) ** 2)
    centred = lag - (weights * lag).sum(axis=0) / weights.sum(axis=0)
    return np.asarray(weights * centred / (weights * centred**2).sum(axis=0), np.float32)


# Slopes ignore baseline wander, and unlike a filter they do not ring from the QRS into the P wave.
_ATRIAL = _slopes(1.4)
_FAST = _slopes(0.5) - _ATRIAL
_PART_MEANS = np.array(
    [[(first <= i < stop) / (stop - first) for first, stop in _PARTS] for i in range(SAMPLES)], np.float32
)


def beat_rows(samples: Floats, fs_hz: float, times_s: NDArray[np.float64]) -> Floats:
    """A row for each beat, centred on its QRS's steepness, since beat finders differ in the point they mark."""
    fine = resample(samples, fs_hz, _FINE_HZ, _HIGH_HZ)
    # Level margins, so that the start of a strip is not a step.
    margin = 2 * SAMPLES
    fine = np.pad(fine / (np.abs(fine).max() or 1), margin, mode="edge")
    centres = np.round(times_s * _FINE_HZ).astype(int) + margin
    near = snippets(fine, centres, 21, 21)
    energy = np.square(near[:, 2:] - near[:, :-2]) * np.hanning(41) ** 0.5 + 1e-20
    centres += np.round(energy @ np.arange(-20, 21) / energy.sum(axis=1)).astype(int)
    rows = snippets(fine, centres, 2 * _BEFORE, 2 * (SAMPLES - _BEFORE) - 1)[:, ::2]
    return np.asarray(rows - rows[:, _BEFORE - 10 : _BEFORE - 6].mean(axis=1, keepdims=True))


def shape_features(rows: Floats, rr_s: Floats) -> tuple[Floats, Floats]:
    """[intervals, BEAT_CHANNELS] and [intervals / GROUP, SAMPLES, TYPICAL_CHANNELS]; NaN intervals are left out."""
    usable = np.flatnonzero(np.isfinite(rr_s))
    count = min(len(usable), _NEIGHBOURS)
    middles = np.searchsorted(usable, np.arange(GROUP // 2, len(rr_s), GROUP))
    firsts = np.clip(middles - count // 2, 0, len(usable) - count)
    near = usable[firsts[:, None] + np.arange(count)]
    # After a pause the beat is not premature, and the T wave before it is out of the P wave's way.
    order = np.argsort(-np.round(rr_s[near], 4), axis=1, kind="stable")
    after_pauses = np.take_along_axis(near, order, axis=1)[:, : min(_AFTER_PAUSES, (count + 1) // 2)]

    level, _ = _middle_and_spread(rows[after_pauses])
    qrs = level[:, _QRS]
    size = np.ptp(qrs, axis=1, keepdims=True) + np.float32(1e-9)
    scale = np.where(np.sum(qrs**3, axis=1, keepdims=True) < 0, -size, size)
    slopes = rows @ _ATRIAL
    (usual, spread), (paused, paused_spread) = (
        (middle / scale, spread / size)
        for middle, spread in map(_middle_and_spread, (slopes[near], slopes[after_pauses]))
    )
    typical = [
        np.arcsinh(10 * level / scale),
        np.arcsinh(usual / 0.008),
        np.arcsinh(paused / 0.008),
        np.arcsinh(np.abs(usual) / (spread + 5e-4)),
        np.arcsinh(np.abs(paused) / (paused_spread + 5e-4)),
        np.log(spread + 5e-4) + 4.5,
        np.full_like(usual, count / _NEIGHBOURS),
    ]

    scale, usual, paused = (np.repeat(array, GROUP, axis=0) for array in (scale, usual, paused))
    slopes /= scale
    own = _power(slopes)
    each = [
        _likeness(slopes, own, usual),
        _likeness(slopes, own, paused)[:, 1:4],
        _log_level(own),
        _log_level(_power(slopes - usual)),
        _log_level(_power(rows @ _FAST / scale))[:, 1:4],
        np.arcsinh(slopes[:, ::2] / 0.008),
        np.arcsinh((slopes - usual)[:, ::2] / 0.008),
    ]
    return np.concatenate(each, axis=1), np.stack(typical, axis=-1)


def _middle_and_spread(stack: Floats) -> tuple[Floats, Floats]:
    """Over axis 1, the mean of the middle half and its range, which odd beats do not move."""
    cut = (stack.shape[1] + 1) // 4
    middle = np.sort(stack, axis=1)[:, cut : stack.shape[1] - cut]
    return middle.mean(axis=1), middle[:, -1] - middle[:, 0]


def _power(rows: Floats) -> Floats:
    return np.square(rows) @ _PART_MEANS


def _likeness(rows: Floats, power: Floats, typical: Floats) -> Floats:
    return np.asarray(4 * ((rows * typical) @ _PART_MEANS) / (power + _power(typical) + 1e-6) - 1)


def _log_level(power: Floats) -> Floats:
    return np.asarray(0.5 * np.log(np.clip(power, 0, 10) + 1e-6) + 4)
