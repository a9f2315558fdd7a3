"""Normal-to-normal intervals, told from ectopic and misplaced beats by their timing alone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from auricle.core.model.beats import Beats

# A beat is premature when its interval drops by five times the usual change, within these shares. Following
# the usual change spares the deep sinus arrhythmia of the young, and catches slight prematurity in the old.
_USUAL_CHANGES = 5
_LEAST_DROP, _SURE_DROP = 0.1, 0.2
# Further than this from the usual interval, a beat was missed or invented, or the heart paused.
_OUTLIER_SHARE = 0.3
_BLOCK = 2**14  # windows sorted at once


def normal_intervals(beats: Beats) -> NDArray[np.float64]:
    """Keep the intervals whose timing is that of normal beats.

    Args:
        beats: Of sinus rhythm.

    Returns:
        `beats.rr_ms` in milliseconds, with NaN also for each interval that an abnormal beat begins or ends.
    """
    rr_ms = beats.rr_ms.copy()
    previous_ms = np.append(np.nan, rr_ms)[:-1]
    usual_ms = _running_median(rr_ms, 11)
    drop = _USUAL_CHANGES * _running_median(abs(rr_ms - previous_ms), 31, step=4) / usual_ms
    np.fmax(np.minimum(drop, _SURE_DROP, out=drop), _LEAST_DROP, out=drop)
    premature = rr_ms < np.subtract(1, drop, out=drop) * np.fmin(usual_ms, previous_ms, out=previous_ms)
    del drop, previous_ms
    pause = np.append(False, premature)[:-1]
    rr_ms[premature | pause | (abs(rr_ms / usual_ms - 1) > _OUTLIER_SHARE)] = np.nan
    return rr_ms


def _running_median(values: NDArray[np.float64], width: int, step: int = 1) -> NDArray[np.float64]:
    """Taken at every `step`th known value, and NaN where the value is."""
    known, medians = np.isfinite(values), np.full(len(values), np.nan)
    if known.any():
        padded = np.pad(values[known].astype(np.float32), width // 2, "reflect")
        windows = sliding_window_view(padded, width)[::step]
        blocks = np.array_split(windows, len(windows) // _BLOCK + 1)
        middles = np.concatenate([np.sort(block)[:, width // 2].copy() for block in blocks])
        medians[known] = middles.repeat(step)[: known.sum()]
    return medians
