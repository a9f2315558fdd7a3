"""A stretch of a recording, filtered and thinned for a screen."""

import json
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from auricle.core.model.analysis import Analysis
from auricle.core.model.beats import Beats
from auricle.core.model.recording import Lead, Recording
from auricle.errors import InputError
from auricle.signal.ecg.waveform import Signal, band_pass, fill_gaps

_BANDS_HZ = {"baseline": (0.5, math.inf), "monitor": (0.5, 40.0), "muscle": (0.5, 25.0)}
_SETTLING_S = 1.5  # longer than any of the filters reaches, so that stretches agree where they meet
_BEATS_AROUND_S = 150.0  # for the intervals above the ECG
_MOST_SAMPLES = 8_000_000
_FITTED_MV = 1.6


class Wanted(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, defer_build=True, frozen=True)

    start_s: float = Field(ge=0, le=1e9)
    length_s: float = Field(gt=0, le=7200)
    leads: tuple[int, ...] = ()  # by their place in the recording
    filter: Literal["off", "baseline", "monitor", "muscle"] = "off"
    columns_per_s: float = Field(1000, ge=1)  # of pixels; each needs only its lowest and highest sample
    revision: int = 0  # the beats' types follow the edits

    @classmethod
    def parse(cls, query: Mapping[str, str]) -> "Wanted":
        try:
            return cls.model_validate({**query, "leads": query.get("leads", "").replace(",", " ").split()})
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"the request's {first['loc'][0]} is wrong: {first['msg']}") from None


def stretch(analysis: Analysis, recording: Recording | None, wanted: Wanted) -> bytes:
    """A line of JSON, then each lead's samples in turn as 32-bit floats: millivolts, or NaN where missing."""
    kept = recording.leads if recording else ()
    if wanted.leads and not kept:
        raise InputError("this result has no ECG, or it is no longer kept")
    if not all(0 <= index < len(kept) for index in wanted.leads):
        raise InputError(f"the leads are numbered from 0 to {len(kept) - 1}")
    leads = [kept[index] for index in wanted.leads]
    if sum(min(wanted.length_s, lead.duration_s) * lead.fs_hz for lead in leads) > _MOST_SAMPLES:
        raise InputError("that is too much signal at once: choose fewer leads, or a shorter stretch")
    traces = [_trace(lead, wanted) for lead in leads]
    header = {
        "traces": [
            {"lead": index, "start_s": start_s, "step_s": step_s, "count": len(samples)}
            for index, (start_s, step_s, samples) in zip(wanted.leads, traces, strict=True)
        ],
        "beats": _beats(analysis.beats, wanted),
    }
    line = json.dumps(header, separators=(",", ":")).encode()
    padding = b" " * (-(len(line) + 1) % 4)  # aligns the samples
    return b"".join([line, padding, b"\n", *(samples.astype("<f4").tobytes() for *_, samples in traces)])


def _trace(lead: Lead, wanted: Wanted) -> tuple[float, float, Signal]:
    """The time of the first point, the time between points, and the points."""
    start_s = round(wanted.start_s * lead.fs_hz) / lead.fs_hz
    before = min(round(_SETTLING_S * lead.fs_hz), round(start_s * lead.fs_hz))
    raw = lead.window(start_s - before / lead.fs_hz, start_s + wanted.length_s + _SETTLING_S)
    samples = raw
    if wanted.filter != "off":
        samples = band_pass(fill_gaps(raw), lead.fs_hz, *_BANDS_HZ[wanted.filter])
    samples = np.where(np.isfinite(raw), samples * _scale(lead), np.nan)
    samples = samples[before : before + math.ceil(wanted.length_s * lead.fs_hz) + 1]
    if (group := int(lead.fs_hz / wanted.columns_per_s)) <= 2 or not len(samples):
        return start_s, 1 / lead.fs_hz, samples
    return start_s, group / 2 / lead.fs_hz, _extremes(samples, group)


def _extremes(samples: Signal, group: int) -> Signal:
    """The lowest and highest of each group in the order in which they came, so that no spike or gap is lost."""
    groups = np.pad(samples, (0, -len(samples) % group), "edge").reshape(-1, group)
    places: NDArray[np.intp] = np.sort(np.column_stack([groups.argmin(axis=1), groups.argmax(axis=1)]))
    return np.take_along_axis(groups, places, axis=1).ravel()


def _scale(lead: Lead) -> float:
    """A lead without a unit is fitted to the paper, by the same factor throughout so that heights compare."""
    if lead.in_millivolts:
        return 1.0
    windows = (lead.window(at_s, at_s + 3) for at_s in np.linspace(0, lead.duration_s, 15, endpoint=False))
    ranges = [np.ptp(known) for window in windows if len(known := window[np.isfinite(window)])]
    live = [float(each) for each in ranges if each > 0]
    return _FITTED_MV / float(np.median(live)) if live else 1.0


def _beats(beats: Beats | None, wanted: Wanted) -> dict[str, Any]:
    """`rr_ms` runs from each beat to the next."""
    if beats is None:
        return {"times_s": [], "rr_ms": [], "types": ""}
    around_s = wanted.start_s - _BEATS_AROUND_S, wanted.start_s + wanted.length_s + _BEATS_AROUND_S
    first, stop = np.searchsorted(beats.times_s, around_s)
    return {
        "times_s": rounded(beats.times_s[first:stop], 3),
        "rr_ms": rounded(beats.rr_ms[first:stop]),
        "types": (beats.types or "")[first:stop],
    }


def rounded(values: NDArray[np.float64], digits: int = 0) -> list[float | None]:
    """For JSON, which has no NaN."""
    listed = np.round(values, digits).tolist()
    return [(value if digits else int(value)) if math.isfinite(value) else None for value in listed]
