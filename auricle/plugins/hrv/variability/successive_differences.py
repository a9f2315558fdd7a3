"""The indices made from successive intervals. NaN is a gap, which no pair or segment spans."""

import numpy as np
from numpy.typing import NDArray

from auricle.plugins.hrv.variability.distribution import Floats


def indices(rr_ms: Floats) -> dict[str, float]:
    """NaN where undefined."""
    # Rounding keeps a change of exactly 0, 20 or 50 ms from falling to either side by chance.
    changes = np.round(np.diff(rr_ms), 4)
    paired = np.isfinite(changes)
    first, second = rr_ms[:-1][paired], rr_ms[1:][paired]
    if len(first) < 2:
        first = second = np.full(2, np.nan)
    large, signs = _large_changes(abs(changes[paired])), np.sign(changes).astype(np.float32)
    del changes
    return {
        **_differences(second - first, float(np.nanmean(rr_ms))),
        **large,
        **_poincare(first, second),
        **_asymmetry(first, second),
        **_fragmentation(signs),
        **capacities(rr_ms),
    }


def capacities(rr_ms: Floats) -> dict[str, float]:
    """Phase-rectified signal averaging (Bauer 2006), with every longer or shorter interval an anchor."""
    contrasts = (rr_ms[2:-1] + rr_ms[3:] - rr_ms[1:-2] - rr_ms[:-3]) / 4
    whole = np.isfinite(contrasts)
    changes, contrasts = np.round(rr_ms[2:-1] - rr_ms[1:-2], 4)[whole], contrasts[whole]
    return {"AC": _mean(contrasts[changes < 0]), "DC": _mean(contrasts[changes > 0])}


def _mean(values: NDArray[np.floating | np.integer | np.bool_]) -> float:
    return float(np.mean(values)) if len(values) else np.nan


def _differences(changes: Floats, mean_ms: float) -> dict[str, float]:
    rmssd = np.sqrt((changes**2).mean())
    return {"RMSSD": rmssd, "SDSD": changes.std(ddof=1), "CVSD": rmssd / mean_ms}


def _large_changes(sizes_ms: Floats) -> dict[str, float]:
    over_50, over_20 = ((sizes_ms > limit).sum() if len(sizes_ms) > 1 else np.nan for limit in (50, 20))
    intervals = len(sizes_ms) + 1
    return {"NN50": over_50, "pNN50": 100 * over_50 / intervals, "pNN20": 100 * over_20 / intervals}


def _poincare(first: Floats, second: Floats) -> dict[str, float]:
    # Measured from its first value, a constant has a deviation of exactly zero.
    sd1, sd2 = ((axis - axis[0]).std(ddof=1) / np.sqrt(2) for axis in (second - first, second + first))
    return {
        "SD1": sd1,
        "SD2": sd2,
        "SD1SD2": sd1 / sd2,
        "S": np.pi * sd1 * sd2,
        "CSI": sd2 / sd1,
        "CVI": np.log10(16 * sd1 * sd2),
        "CSI_Modified": 4 * sd2**2 / sd1,
    }


def _asymmetry(first: Floats, second: Floats) -> dict[str, float]:
    """Points above the Poincaré plot's diagonal are decelerations (d), those below accelerations (a)."""
    signs = np.sign(np.round(second - first, 4)).astype(np.float32)
    slower, faster, level = signs > 0, signs < 0, signs == 0

    def by_side(values: Floats) -> Floats:
        return np.array([values[side].sum() for side in (slower, faster)])

    def percent_slower(values: Floats) -> float:
        sums = by_side(values)
        return float(100 * sums[0] / sums.sum())

    def angles() -> Floats:
        return np.abs(np.pi / 4 - np.arctan(second / first))

    values = {
        "GI": percent_slower(abs(second - first)),
        "SI": percent_slower(angles()),
        "AI": percent_slower(angles() * (first**2 + second**2)),
        "PI": 100 * faster.sum() / (~level).sum() if np.isfinite(signs).all() else np.nan,
    }
    short = by_side((second - first) ** 2) / 2 / (len(first) - 1)
    along = first + second - (first[0] + second[0])
    along = (along - along.mean()) ** 2 / 2
    long = (by_side(along) + along[level].sum() / 2) / (len(first) - 1)
    if np.isnan(signs).any():
        short = long = np.full(2, np.nan)
    for deviation, share, variances in (
        ("SD1", "C1", short),
        ("SD2", "C2", long),
        ("SDNN", "C", (short + long) / 2),
    ):
        for side, variance in zip("da", variances, strict=True):
            values |= {deviation + side: np.sqrt(variance), share + side: variance / variances.sum()}
    return values


def _fragmentation(signs: NDArray[np.float32]) -> dict[str, float]:
    inflections = abs(np.diff(signs)) > 0
    segments = np.concatenate([_run_lengths(signs > 0), _run_lengths(signs < 0)])
    changes = np.isfinite(signs).sum()
    return {
        "PIP": inflections.sum() / (changes + 1) if changes > 1 else np.nan,
        "IALS": 1 / _mean(segments),
        "PSS": segments[segments < 3].sum() / segments.sum(),
        "PAS": _mean(_run_lengths(inflections) >= 4),
    }


def _run_lengths(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    return np.diff(np.flatnonzero(np.diff(mask, prepend=False, append=False)))[::2]
