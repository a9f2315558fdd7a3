"""Which stretch of which leads shows each kind of event."""

import math
from dataclasses import replace

from auricle.core.model.analysis import Analysis
from auricle.core.model.events import Event
from auricle.core.model.recording import Recording
from auricle.core.model.spans import Span
from auricle.reports.content import wording
from auricle.reports.content.document import Figure
from auricle.reports.content.event_sections import MOST_KINDS
from auricle.reports.content.wording import captions
from auricle.reports.figures.ecg_strip import ROW_S, ecg_strip, leads_showing

LEAD_IN_S = 4.0
_MOST_EVENT_ROWS = 3
# Where P waves and flutter waves show best.
_ATRIAL_KINDS, _ATRIAL_LEADS = ("flutter", "av-block"), ("II", "MLII", "V1")


def event_strips(analysis: Analysis, recording: Recording | None) -> list[Figure]:
    """The worst event of each kind. One that is not routine gets a second lead, to tell it from artefact."""
    if recording is None or not recording.leads:
        return []
    strips = []
    for event in wording.worst_events(analysis)[:MOST_KINDS]:
        span, atrial = strip_span(event, recording.duration_s), event.kind in _ATRIAL_KINDS
        lead, *others = leads_showing(analysis, recording, span, _ATRIAL_LEADS if atrial else ())
        second = others[0] if others and (atrial or event.urgency != "routine") else None
        strip = ecg_strip(analysis, lead, span, second=second)
        strips.append(replace(strip, heading=captions.event_title(analysis, event, span)))
    return strips


def strip_span(event: Event, duration_s: float = math.inf) -> Span:
    """Whole rows that hold the event with the beats on either side, or else its start."""
    most = _MOST_EVENT_ROWS if event.kind == "pause" else 2
    length_s = ROW_S * min(math.ceil((event.duration_s + 3) / ROW_S), most)
    spare_s = length_s - event.duration_s
    start_s = event.start_s - (spare_s / 2 if spare_s > 2 else LEAD_IN_S)
    start_s = max(min(round(start_s), duration_s - length_s), 0)
    return Span(start_s, min(start_s + length_s, duration_s))
