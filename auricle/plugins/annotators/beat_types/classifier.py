"""Type the beats of a recording, a chunk at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from auricle.api import Beats, Lead, Model, pack_arrays
from auricle.api.signal import in_parallel
from auricle.plugins.annotators.beat_types.decision import decided
from auricle.plugins.annotators.beat_types.features import Families, families, first_look, second_look
from auricle.plugins.annotators.beat_types.network import CLASSES, Weights, logits, softmax
from auricle.plugins.annotators.beat_types.waves import Floats, cut

_CHUNK_S, _MARGIN_S = 1200.0, 30.0
_MIN_FS_HZ = 50.0
_FEWEST_BEATS = 3
_NO_BEAT = np.array([name == "X" for name in CLASSES], np.float32)


@dataclass(frozen=True, kw_only=True, eq=False)
class Networks:
    """The first network finds the patient's normal beat, and the second types each beat against it."""

    first: Weights
    second: Weights

    @classmethod
    def of(cls, model: Model) -> "Networks":
        return cls(first=model.arrays("first.npz"), second=model.arrays("second.npz"))

    def to_files(self) -> dict[str, bytes]:
        return {"first.npz": pack_arrays(**self.first), "second.npz": pack_arrays(**self.second)}


def beat_types(networks: Networks, leads: Sequence[Lead], beats: Beats) -> str:
    """One of "NSVFQ" for each beat."""
    return decided(beat_chances(networks, leads, beats), beats.times_s).astype("S1").tobytes().decode()


def beat_chances(networks: Networks, leads: Sequence[Lead], beats: Beats) -> Floats:
    """A row for each beat, and a column for each of `CLASSES`."""
    leads = [lead for lead in leads if lead.fs_hz >= _MIN_FS_HZ]
    times_s, before_s = beats.times_s, np.append(np.nan, beats.rr_ms / 1000)
    edges_s = np.linspace(0, beats.duration_s + 1, max(round(beats.duration_s / _CHUNK_S), 1) + 1)

    def chances_between(ends_s: tuple[float, float]) -> Floats:
        start_s, end_s = ends_s
        first, start, end, stop = times_s.searchsorted(
            [start_s - _MARGIN_S, start_s, end_s, end_s + _MARGIN_S]
        )
        if not leads or end == start or stop - first < _FEWEST_BEATS:
            return np.tile(_NO_BEAT, (end - start, 1))
        chunk = _families(leads, times_s[first:stop], before_s[first:stop])
        rows = run(networks.second, second_look(chunk, run(networks.first, first_look(chunk), chunk)), chunk)
        rows[~chunk.recorded.any(axis=0)] = _NO_BEAT
        return rows[start - first : end - first]

    return np.concatenate(list(in_parallel(chances_between, pairwise(edges_s))))


def run(weights: Weights, look: Floats, beats: Families) -> Floats:
    """One network's chances for these beats, given what it reads of them."""
    rows: Floats = softmax(logits(weights, look, beats.recorded.astype(np.float32), beats.timing))
    return rows


def _families(leads: Sequence[Lead], times_s: NDArray[np.float64], before_s: NDArray[np.float64]) -> Families:
    start_s = max(np.floor(times_s[0]) - 2, 0)
    parts = (cut(lead.window(start_s, times_s[-1] + 2), lead.fs_hz, times_s - start_s) for lead in leads)
    waves, noise = zip(*parts, strict=True)
    return families(np.array(waves), np.array(noise), before_s)
