"""The second stage: the ECG around each beat confirms or overturns what the intervals suggest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from auricle.api import Beats, Lead, Span
from auricle.api.networks import run_network
from auricle.api.signal import Chunk, fill_gaps, in_parallel
from auricle.api.spans import split, true_runs
from auricle.plugins.detectors.rhythm_net.intervals import Floats
from auricle.plugins.detectors.rhythm_net.morphology import GROUP, MEASURES, beat_rows
from auricle.plugins.detectors.rhythm_net.waveform_inputs import TIMING_CHANNELS, Inputs, waveform_inputs

_PREFIX = "waveform"
ONE_LEAD_FILE = f"{_PREFIX}.tflite"  # in models made by the first release, which sites may have stored

_CHUNK_S = 300.0
_MARGIN_S = 15.0
# The first stage learned from far more beats, and a mean of the two errs less than either.
_FIRST_STAGE_SHARE, _SHARE_WITH_ONE_LEAD_FILE = 0.3, 0.2


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading:
    """Log odds for each interval; NaN in a gap and where the ECG was not looked at."""

    af: Floats
    noise: Floats
    p_waves: Floats  # from the beats' shapes alone


def waveform_files(networks: Sequence[bytes]) -> dict[str, bytes]:
    return {f"{_PREFIX}-{number}.tflite": network for number, network in enumerate(networks, 1)}


def reads_waveform(files: Mapping[str, bytes]) -> bool:
    return any(name.startswith(_PREFIX) for name in files)


def read_waveform(
    files: Mapping[str, bytes],
    leads: Sequence[Lead],
    beats: Beats,
    logits: Floats,
    annotated: NDArray[np.bool_],
    wanted: NDArray[np.bool_],
) -> Reading:
    """Look at the wanted intervals, given the first stage's `logits`. The beats were found in the first lead."""
    found = np.full((len(logits), 3), np.nan, np.float32)
    ends_s, (main, *others) = beats.times_s[1:], leads

    def read(piece: Span) -> tuple[NDArray[np.intp], Floats]:
        chunk = Chunk.of(main, piece, _MARGIN_S)
        limits_s = [chunk.start_s, chunk.start_s + len(chunk.samples) / main.fs_hz]
        part = slice(*np.searchsorted(ends_s, limits_s))
        own = np.flatnonzero(chunk.owns(ends_s[part]) & wanted[part] & np.isfinite(logits[part]))
        if not len(own):
            return own, found[:0]
        windows = ((fill_gaps(lead.window(*limits_s)), lead.fs_hz) for lead in others)
        signals = [
            (fill_gaps(chunk.samples), main.fs_hz),
            *(w for w in windows if len(w[0]) and np.ptp(w[0])),
        ]
        rows = [beat_rows(samples, fs_hz, ends_s[part] - chunk.start_s) for samples, fs_hz in signals]
        inputs = waveform_inputs(rows, beats.rr_ms[part] / 1000, logits[part], annotated[part])
        return part.start + own, waveform_outputs(files, inputs)[own]

    spans = (Span(beats.times_s[first], ends_s[stop - 1] + 1e-3) for first, stop in true_runs(wanted))
    for own, outputs in in_parallel(read, [piece for span in spans for piece in split(span, _CHUNK_S)]):
        found[own] = outputs
    af, noise, p_waves = found.T
    share = _SHARE_WITH_ONE_LEAD_FILE if ONE_LEAD_FILE in files else _FIRST_STAGE_SHARE
    af += share * (np.clip(logits, -6, 6) - af)
    return Reading(af=af, noise=noise, p_waves=p_waves)


def waveform_outputs(files: Mapping[str, bytes], inputs: Inputs) -> Floats:
    """[intervals, 3]: the log odds of AF, of too much noise and of P waves, as the networks' mean."""
    leads, groups = inputs.typical.shape[:2]
    rhythm, each = inputs.rhythm.reshape(groups, GROUP, -1), inputs.each.reshape(leads, groups, GROUP, -1)
    if ONE_LEAD_FILE in files:
        joined = np.concatenate([rhythm[None, ..., :TIMING_CHANNELS], each[:1, ..., :MEASURES]], axis=-1)
        outputs = run_network(files[ONE_LEAD_FILE], joined, inputs.typical[:1])
    else:
        networks = [content for name, content in sorted(files.items()) if name.startswith(_PREFIX)]
        outputs = [run_network(network, rhythm, each, inputs.typical)[0] for network in networks]
    return np.asarray(np.mean(outputs, axis=0)).reshape(groups * GROUP, -1)
