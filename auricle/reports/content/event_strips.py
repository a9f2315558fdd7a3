"""Which stretch of which leads shows each kind of event, and AF."""

import math
from dataclasses import replace

import numpy as np

from auricle.core.model.analysis import Analysis
from auricle.core.model.events import Event
from auricle.core.model.recording import Lead, Recording
from auricle.core.model.spans import Span
from auricle.reports.content import wording
from auricle.reports.content.document import Figure
from auricle.reports.content.event_sections import MOST_KINDS, longest
from auricle.reports.content.wording import captions
from auricle.reports.figures.ecg_strip import ROW_S, WHOLE_STRIP_S, ecg_strip, leads_showing

_LEAD_IN_S = 4.0
_MOST_EVENT_ROWS, _MOST_AF_STRIPS = 3, 3
# Where P waves and flutter waves show best.
_ATRIAL_KINDS, _ATRIAL_LEADS = ("flutter", "av-block"), ("II", "MLII", "V1")


def event_strips(analysis: Analysis, recording: Recording | None) -> list[Figure]:
    """The worst event of each kind. One that is not routine gets a second lead, to tell it from artefact."""
    if recording is None or not recording.leads:
        return []
    strips = []
    for event in wording.worst_events(analysis)[:MOST_KINDS]:
        span, atrial = strip_span(event, recording.duration_s), event.kind in _ATRIAL_KINDS
        lead, *others = event_leads(analysis, recording, event, span)
        second = others[0] if others and (atrial or event.urgency != "routine") else None
        if second is None and recording.duration_s <= WHOLE_STRIP_S:
            continue  # which the report shows whole
        strip = ecg_strip(analysis, lead, span, second=second)
        strips.append(replace(strip, heading=captions.event_title(analysis, event, span)))
    return strips


def event_leads(analysis: Analysis, recording: Recording, event: Event, span: Span) -> list[Lead]:
    return leads_showing(analysis, recording, span, _ATRIAL_LEADS if event.kind in _ATRIAL_KINDS else ())


def whole_ecg(analysis: Analysis, recording: Recording) -> Figure:
    """A resting ECG is short enough for a second lead, which is one that shows P waves if there is any."""
    span = Span(0, recording.duration_s)
    lead = leads_showing(analysis, recording, span)[0]
    others = (other for other in leads_showing(analysis, recording, span, _ATRIAL_LEADS) if other is not lead)
    second = next(others, None) if span.duration_s <= 2 * ROW_S else None
    return ecg_strip(analysis, lead, span, "The whole recording.", second)


def af_strips(analysis: Analysis, recording: Recording) -> list[Figure]:
    strips = []
    for title, moment_s in af_moments(analysis, _MOST_AF_STRIPS):
        start_s = min(moment_s, recording.duration_s - 2 * ROW_S)
        span = Span(start_s, start_s + 2 * ROW_S)
        strip = ecg_strip(analysis, leads_showing(analysis, recording, span)[0], span)
        strips.append(replace(strip, heading=title))
    return strips


def af_moments(analysis: Analysis, most: int) -> list[tuple[str, float]]:
    """What shows best whether there was AF, and the time from which to show it."""
    detection, beats = analysis.detection, analysis.beats
    if detection and detection.episodes:
        chosen = longest(detection.episodes, most)
        return [(f"Start of episode {number}.", lead_in(episode)) for number, episode in chosen]
    if detection and detection.brief_runs:
        return [("The longest irregular run.", lead_in(longest(detection.brief_runs, 1)[0][1]))]
    if beats is not None and beats.analysable:
        return [("The start of the longest usable stretch.", longest(beats.analysable, 1)[0][1].start_s)]
    return [("The start of the recording.", 0.0)]


def steadiest(analysis: Analysis, recording: Recording, span: Span) -> Span:
    """Of a few moments around its middle, the one whose baseline wanders least."""

    def wander(at_s: float) -> float:
        row = Span(max(at_s - ROW_S / 2, 0), min(at_s + ROW_S / 2, recording.duration_s))
        samples = leads_showing(analysis, recording, row)[0].window(row.start_s, row.end_s)
        if len(samples) < ROW_S or not np.isfinite(samples).all():
            return math.inf
        return float(np.ptp([np.median(second) for second in np.array_split(samples, round(ROW_S))]))

    best_s = min((span.start_s + share * span.duration_s for share in (0.5, 0.4, 0.6, 0.3, 0.7)), key=wander)
    return Span(best_s - 1, best_s + 1)


def lead_in(episode: Span) -> int:
    """A little before the onset, so that the change of rhythm can be seen."""
    return max(round(episode.start_s - _LEAD_IN_S), 0)


def strip_span(event: Event, duration_s: float = math.inf) -> Span:
    """Whole rows that hold the event with the beats on either side, or else its start."""
    most = _MOST_EVENT_ROWS if event.kind == "pause" else 2
    length_s = ROW_S * min(math.ceil((event.duration_s + 3) / ROW_S), most)
    spare_s = length_s - event.duration_s
    start_s = event.start_s - (spare_s / 2 if spare_s > 2 else _LEAD_IN_S)
    start_s = max(min(round(start_s), duration_s - length_s), 0)
    return Span(start_s, min(start_s + length_s, duration_s))
