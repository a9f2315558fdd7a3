"""Approximate entropy (Pincus 1991), sample entropy (Richman and Moorman 2000), multiscale (Costa 2002)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from auricle.signal.hrv.template_matches import count_neighbours


@dataclass(frozen=True)
class Entropies:
    """Two measures of irregularity, in nats.

    Attributes:
        approximate: None when there are too few templates.
        sample: None also when no templates match.
    """

    approximate: float | None = None
    sample: float | None = None


def entropies(series: ArrayLike, dimension: int = 2, tolerance_sd: float = 0.2) -> Entropies:
    """Measure approximate and sample entropy, exactly, from one count.

    Args:
        series: Values in order; NaN is a gap.
        dimension: The length of a template.
        tolerance_sd: How far matching values may differ, in standard deviations of the series.

    Returns:
        Both entropies.
    """
    values = np.asarray(series, dtype=np.float64)
    return _entropies(values, dimension, tolerance_sd * _deviation(values))


def multiscale_entropy(
    series: ArrayLike, scales: Iterable[int], dimension: int = 2, tolerance_sd: float = 0.2
) -> list[float | None]:
    """Measure the sample entropy of a series at coarser and coarser scales.

    Args:
        series: Values in order; NaN is a gap.
        scales: How many successive values are averaged at each scale.
        dimension: The length of a template.
        tolerance_sd: How far matching values may differ, in standard deviations of the series itself.

    Returns:
        The entropy at each scale in nats; None where undefined.
    """
    values = np.asarray(series, dtype=np.float64)
    tolerance = tolerance_sd * _deviation(values)
    return [_entropies(_coarse_grained(values, scale), dimension, tolerance).sample for scale in scales]


def _deviation(values: NDArray[np.float64]) -> float:
    known = values[np.isfinite(values)]
    return float(known.std(ddof=1)) if len(known) > 1 else 0.0


def _coarse_grained(values: NDArray[np.float64], scale: int) -> NDArray[np.float64]:
    # A gap inside a group makes its mean NaN, so the gap remains one.
    groups = values[: len(values) // scale * scale].reshape(-1, scale)
    return sum(groups.T, np.zeros(len(groups))) / scale


def _entropies(values: NDArray[np.float64], dimension: int, tolerance: float) -> Entropies:
    if dimension < 1 or tolerance < 0:
        raise ValueError("the dimension must be at least 1, and the tolerance not negative")
    if len(values) < dimension + 2:
        return Entropies()
    values = np.append(values, np.nan)
    known = np.isfinite(values)
    starts = np.flatnonzero(sliding_window_view(known, len(known) - dimension + 1).all(axis=0)).astype(
        np.int32
    )
    goes_on = known[starts + dimension]
    if (size := int(goes_on.sum())) < 2:
        return Entropies()
    short, long = count_neighbours(values, starts, dimension, tolerance)
    long = long[goes_on]
    approximate = abs(float(np.log(short / len(short)).mean() - np.log(long / size).mean()))

    # Sample entropy leaves out self-matches, and the templates that end at a gap or with the series.
    ends = values[starts[~goes_on, None] + np.arange(dimension + 1)].ravel()
    among_ends = count_neighbours(ends, np.arange(0, len(ends), dimension + 1), dimension, tolerance)[0].sum()
    short_pairs = short[goes_on].sum() - (short[~goes_on].sum() - among_ends) - size
    long_pairs = long.sum() - size
    return Entropies(approximate, math.log(short_pairs / long_pairs) if long_pairs else None)
