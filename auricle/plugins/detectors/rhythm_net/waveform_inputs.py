"""What the second stage is shown: the rhythm, what the annotators made of it, and the beats in a few leads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from auricle.api import Beats, Event, Lead, Recording
from auricle.api.spans import covers
from auricle.plugins.detectors.rhythm_net.intervals import CHANNELS, Floats, interval_features
from auricle.plugins.detectors.rhythm_net.morphology import GROUP, shape_features

_TYPES = ("VF", "S", "Q")
_KINDS = ("flutter", "paced", "av-block", "bigeminy")
TIMING_CHANNELS = CHANNELS + 1
TYPE_CHANNELS = 1 + len(_TYPES)
RHYTHM_CHANNELS = TIMING_CHANNELS + TYPE_CHANNELS + len(_KINDS)
MOST_LEADS = 4

# The atria show best in these.
_BEST_LEADS = ("II", "V1", "MLII", "aVF", "III", "V5", "I")
_LEAST_FS_HZ = 50.0


@dataclass(frozen=True, eq=False)
class Inputs:
    """The intervals are filled up with a gap to whole groups."""

    rhythm: Floats  # [intervals, RHYTHM_CHANNELS]
    each: Floats  # [leads, intervals, BEAT_CHANNELS]
    typical: Floats  # [leads, groups, SAMPLES, TYPICAL_CHANNELS]


def leads_to_read(recording: Recording, beats: Beats) -> list[Lead]:
    """The lead in which the beats were found, then those that may add most. None for a list of intervals."""
    if (main := recording.lead(beats.lead)) is None:
        return []
    others = [lead for lead in recording.leads if lead is not main and lead.fs_hz >= _LEAST_FS_HZ]
    others.sort(key=lambda lead: (*_BEST_LEADS, lead.name).index(lead.name))
    return [main, *others][:MOST_LEADS]


def annotations(beats: Beats, events: Sequence[Event]) -> NDArray[np.bool_]:
    """For each interval: whether the beat that ends it has a type, which one, and the rhythms that it lies in."""
    ends_s = beats.times_s[1:]
    return np.column_stack(
        [
            np.full(len(ends_s), bool(beats.types)),
            *(beats.of_type(letters)[1:] for letters in _TYPES),
            *(
                covers([e.span for e in events if e.kind == kind and not e.doubtful], ends_s)
                for kind in _KINDS
            ),
        ]
    )


def waveform_inputs(
    rows: Sequence[Floats], rr_s: NDArray[np.floating], logits: Floats, annotated: NDArray[np.bool_]
) -> Inputs:
    """`rows` has a table for each lead, in which row i is the beat that ends interval i."""
    rr_s = _whole_groups(rr_s, np.nan)
    first_stage = _whole_groups(np.clip(np.nan_to_num(logits), -6, 6) / 3)
    rhythm = np.column_stack([interval_features(rr_s[None])[0], first_stage, _whole_groups(annotated)])
    valid = rhythm[:, :1]
    each, typical = zip(*(shape_features(_whole_groups(lead), rr_s) for lead in rows), strict=True)
    return Inputs(rhythm * valid, np.stack(each) * valid, np.stack(typical))


def _whole_groups(values: NDArray[np.floating] | NDArray[np.bool_], fill: float = 0.0) -> Floats:
    filled = np.full((-(-len(values) // GROUP) * GROUP, *values.shape[1:]), fill, np.float32)
    filled[: len(values)] = values
    return filled
