"""Samples that stay in their file until a slice is asked for, so that memory is flat at any length.

A memory map would be shorter, but its pages count as the process's memory once they are touched.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auricle.api import InputError
from auricle.api.readers import Samples

Integers = NDArray[np.integer[Any]]

# Encodings are numpy's names for whole bytes, and these two for packed integers.
PACKED_12, PACKED_24 = "packed 12", "packed 24"
_BLOCK_VALUES = 2**17  # small enough to stay in the processor's cache


def bits_of(encoding: str) -> int:
    return {PACKED_12: 12, PACKED_24: 24}.get(encoding) or 8 * np.dtype(encoding).itemsize


@dataclass(frozen=True, kw_only=True)
class Frames:
    """A file of frames, each with `width` integers of several channels side by side."""

    path: Path
    offset_bytes: int
    encoding: str
    width: int

    def count(self) -> int:
        """How many whole frames the file holds."""
        size = max(self.path.stat().st_size - self.offset_bytes, 0)
        return size * 8 // bits_of(self.encoding) // self.width

    def read(self, start: int, stop: int) -> Integers:
        """A row for each frame."""
        first, count, bits = start * self.width, (stop - start) * self.width, bits_of(self.encoding)
        spare = first % 2 if self.encoding == PACKED_12 else 0  # values come in pairs
        size = -(-(count + spare) * bits // 8)
        try:
            with self.path.open("rb") as file:
                file.seek(self.offset_bytes + (first - spare) * bits // 8)
                content = file.read(size)
        except OSError as error:
            raise InputError(f"{self.path.name} cannot be read: {error.strerror}") from None
        if len(content) < size:
            raise InputError(f"{self.path.name} became shorter while it was being read")
        return _decode(content, self.encoding)[spare : spare + count].reshape(-1, self.width)


def _decode(content: bytes, encoding: str) -> Integers:
    if encoding == PACKED_24:
        return np.asarray(np.ndarray(len(content) // 3, "<i4", b"\0" + content, strides=3) >> 8)
    if encoding != PACKED_12:
        return np.frombuffer(content, encoding)
    # The middle byte of three holds the high four bits of both values.
    pairs, padded = -(-len(content) // 3), content + b"\0\0"
    first, second = (np.ndarray(pairs, "<i2", padded, offset, strides=3).copy() for offset in (0, 1))
    values = np.empty((pairs, 2), np.int16)
    values[:, 0] = (first << 4) >> 4
    values[:, 1] = ((second << 8) >> 4) & -256 | (second >> 8) & 255
    return values.ravel()


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredSamples:
    """One channel of `frames`: (integer - baseline) / gain."""

    frames: Any  # Frames, or anything else with its `width` and `read`
    column: int
    per_frame: int
    length: int
    skipped: int = 0  # samples before the first one
    baseline: float
    gain: float
    missing: int | None = None  # the integer that stands for no sample

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: slice, /) -> NDArray[np.float32]:
        start, stop, _ = index.indices(self.length)
        samples = np.empty(max(stop - start, 0), np.float32)
        step = max(_BLOCK_VALUES // self.frames.width, 1) * self.per_frame
        for at in range(0, len(samples), step):
            part = samples[at : at + step]
            frame, spare = divmod(self.skipped + start + at, self.per_frame)
            rows = self.frames.read(frame, frame - (spare + len(part)) // -self.per_frame)
            stored = rows[:, self.column : self.column + self.per_frame].ravel()[spare : spare + len(part)]
            if stored.itemsize <= 2:  # exact in single precision, and quickest in place
                part[:] = stored
                part -= self.baseline
                part /= self.gain
            else:
                np.divide(np.subtract(stored, self.baseline, dtype=np.float64), self.gain, out=part)
            if self.missing is not None and stored.min() <= self.missing:
                part[stored == self.missing] = np.nan
        return samples


@dataclass(frozen=True, eq=False)
class Pieces:
    """Stretches of samples, each from its place in `starts`, with NaN between them."""

    starts: Sequence[int]
    pieces: Sequence[Samples]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: slice, /) -> NDArray[np.float32]:
        start, stop, _ = index.indices(self.length)
        samples = np.full(max(stop - start, 0), np.nan, np.float32)
        for number in range(max(bisect_right(self.starts, start) - 1, 0), bisect_right(self.starts, stop)):
            at, piece = self.starts[number], self.pieces[number]
            low, high = max(start, at), min(stop, at + len(piece))
            if low < high:
                samples[low - start : high - start] = piece[low - at : high - at]
        return samples


def is_usable_scale(baseline: float, gain: float) -> bool:
    """Whether every stored integer gives a finite sample."""
    return abs(baseline) < 1e15 and 1e-15 < abs(gain) < 1e15


def cut_short(found_s: float, stated_s: float) -> str:
    return f"The file is truncated: {found_s:,.1f} s of the {stated_s:,.1f} s that it states were read."
