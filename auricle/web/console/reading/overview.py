"""All that the reading station knows of a recording but its samples and beats, as JSON."""

from collections.abc import Iterable
from datetime import UTC
from typing import Any

import numpy as np

from auricle.core.model.analysis import Analysis
from auricle.core.model.beats import Beats
from auricle.core.model.events import STANDARD_KINDS, Event
from auricle.core.model.recording import Recording
from auricle.core.model.spans import Span
from auricle.core.review.edits import AF, ARTEFACT, OTHER
from auricle.core.review.marks import Mark
from auricle.reports.content import wording
from auricle.reports.content.clinical_report import telling_moments
from auricle.reports.content.clock import Clock
from auricle.reports.figures import trends
from auricle.reports.figures.ecg_strip import analysed_lead
from auricle.service.reviews.results import Desk
from auricle.web.console.reading.stretches import rounded

_HOUR_S, _QUARTER_S = 3600, 900


def overview(desk: Desk, recording: Recording | None, clock: Clock, at_s: float | None) -> dict[str, Any]:
    """`at_s` is a moment that the address asked for."""
    analysis, leads = desk.analysis, recording.leads if recording else ()
    duration_s = analysis.duration_s or 0.0
    beats = analysis.beats or Beats.from_times([], duration_s=duration_s)
    main = analysed_lead(analysis, recording)
    return {
        "revision": desk.revision,
        "changed_by": desk.changed_by,
        "can": {"edit": desk.can_edit, "undo": desk.can_undo, "redo": desk.can_redo},
        "duration_s": duration_s,
        "asked_s": at_s,
        "telling_s": telling_moments(analysis, most=1)[0][1],
        "clock": _settings(clock, duration_s),
        "leads": [{"name": lead.name, "calibrated": lead.in_millivolts} for lead in leads],
        "main_lead": leads.index(main) if main else None,
        "kinds": _kinds(desk),
        "marks": [_mark(mark, desk, beats) for mark in desk.marks],
        "lost": _pairs(analysis.beats.unanalysable if analysis.beats is not None else ()),
        "brief_runs": _pairs(analysis.detection.brief_runs if analysis.detection else ()),
        **(_trends(analysis, beats, clock) if duration_s else {}),
    }


def _settings(clock: Clock, duration_s: float) -> list[dict[str, Any]]:
    """From when the clock ran at each offset: its reading at 0 s by that offset, as if in UTC, and its zone."""
    settings: list[dict[str, Any]] = []
    for time_s in (0, *clock.marks(_QUARTER_S, 1, duration_s)) if clock.start else ():
        moment = clock.moment(time_s)
        assert moment
        zero_s = moment.replace(tzinfo=UTC).timestamp() - time_s
        if not settings or zero_s != settings[-1]["zero_s"]:
            settings.append({"from_s": time_s, "zero_s": zero_s, "zone": Clock(moment).zone})
    return settings


def _kinds(desk: Desk) -> list[tuple[str, str]]:
    """What a mark can be called, the most dangerous first."""
    names = {AF: "Atrial fibrillation" if desk.analysis.has_waveform else "Suggestive of AF"}
    found = [mark.proposed.kind if mark.proposed else mark.kind for mark in desk.marks]
    flutter = STANDARD_KINDS.index("flutter")
    usual = [*STANDARD_KINDS[:flutter], AF, *STANDARD_KINDS[flutter:]]
    kinds = dict.fromkeys(
        [*usual, *(kind for kind in found if kind not in (OTHER, ARTEFACT)), OTHER, ARTEFACT]
    )
    return [(kind, names.get(kind) or wording.kind_name(kind)) for kind in kinds]


def _mark(mark: Mark, desk: Desk, beats: Beats) -> dict[str, Any]:
    machine = desk.analysis.original or desk.analysis
    event, confidence = _event(mark, desk, machine), None
    if event:
        name = wording.event_name(event)
    elif mark.kind == ARTEFACT:
        name = f"Artefact, {wording.duration(mark.span.duration_s)}"
    else:
        name = _episode_name(mark.span, beats, machine.has_waveform)
        confidence = machine.detection.confidence_of(mark.span) if machine.detection else None
    return {
        "id": mark.id,
        "kind": mark.kind,
        "start_s": mark.span.start_s,
        "end_s": mark.span.end_s,
        "state": mark.state,
        "name": name,
        "label": mark.label,
        "urgency": event.urgency if event else None,
        "stated_urgency": mark.urgency,
        "doubtful": bool(event and event.doubtful),
        "confidence": confidence,
    }


def _event(mark: Mark, desk: Desk, machine: Analysis) -> Event | None:
    """A rejected event keeps its name and urgency, and so its place in a list."""
    if mark.stands or mark.kind in (AF, ARTEFACT):
        return desk.events.get(mark.id)
    if not mark.is_altered:
        return machine.events[int(mark.id.removeprefix("event-"))]
    return Event(kind=mark.kind, start_s=mark.span.start_s, end_s=mark.span.end_s, label=mark.label)


def _episode_name(span: Span, beats: Beats, has_waveform: bool) -> str:
    first, stop = np.searchsorted(beats.times_s, (span.start_s, span.end_s))
    rr_ms = beats.rr_ms[first : max(stop - 1, first)]
    rate = f" at {60_000 / np.nanmean(rr_ms):.0f} a minute" if np.isfinite(rr_ms).any() else ""
    return f"{'AF' if has_waveform else 'Suggestive of AF'}, {wording.duration(span.duration_s)}{rate}"


def _trends(analysis: Analysis, beats: Beats, clock: Clock) -> dict[str, Any]:
    duration_s, steps_s = analysis.duration_s or 0.0, trends.trend_edges(beats)
    hours_s = sorted({0, *clock.marks(_HOUR_S, 0, duration_s - 1), duration_s})
    days = clock.days(duration_s)
    days_s = [0, *(end_s for *_, end_s in days)]
    fine, daily = trends.rates(beats, [steps_s, days_s])
    burdens, read_s = rounded(trends.burdens(analysis, days_s), 9), trends.analysable_s(beats, days_s)
    lows, means, highs = map(rounded, (daily.low, daily.mean, daily.high))
    return {
        "trend": {"edges_s": rounded(steps_s, 3), **{key: rounded(each) for key, each in vars(fine).items()}},
        "hours": {"edges_s": hours_s, "burdens": rounded(trends.burdens(analysis, hours_s), 4)},
        "days": [
            {
                "name": name,
                "start_s": start_s,
                "end_s": end_s,
                "burden": None if (burden := burdens[i]) is None else wording.percent(burden),
                "rates": [lows[i], means[i], highs[i]],
                "analysed": wording.duration(read_s[i]) if read_s[i] else None,
            }
            for i, (name, start_s, end_s) in enumerate(days)
        ],
    }


def _pairs(spans: Iterable[Span]) -> list[tuple[float, float]]:
    return [(round(span.start_s, 2), round(span.end_s, 2)) for span in spans]
