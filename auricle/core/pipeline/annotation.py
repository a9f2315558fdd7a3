"""Run the annotators, whose results add up, and apply their events to the beats."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from auricle.config.policy import Policy
from auricle.core.model.analysis import Analysis
from auricle.core.model.beats import Beats
from auricle.core.model.events import Event
from auricle.core.model.spans import Span, covers, intersect, subtract
from auricle.core.pipeline.steps import Steps
from auricle.core.plugin_host.registry import Plugin

# A shorter run of VT does not pass for AF, and leaving it out would only break up the AF around it.
_SUSTAINED_S = 10.0


def annotate(analysis: Analysis, beats: Beats, steps: Steps, policy: Policy) -> tuple[Analysis, Beats]:
    """Add ungraded events, and type the beats. Each annotator sees what those before it found."""
    events: tuple[Event, ...] = ()
    findings = {}
    for name in policy.annotators:
        call = partial(
            Plugin.call,
            hook="annotate",
            recording=steps.recording,
            beats=replace(beats),  # so that what the annotator caches on them goes with it
            events=events,
            thresholds=policy.events,
            patient=steps.patient,
        )
        if (annotation := steps.run("annotator", name, beats, call)) is None:
            continue
        events = tuple(sorted((*events, *annotation.events), key=lambda event: event.span))
        if annotation.beat_types is not None:
            beats = replace(beats, types=annotation.beat_types)
        if annotation.findings:
            findings[name] = annotation.findings
    return replace(analysis, events=events, annotator_findings=findings), beats


def outside_ventricular_rhythms(beats: Beats, events: tuple[Event, ...]) -> Beats:
    """Leave out VF, sustained VT and standstill, whose irregular peaks would pass for AF."""
    least_s = min(_SUSTAINED_S, beats.duration_s / 2)
    ventricular = [
        event.span
        for event in events
        if event.kind == "ventricular-fibrillation"
        or (event.kind == "ventricular-tachycardia" and event.duration_s >= least_s)
    ]
    return beats.without([*ventricular, *_pauses_with_marks(beats, events)])


def _pauses_with_marks(beats: Beats, events: tuple[Event, ...]) -> list[Span]:
    """Find the pauses in which a beat finder took the P waves for beats."""
    return [
        pause
        for pause in explained(events, "pause")
        if np.searchsorted(beats.times_s, pause.start_s, "right")
        < np.searchsorted(beats.times_s, pause.end_s)
    ]


def explained(events: Iterable[Event], *kinds: str) -> list[Span]:
    """The time of the certain events of these kinds."""
    return [event.span for event in events if event.kind in kinds and not event.doubtful]


def as_reported(beats: Beats, events: tuple[Event, ...], noise: Iterable[Span] = ()) -> Beats:
    """The beats less the detector's `noise`, with pauses and ventricular rhythms no longer lost signal."""
    read = explained(events, "pause", "ventricular-tachycardia", "ventricular-fibrillation")
    no_beats = [*explained(events, "ventricular-fibrillation"), *_pauses_with_marks(beats, events)]
    beats = beats.without([*subtract(noise, read), *no_beats])
    return replace(
        beats, unanalysable=subtract(beats.unanalysable, read), breaks=intersect(beats.unanalysable, read)
    )


def without_atrial_ectopy(beats: Beats, spans: Iterable[Span]) -> Beats:
    """Type as N the S beats in these spans of AF or flutter, where an early beat is no ectopic one."""
    if not beats.types:
        return beats
    types = np.where(beats.of_type("S") & covers(spans, beats.times_s), b"N", beats.type_codes)
    return replace(beats, types=types.tobytes().decode())
