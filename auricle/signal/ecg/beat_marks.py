"""Measure the waveform at each peak that a finder gave: its exact time, and how much it is like a beat."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from auricle.signal.ecg.waveform import Signal, band_pass, resample, snippets

_FS_HZ = 100.0
_BAND_HZ = (4.0, 25.0)
# In samples at that rate.
_SEARCH, _SHAPE, _QRS = 6, 12, 9
_NEIGHBOURS = 5
_VOTING_BEATS = 300
_CLOSEST_S = 0.12


@dataclass(kw_only=True, eq=False)
class Marks:
    """A value for each peak. None of them depends on the signal's gain or offset."""

    top_s: NDArray[np.float64]  # time of the upward deflection
    bottom_s: NDArray[np.float64]
    lean: Signal  # from 1 for a complex that only rises to -1 for one that only falls
    clarity: Signal  # its steepest slope, at most the usual one, over the slopes between the peaks
    excess: Signal  # its steepest slope over the usual one
    likeness: Signal  # its best correlation with a neighbour
    sharpness: Signal  # its curvature over its slope, which is low in a pulse wave

    @classmethod
    def joined(cls, parts: Iterable["Marks"]) -> "Marks":
        """Each part can go once it is read, which matters for the million beats of two weeks."""
        columns = {field.name: array("d" if field.name.endswith("_s") else "f") for field in fields(cls)}
        for part in parts:
            for name, column in columns.items():
                column.frombytes(getattr(part, name).astype(column.typecode).tobytes())
        return cls(**{name: np.frombuffer(column, column.typecode) for name, column in columns.items()})

    def keep(self, rows: NDArray[Any]) -> "Marks":
        """Drop the other rows, a column at a time so that there is never a second copy."""
        for field in fields(self):
            setattr(self, field.name, getattr(self, field.name)[rows])
        return self

    def times_s(self) -> NDArray[np.float64]:
        """Neighbours vote on R or S: each beat's own larger wave would flip, and fake an irregular rhythm."""
        upward = running_mean(np.sign(self.lean) + np.float32(1e-3) * self.lean, _VOTING_BEATS) > 0
        # An ectopic beat that plainly points the other way is timed by its own peak.
        return np.where(np.where(np.abs(self.lean) > 0.3, self.lean > 0, upward), self.top_s, self.bottom_s)


def measure(samples: Signal, fs_hz: float, peaks: NDArray[np.intp], start_s: float) -> Marks:
    ecg = band_pass(resample(samples, fs_hz, _FS_HZ, _BAND_HZ[1]), _FS_HZ, _BAND_HZ[0])
    ecg /= max(np.abs(ecg).max(), 1e-30)
    centres = np.minimum(np.round(peaks * (_FS_HZ / fs_hz)).astype(np.intp), len(ecg) - 1)
    around = snippets(ecg, centres, _SEARCH + 1, _SEARCH + 1)
    (top, rise), (bottom, fall) = _summits(around), _summits(-around)
    slopes = np.diff(around)
    steepest = np.abs(slopes).max(axis=1) + 1e-9
    usual = _usual(steepest)
    return Marks(
        top_s=start_s + (centres + top) / _FS_HZ,
        bottom_s=start_s + (centres + bottom) / _FS_HZ,
        lean=(rise - fall) / (np.abs(rise) + np.abs(fall) + 1e-9),
        clarity=np.minimum(steepest, usual) / (_slope_between(ecg, centres) + 1e-6),
        excess=steepest / usual,
        likeness=_likeness(ecg, centres + np.where(rise > fall, top, bottom)),
        sharpness=np.abs(np.diff(slopes)).max(axis=1) / steepest,
    )


def distinct(times_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    """False for a peak that is the same complex as the one before it."""
    return np.diff(times_s, prepend=-np.inf) >= _CLOSEST_S


def running_mean(values: NDArray[Any], each_side: int) -> NDArray[np.float64]:
    """The window keeps its size at the ends, by sliding inward."""
    if not (size := min(2 * each_side + 1, len(values))):
        return np.empty(0)
    totals = np.zeros(len(values) + 1)
    np.cumsum(values, dtype=np.float64, out=totals[1:])
    totals = totals[size:] - totals[:-size]
    totals /= size
    before = min(each_side, size - 1)
    return np.pad(totals, (before, size - 1 - before), "edge")


def _summits(rows: Signal) -> tuple[NDArray[np.float64], Signal]:
    """Each row's highest point: its offset from the middle, by a parabola through three samples, and height."""
    at = rows[:, 1:-1].argmax(axis=1) + 1
    before, height, after = (rows[np.arange(len(rows)), at + step] for step in (-1, 0, 1))
    shift = np.clip((after - before) / np.maximum(2 * (2 * height - before - after), 1e-12), -0.5, 0.5)
    return at - rows.shape[1] // 2 + shift, height + shift.astype(np.float32) * (after - before) / 4


def _usual(values: Signal) -> Signal:
    """The lower third of the values nearby, since artefacts may be the larger half of them."""
    if not len(values):
        return values
    return np.sort(sliding_window_view(np.pad(values, 10, "symmetric"), 21))[:, 7]


def _slope_between(ecg: Signal, centres: NDArray[np.intp]) -> Signal:
    """Root mean square over the intervals on both sides of each beat, less the complexes themselves."""
    energy = np.square(np.diff(ecg, append=ecg[-1]))
    outside = np.ones(len(ecg), np.float32)
    outside[np.clip(centres[:, None] + np.arange(-_QRS, _QRS), 0, len(ecg) - 1)] = 0
    starts = np.concatenate([[0], centres])
    total, count = (np.add.reduceat(values, starts) for values in (energy * outside, outside))
    slope: Signal = np.sqrt((total[:-1] + total[1:]) / np.maximum(count[:-1] + count[1:], 1))
    return slope


def _likeness(ecg: Signal, centres: NDArray[np.float64]) -> Signal:
    whole = np.floor(centres).astype(np.intp)
    rows = snippets(ecg, whole, _SHAPE, _SHAPE + 1)
    shapes = rows[:, :-1] + (centres - whole).astype(np.float32)[:, None] * np.diff(rows)
    shapes /= np.sqrt(np.einsum("ij,ij->i", shapes, shapes))[:, None] + 1e-12
    best = np.zeros(len(shapes), np.float32)
    for lag in range(1, _NEIGHBOURS + 1):
        correlation = np.einsum("ij,ij->i", shapes[lag:], shapes[:-lag])
        np.maximum(best[lag:], correlation, out=best[lag:])
        np.maximum(best[:-lag], correlation, out=best[:-lag])
    return best
