"""A strip as another lead, recorder or moment might have shown it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from auricle.api import Lead
from auricle.api.signal import band_pass, fill_gaps, resample
from auricle.evaluation.datasets.rhythm_labels import noise

Signal = NDArray[np.float32]

_FS_HZ = 200


def disguised(
    rng: Generator,
    lead: Lead,
    beat_times_s: NDArray[np.float64],
    noises: Sequence[Signal],
    *,
    slower: float,
    has_af: bool,
    loud: bool,
) -> Lead:
    """The same beats, `slower` times as slow, with other waves and with noise."""
    samples: NDArray[np.floating] = band_pass(
        resample(fill_gaps(lead.window()), lead.fs_hz, _FS_HZ), _FS_HZ, low_hz=0.6
    )
    times_s = np.arange(len(samples)) / _FS_HZ
    beats = np.minimum((beat_times_s * _FS_HZ).astype(int), len(samples) - 1)
    size = float(np.median([np.ptp(samples[max(beat - 15, 0) : beat + 15]) for beat in beats]))

    if rng.random() < 0.7:
        # Leads differ in how large the QRS and the T wave are beside the P wave, and in their signs.
        nearest = np.searchsorted((beat_times_s[1:] + beat_times_s[:-1]) / 2, times_s)
        since_s = times_s - beat_times_s[nearest]
        qrs_gain = np.exp(rng.normal(-0.1, 0.3)) * rng.choice([1, 1, -1])
        qrs = np.interp(np.abs(since_s), [0.05, 0.09], [1, 0])
        t_wave = np.interp(since_s, [0.09, 0.15, 0.25, 0.32], [0, 1, 1, 0])
        biphasic = rng.normal(0, 1.5) * np.gradient(samples)
        baseline = np.median(samples)
        samples = (samples - baseline) * (
            1 + (qrs_gain - 1) * qrs + rng.normal(0, 0.5) * t_wave
        ) + biphasic * qrs
        size *= abs(qrs_gain)
    if has_af and rng.random() < 0.5:
        samples = samples + size * rng.uniform(0.005, 0.06) * _f_waves(rng, len(samples))
    if loud or rng.random() < 0.6:
        loudness = np.exp(rng.uniform(*np.log((0.12, 0.8) if loud else (0.005, 0.1))))
        samples = samples + size * loudness * _noise(rng, len(samples), noises)
    return replace(lead, fs_hz=round(_FS_HZ / slower), samples=samples.astype(np.float32))


def slowing(rng: Generator) -> float:
    """A factor near 1 that leaves a whole sampling rate, which keeps resampling quick."""
    return _FS_HZ / (4 * round(_FS_HZ / float(np.exp(rng.normal(0, 0.06))) / 4))


def heartless(rng: Generator, lead: Lead, noises: Sequence[Signal]) -> Lead:
    """Noise alone, as from an electrode that has come off."""
    return replace(lead, fs_hz=_FS_HZ, samples=_noise(rng, round(lead.duration_s * _FS_HZ), noises))


def recorded_noises(data_dir: Path) -> list[Signal]:
    """NSTDB's electrode motion, muscle noise and wander, less their last ten minutes, which are left for tests."""
    return [
        band_pass(resample(row[: round(1200 * fs_hz)], fs_hz, _FS_HZ), _FS_HZ, low_hz=0.3)
        for rows, fs_hz in noise(data_dir).values()
        for row in rows
    ]


def _noise(rng: Generator, count: int, noises: Sequence[Signal]) -> Signal:
    """Recorded or simulated, steady or in bursts, of about unit size at its worst."""
    if noises and rng.random() < 0.5:
        recorded = noises[int(rng.integers(len(noises)))]
        samples = recorded.take(rng.integers(len(recorded)) + np.arange(count), mode="wrap")
    else:
        low_hz, high_hz = ((0.3, 2), (1, 6), (1, 15), (3, 25), (10, 80))[rng.integers(5)]
        samples = band_pass(rng.standard_normal(count, np.float32), _FS_HZ, low_hz, high_hz)
    knots = rng.normal(0, rng.uniform(0, 1.5), int(count / _FS_HZ / rng.uniform(0.3, 3)) + 2)
    loudness = np.exp(np.interp(np.linspace(0, len(knots) - 1, count), np.arange(len(knots)), knots))
    return np.asarray(samples / samples.std() * loudness / np.quantile(loudness, 0.9), np.float32)


def _f_waves(rng: Generator, count: int) -> NDArray[np.float64]:
    """A sawtooth of wandering rate and size, as V1 and the inferior leads show it."""
    knots = np.linspace(0, count, count // 60 + 2)
    rate, size = (np.interp(np.arange(count), knots, rng.normal(size=len(knots))) for _ in range(2))
    phase = 2 * np.pi * np.cumsum(rng.uniform(4.5, 8) * (1 + 0.12 * rate)) / _FS_HZ
    return np.asarray((1 + 0.35 * size) * (np.sin(phase) + rng.uniform(-0.4, 0.4) * np.sin(2 * phase)))
