import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from auricle.api.series import Band, band_powers, dfa_fluctuations, dfa_slope, entropies, multiscale_entropy
from auricle.signal.hrv import template_matches


def by_definition(series, dimension, tolerance):
    def counts(templates):
        return (abs(templates[:, None] - templates).max(axis=2) <= tolerance).sum(axis=1)

    short, long = (sliding_window_view(series, size) for size in (dimension, dimension + 1))
    short, long = (templates[np.isfinite(templates).all(axis=1)] for templates in (short, long))
    approximate = abs(np.log(counts(short) / len(short)).mean() - np.log(counts(long) / len(long)).mean())
    pairs = [(counts(templates) - 1).sum() for templates in (long[:, :-1], long)]
    return approximate, np.log(pairs[0] / pairs[1]) if pairs[1] else None


@given(
    seed=st.integers(0, 1000),
    dimension=st.integers(1, 4),
    tolerance_sd=st.sampled_from([0, 0.1, 0.2, 0.7, 9]),
    grid_ms=st.sampled_from([1e-6, 1, 7.8125, 40]),
    gaps=st.sampled_from([0, 0.05]),
    paced=st.sampled_from([0, 150]),
    slab=st.sampled_from([5, 40, 768]),
)
def test_entropies_are_exact(seed, dimension, tolerance_sd, grid_ms, gaps, paced, slab):
    rng = np.random.default_rng(seed)
    series = np.round((800 + rng.normal(0, 20, 300) + rng.normal(0, 8, 300).cumsum()) / grid_ms) * grid_ms
    series[:paced] = 800
    series[rng.random(300) < gaps] = np.nan
    with pytest.MonkeyPatch.context() as patch:
        # Small limits take a short series down the paths of a long one.
        patch.setattr(template_matches, "_SLAB_TEMPLATES", slab)
        patch.setattr(template_matches, "_MAX_WORDS", slab)
        patch.setattr(template_matches, "_MAX_TEMPLATES", 8 * slab)
        patch.setattr(template_matches, "_MAX_CELLS", 2**16)
        found = entropies(series, dimension, tolerance_sd)
    expected = by_definition(series, dimension, tolerance_sd * np.nanstd(series, ddof=1))
    assert (found.approximate, found.sample) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("series", [[], [800], [800, 810, 790], [np.nan] * 30, [800, np.nan] * 30])
def test_too_little_is_none(series):
    assert entropies(series).sample is dfa_slope(series, 4, 16) is None
    assert multiscale_entropy(series, [1, 5]) == [None, None]
    times_s = np.arange(len(series)) * 0.8
    assert band_powers(times_s, np.array(series, dtype=float), [Band(0.15, 0.4, 60)]) == [None]


def test_dfa_knows_white_from_brown_noise():
    white = np.random.default_rng(0).normal(size=20_000)
    assert dfa_slope(white, 16, 64) == pytest.approx(0.5, abs=0.04)
    assert dfa_slope(white.cumsum(), 16, 64) == pytest.approx(1.5, abs=0.04)


def test_no_box_spans_a_gap():
    first, second = np.random.default_rng(0).normal(size=(2, 300))
    level, stepped = ([*first, np.nan, *(second + step)] for step in (0, 500))
    assert dfa_fluctuations(stepped, [5, 40]) == pytest.approx(dfa_fluctuations(level, [5, 40]))


def test_a_sine_has_half_its_squared_amplitude_in_its_band():
    times_s = [0.0]
    while times_s[-1] < 1500:
        phase = 2 * np.pi * times_s[-1]
        times_s.append(times_s[-1] + 0.8 + 0.03 * np.sin(0.1 * phase) + 0.02 * np.sin(0.25 * phase))
    ends_s, rr_ms = np.array(times_s[1:]), np.diff(times_s) * 1000
    bands = [Band(0.04, 0.15, 120), Band(0.15, 0.4, 60)]
    assert band_powers(ends_s, rr_ms, bands) == pytest.approx([450, 200], rel=0.03)

    # Single beats are bridged. A long hole is not, so the other level beyond it adds no power.
    rr_ms[::97], rr_ms[900:1000] = np.nan, np.nan
    rr_ms[1000:] += 300
    assert band_powers(ends_s, rr_ms, bands) == pytest.approx([450, 200], rel=0.05)
