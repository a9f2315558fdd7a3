"""Filtering, resampling and chunking with numpy alone, since importing scipy.signal takes a second."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from auricle.core.model.recording import Lead
from auricle.core.model.spans import Span, split

Signal = NDArray[np.float32]

_OUTPUTS_PER_BLOCK = 32


@dataclass(frozen=True, kw_only=True, eq=False)
class Chunk:
    """A piece of a lead, with a margin on each side.

    Attributes:
        samples: In the lead's unit, margins included; NaN where missing.
        start_s: The time of the first sample, in seconds from the start of the recording.
        own: The piece without its margins. Keep only the results that lie in it.
    """

    samples: Signal
    start_s: float
    own: Span

    @classmethod
    def of(cls, lead: Lead, own: Span, margin_s: float) -> "Chunk":
        """Read the span `own` of a lead, and `margin_s` seconds on each side."""
        first_s = round(max(own.start_s - margin_s, 0) * lead.fs_hz) / lead.fs_hz
        return cls(samples=lead.window(first_s, own.end_s + margin_s), start_s=first_s, own=own)

    def owns(self, times_s: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tell which of `times_s`, in seconds from the start of the recording, are this chunk's to report."""
        return (times_s >= self.own.start_s) & (times_s < self.own.end_s)


def chunks(lead: Lead, length_s: float, margin_s: float, within: Span | None = None) -> Iterator[Chunk]:
    """Read a lead in overlapping pieces, so that memory does not grow with its length.

    Args:
        lead: The lead to read.
        length_s: The length of a piece in seconds, without its margins.
        margin_s: The seconds added on each side.
        within: The part to read; by default, all.

    Returns:
        The pieces in order of time.
    """
    for own in split(within or Span(0, lead.duration_s), length_s):
        yield Chunk.of(lead, own, margin_s)


def fill_gaps(samples: Signal) -> Signal:
    """Draw a straight line across each missing stretch.

    Args:
        samples: NaN where missing.

    Returns:
        Samples without NaN; zeros when all are missing.
    """
    present = np.isfinite(samples)
    if present.all():
        return samples
    if not present.any():
        return np.zeros_like(samples)
    filled, missing, known = samples.copy(), np.flatnonzero(~present), np.flatnonzero(present)
    filled[missing] = np.interp(missing, known, samples[known])
    return filled


def resample(samples: Signal, fs_hz: float, to_hz: float, high_hz: float = math.inf) -> Signal:
    """Change a signal's sampling rate.

    Args:
        samples: Without NaN.
        fs_hz: Their rate in Hz.
        to_hz: The new rate in Hz.
        high_hz: Also remove what lies above this frequency.

    Returns:
        The signal, whose sample i is at i / to_hz seconds.
    """
    high_hz = min(high_hz, 0.4 * to_hz, 0.4 * fs_hz)
    ratio = _simple_ratio(to_hz / fs_hz)
    if math.isclose(ratio, to_hz / fs_hz, rel_tol=1e-9):
        return _low_pass(samples, high_hz / fs_hz, ratio.numerator, ratio.denominator)
    # At an odd rate: filter onto a grid so fine that straight lines between its points will do.
    up = math.ceil(12 * high_hz / fs_hz)
    fine = _low_pass(samples, high_hz / fs_hz, up, 1)
    at = np.arange(math.ceil(len(samples) * to_hz / fs_hz)) * (up * fs_hz / to_hz)
    return np.interp(at, np.arange(len(fine)), fine).astype(np.float32) if len(fine) else fine


def band_pass(samples: Signal, fs_hz: float, low_hz: float = 0.0, high_hz: float = math.inf) -> Signal:
    """Filter a signal without delay. The gain is a half at each edge.

    Args:
        samples: Without NaN.
        fs_hz: Their rate in Hz.
        low_hz: The lower edge; leave it out for a low pass.
        high_hz: The upper edge; leave it out for a high pass.

    Returns:
        As many samples.
    """
    if high_hz < fs_hz / 2:
        samples = _low_pass(samples, high_hz / fs_hz, 1, 1)
    # A gentle slope, because a steep one rings after each QRS complex.
    return samples - _low_pass(samples, low_hz / fs_hz, 1, 1, gentle=True) if low_hz else samples


def snippets(samples: Signal, centres: NDArray[np.integer[Any]], before: int, after: int) -> Signal:
    """Cut out the samples around each beat.

    Args:
        samples: The signal.
        centres: Sample numbers.
        before: How many samples to take before each centre.
        after: How many after it.

    Returns:
        A row of `before + 1 + after` samples for each centre, with zeros past the signal's ends.
    """
    padded = np.concatenate([np.zeros(before, np.float32), samples, np.zeros(after + 1, np.float32)])
    rows: Signal = sliding_window_view(padded, before + 1 + after)[np.clip(centres, 0, len(samples))]
    return rows


@lru_cache(maxsize=32)
def _simple_ratio(ratio: float) -> Fraction:
    return Fraction(ratio).limit_denominator(512)


def _low_pass(samples: Signal, cutoff: float, up: int, down: int, gentle: bool = False) -> Signal:
    """A polyphase filter as one matrix product, which is several times faster than a convolution."""
    if not len(samples):
        return samples
    matrix, step, reach = _filter_matrix(cutoff, up, down, gentle)
    blocks = -(-len(samples) // step)
    padded = np.empty(blocks * step + 2 * reach, np.float32)
    # Without its offset, a signal keeps its precision and a constant stays exactly constant.
    level = np.float32(samples[len(samples) // 2])
    np.subtract(samples, level, out=padded[reach : reach + len(samples)])
    padded[:reach], padded[reach + len(samples) :] = samples[0] - level, samples[-1] - level
    # A view made by hand, since `sliding_window_view` takes longer than filtering a short strip.
    rows = np.ndarray((blocks, len(matrix)), np.float32, padded, strides=(4 * step, 4)).copy()
    filtered: Signal = (rows @ matrix).ravel()[: -(-len(samples) * up // down)]
    filtered += level
    return filtered


@lru_cache(maxsize=32)
def _filter_matrix(cutoff: float, up: int, down: int, gentle: bool) -> tuple[Signal, int, int]:
    """Weights from a block of inputs to its outputs, the block's step, and its reach on each side."""
    half_width = (0.5 if gentle else 3.0) / cutoff
    reach = math.ceil(half_width)
    repeats = max(-(-_OUTPUTS_PER_BLOCK // up), min(reach, 256) // down)
    step = repeats * down
    lag = np.arange(-reach, step + reach)[:, None] - np.arange(repeats * up) * down / up
    angle = np.pi * np.clip(lag / half_width, -1, 1)
    if gentle:
        weights = 1 + np.cos(angle)
    else:
        weights = np.sinc(2 * cutoff * lag) * (0.42 + 0.5 * np.cos(angle) + 0.08 * np.cos(2 * angle))
    weights[np.abs(lag) >= half_width] = 0
    return (weights / weights.sum(axis=0)).astype(np.float32), step, reach
