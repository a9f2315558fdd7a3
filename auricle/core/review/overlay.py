"""An analysis as a reader leaves it. Burden, rates and urgency follow the marks; `pipeline.advice` then follows."""

from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from auricle.core.model.analysis import AfResult, Analysis, Status
from auricle.core.model.beats import Beats
from auricle.core.model.events import URGENCIES, Event
from auricle.core.model.probability import Prior
from auricle.core.model.signature import Signature
from auricle.core.model.spans import Span, covers, intersect, merge, subtract, total_s
from auricle.core.pipeline.annotation import as_reported, explained, without_atrial_ectopy
from auricle.core.pipeline.urgency import graded
from auricle.core.review.edits import AF, ARTEFACT, Edit
from auricle.core.review.follow_up import still_valid
from auricle.core.review.marks import Mark, marks_of

READER = "reader"  # in place of a detector, where a reader answered what the machine could not
_VT, _VF = "ventricular-tachycardia", "ventricular-fibrillation"
_UNDECIDED = "the reader could not tell whether the recording shows AF"


@dataclass(frozen=True)
class Overlay:
    analysis: Analysis
    marks: list[Mark]
    events: dict[str, Event]  # by the id of each standing mark that is an event


def overlay(machine: Analysis, edits: Sequence[Edit]) -> Overlay:
    """Apply the edits in order. The advice is still the machine's. Raises InputError for a bad edit."""
    marks = marks_of(machine, edits)
    standing = [mark for mark in marks if mark.stands]
    beats = machine.beats or _no_beats(machine)
    events = {mark.id: _event(mark, machine, beats) for mark in standing if mark.kind not in (AF, ARTEFACT)}
    if not edits:
        return Overlay(machine, marks, events)

    artefact = [mark.span for mark in standing if mark.kind == ARTEFACT]
    episodes = merge(mark.span for mark in standing if mark.kind == AF)
    if any(mark.is_altered or not mark.stands for mark in marks):
        beats = _beats(beats, marks, tuple(events.values()), artefact)
        beats = without_atrial_ectopy(beats, [*episodes, *explained(events.values(), "flutter")])
    status = _status(machine, episodes, beats, edits)
    if status == "no-af" != machine.status and beats.analysable_s < machine.thresholds.min_analysable_s:
        beats = _read_by_eye(beats, beats.unanalysable, artefact)
    analysis = replace(
        machine,
        status=status,
        reason=machine.reason
        if status == machine.status
        else _UNDECIDED
        if status == "inconclusive"
        else None,
        beats=beats if machine.beats or status != machine.status or events else None,
        detection=_detection(machine, episodes, beats, events.values())
        if status in ("af", "no-af")
        else None,
        events=tuple(events.values()),
        original=machine,
    )
    stated = {mark.id: mark.urgency for mark in standing if mark.urgency}
    events = {
        mark_id: replace(event, urgency=stated[mark_id]) if mark_id in stated else event
        for mark_id, event in zip(events, graded(analysis, machine.event_thresholds).events, strict=True)
    }
    return Overlay(still_valid(replace(analysis, events=tuple(events.values())), machine), marks, events)


def signed(analysis: Analysis, signature: Signature) -> Analysis:
    """The analysis under a signature. No event stays more urgent than the clinician says that the report is."""
    most = URGENCIES.index(signature.urgency or "critical")
    events = tuple(
        replace(event, urgency=URGENCIES[most]) if URGENCIES.index(event.urgency) < most else event
        for event in analysis.events
    )
    return replace(analysis, events=events, signature=signature, original=analysis.original or analysis)


def _no_beats(machine: Analysis) -> Beats:
    return Beats.from_times(
        [], duration_s=machine.duration_s or 0, unanalysable=[Span(0, machine.duration_s or 0)]
    )


def _event(mark: Mark, machine: Analysis, beats: Beats) -> Event:
    """Not yet graded. What a reader has looked at and kept is no longer in doubt."""
    found = machine.events[int(mark.id.removeprefix("event-"))] if mark.id.startswith("event-") else None
    if found and (found.kind, found.span) == (mark.kind, mark.span):
        return found if mark.state == "proposed" else replace(found, label=mark.label, doubtful=False)
    first, stop = np.searchsorted(beats.times_s, [mark.span.start_s - 0.01, mark.span.end_s + 0.01])
    rr_ms = beats.rr_ms[first : max(stop - 1, first)]
    rr_ms = rr_ms[np.isfinite(rr_ms)]
    # Where most of the stretch has no beats that can be trusted, a rate or a count would mislead.
    counted = mark.kind not in ("pause", _VF) and len(rr_ms) and rr_ms.sum() > 500 * mark.span.duration_s
    return Event(
        kind=mark.kind,
        start_s=mark.span.start_s,
        end_s=mark.span.end_s,
        label=mark.label,
        rate_bpm=60_000 / rr_ms.mean() if counted and rr_ms.mean() >= 100 else None,
        beats=int(stop - first) if counted else None,
        urgency=found.urgency if found and found.kind == mark.kind else "routine",
    )


