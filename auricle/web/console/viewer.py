"""A moment of a recording as a picture, for a browser that runs no script."""

import math
import re
from dataclasses import dataclass

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Recording
from auricle.core.model.spans import Span, intersect
from auricle.errors import InputError
from auricle.reports.content.clinical_report import telling_moments
from auricle.reports.content.clock import elapsed
from auricle.reports.content.document import Figure
from auricle.reports.figures import plots
from auricle.reports.figures.ecg_strip import ROW_S, WHOLE_STRIP_S, ecg_strip, leads_showing

_ECG_S, _INTERVALS_S, _LEAD_IN_S = 3 * ROW_S, 120.0, 4


@dataclass(frozen=True, kw_only=True)
class Viewer:
    at: str
    figure: Figure
    # Where each step leads, if anywhere.
    earlier_s: float | None
    later_s: float | None
    previous_s: float | None  # the event or episode before the one shown
    next_s: float | None


def seconds(text: str) -> float | None:
    """From h:mm:ss, m:ss or seconds."""
    if not text:
        return None
    if not re.fullmatch(r"(\d{1,6}:){0,2}\d{1,9}(\.\d*)?", text, re.ASCII):
        raise InputError(f"at: give the time from the start of the recording as h:mm:ss, not {text!r}")
    return sum(float(part) * 60.0**power for power, part in enumerate(reversed(text.split(":"))))


def viewer(analysis: Analysis, recording: Recording | None, at_s: float | None) -> Viewer | None:
    """At the most telling moment, unless one is chosen."""
    beats, detection = analysis.beats, analysis.detection
    if recording:
        duration_s = recording.duration_s
        length_s = _ECG_S if duration_s > WHOLE_STRIP_S else WHOLE_STRIP_S
    elif beats is not None and beats.duration_s > 0:
        duration_s, length_s = beats.duration_s, _INTERVALS_S
    else:
        return None
    if at_s is None:
        at_s = telling_moments(analysis, most=1)[0][1]
    start_s = max(min(round(at_s), math.ceil(duration_s - length_s)), 0)
    span = Span(start_s, min(start_s + length_s, duration_s))
    if recording:
        lead, *others = leads_showing(analysis, recording, span)
        # A second lead tells a pause from a lead that fell off, and VT from artefact.
        pressing = [event.span for event in analysis.events if event.urgency != "routine"]
        second = others[0] if others and intersect(pressing, [span]) else None
        figure = ecg_strip(analysis, lead, span, second=second)
    else:
        assert beats is not None
        figure = Figure([plots.tachogram(analysis, beats, span)], "Intervals. There is no ECG to show.")
    found = (*(detection.episodes if detection else ()), *(event.span for event in analysis.events))
    onsets_s = [max(round(each.start_s - _LEAD_IN_S), 0) for each in found]
    goes_on = span.end_s < duration_s
    return Viewer(
        at=elapsed(start_s),
        figure=figure,
        earlier_s=max(start_s - length_s, 0) if start_s else None,
        later_s=span.end_s if goes_on else None,
        previous_s=max((onset_s for onset_s in onsets_s if onset_s < start_s), default=None),
        next_s=min((onset_s for onset_s in onsets_s if onset_s > start_s and goes_on), default=None),
    )
