"""All indices of one series of intervals, in which NaN is a gap."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from auricle.api import Indices
from auricle.api.series import Band, band_powers, dfa_slope, entropies, multiscale_entropy
from auricle.api.signal import in_parallel
from auricle.plugins.hrv.variability import distribution, successive_differences
from auricle.plugins.hrv.variability.distribution import MIN_FOR_SHAPE, Floats

# The least lengths for LF and HF are the Task Force's (1996); that for VLF admits its five-minute recording.
_BANDS = {
    "VLF": Band(0.0033, 0.04, min_s=240),
    "LF": Band(0.04, 0.15, min_s=120),
    "HF": Band(0.15, 0.4, min_s=60),
    "VHF": Band(0.4, 0.5, min_s=60),
}
_MSE_SCALES = range(2, 6)


def measure(times_s: Floats, rr_ms: Floats) -> dict[str, float | None]:
    """`times_s` holds the end of each interval."""
    size = np.isfinite(rr_ms).sum()
    scales = _MSE_SCALES if size >= MIN_FOR_SHAPE * _MSE_SCALES[-1] else ()
    groups: list[Callable[[], Indices]] = [
        lambda: distribution.indices(rr_ms[np.isfinite(rr_ms)]),
        lambda: successive_differences.indices(rr_ms),
        lambda: _spectrum(times_s, rr_ms),
        lambda: _entropies(rr_ms) if size >= MIN_FOR_SHAPE else dict.fromkeys(("ApEn", "SampEn", "MSEn")),
        *(partial(_entropy_at, rr_ms, scale) for scale in scales),
        lambda: {"DFA_alpha1": dfa_slope(rr_ms, 4, 16), "DFA_alpha2": dfa_slope(rr_ms, 16, 64)},
    ]
    values = {name: value for group in in_parallel(_quietly, groups) for name, value in group.items()}
    if scales:
        curve = np.array([values["SampEn"], *(values.pop(f"MSE{scale}") for scale in scales)], dtype=float)
        values["MSEn"] = float(np.trapezoid(curve)) / len(curve)
    return {name: float(v) if v is not None and math.isfinite(v) else None for name, v in values.items()}


def _quietly(group: Callable[[], Indices]) -> Indices:
    """Whatever divides by zero is undefined, and becomes None."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return group()


def _spectrum(times_s: Floats, rr_ms: Floats) -> dict[str, float]:
    powers = np.array(band_powers(times_s, rr_ms, list(_BANDS.values())), dtype=float)
    bands, total = dict(zip(_BANDS, powers, strict=True)), powers.sum()
    low, high = bands["LF"], bands["HF"]
    return {**bands, "TP": total, "LFn": low / total, "HFn": high / total, "LFHF": low / high}


def _entropies(rr_ms: Floats) -> Indices:
    found = entropies(rr_ms)
    return {"ApEn": found.approximate, "SampEn": found.sample, "MSEn": None}


def _entropy_at(rr_ms: Floats, scale: int) -> Indices:
    return {f"MSE{scale}": multiscale_entropy(rr_ms, [scale])[0]}