def _beats(beats: Beats, marks: list[Mark], events: tuple[Event, ...], artefact: list[Span]) -> Beats:
    """The beats, with what could be read and what is ventricular as the marks now have it."""

    def withdrawn(kind: str) -> tuple[Span, ...]:
        before = (mark.proposed.span for mark in marks if mark.proposed and mark.proposed.kind == kind)
        return subtract(before, (mark.span for mark in marks if mark.kind == kind and mark.stands))

    own = [mark for mark in marks if mark.stands and mark.is_altered and mark.kind != ARTEFACT]
    if beats.types:
        # The beats of a false VT are normal where the reader named another rhythm, and else of no known type.
        false_vt = beats.of_type("V") & covers(withdrawn(_VT), beats.times_s)
        renamed = covers((mark.span for mark in own), beats.times_s)
        types = np.where(false_vt, np.where(renamed, b"N", b"Q"), beats.type_codes)
        types = np.where(covers((mark.span for mark in own if mark.kind == _VT), beats.times_s), b"V", types)
        beats = replace(beats, types=types.tobytes().decode())
    # A pause that was none hides beats that were missed, so its interval must set no lowest rate.
    lost = (*beats.unanalysable, *beats.breaks, *withdrawn("pause"))
    beats = as_reported(replace(beats, unanalysable=lost, breaks=()), events)
    # Lost signal within an episode is no AF time. But a mark that lies mostly in it says that it can be read.
    read = [m.span for m in own if _shared_s(m.span, beats.unanalysable) > m.span.duration_s / 2]
    return _read_by_eye(beats, read, artefact)


def _shared_s(span: Span, others: Sequence[Span]) -> float:
    """`others` are sorted and apart, so thousands of marks need not each go through them all."""
    first = bisect(others, span.start_s, key=lambda other: other.end_s)
    stop = bisect(others, span.end_s, key=lambda other: other.start_s)
    return total_s(intersect([span], others[first:stop]))


def _read_by_eye(beats: Beats, read: Sequence[Span], artefact: list[Span]) -> Beats:
    """What only a reader could read counts as analysed, though its beats still give no interval."""
    return replace(
        beats,
        unanalysable=(*subtract(beats.unanalysable, read), *artefact),
        breaks=subtract([*beats.breaks, *intersect(beats.unanalysable, read)], artefact),
    )


def _status(machine: Analysis, episodes: tuple[Span, ...], beats: Beats, edits: Sequence[Edit]) -> Status:
    if episodes:
        return "af"
    answer = next((edit.answer for edit in reversed(edits) if edit.answer), None)
    if answer in ("no-af", "inconclusive"):
        return answer
    if machine.detection is None:
        return machine.status
    # Without episodes it is still not "no AF" when too little is left to read.
    least_s = max(
        machine.thresholds.min_analysable_s, machine.thresholds.min_analysable_share * beats.duration_s
    )
    return "no-af" if beats.analysable_s >= least_s else "inconclusive"


def _detection(
    machine: Analysis, episodes: tuple[Span, ...], beats: Beats, events: Iterable[Event]
) -> AfResult:
    """The prior and the probability stay the machine's, as history."""
    found = machine.detection or AfResult(
        plugin=READER, episodes=(), burden=0, prior=Prior(probability=0, basis="not used"), posterior=None
    )
    if episodes == found.episodes and machine.beats and beats.unanalysable == machine.beats.unanalysable:
        return found
    af_s = total_s(subtract(intersect(episodes, beats.analysable), explained(events, _VF)))
    return replace(
        found,
        episodes=episodes,
        burden=min(af_s / beats.analysable_s, 1.0) if af_s else 0.0,
        brief_runs=tuple(run for run in found.brief_runs if not _shared_s(run, episodes)),
        confidences=tuple(map(found.confidence_of, episodes)),
    )
