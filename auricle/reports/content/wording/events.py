"""The clinician's sentences on events: what was seen besides AF, and what was not looked for."""

import math
import textwrap
from collections.abc import Iterable

from auricle.config.policy import Policy
from auricle.core.model.analysis import Analysis, Step
from auricle.core.model.events import Event, Urgency, worst_first
from auricle.core.model.spans import intersect, total_s
from auricle.reports.content.wording.quantities import count, duration, mid_sentence, rate, time_in
from auricle.reports.content.wording.signing import own_words

URGENCY_LABELS: dict[Urgency, str] = {"critical": "Critical", "urgent": "Urgent", "routine": "Routine"}
NOT_CHECKED = "Not checked for events"
_AF_ONLY = "Checked for AF only: not for pauses, ventricular rhythms, flutter or block."

_KIND_NAMES = {
    "ventricular-fibrillation": "Ventricular fibrillation or flutter",
    "ventricular-tachycardia": "Ventricular tachycardia",
    "av-block": "Second-degree or complete AV block",
    "flutter": "Atrial flutter",
    "bigeminy": "Ventricular bigeminy",
    "paced": "Paced rhythm",
}
_MOST_LABEL, _MOST_KINDS_IN_PROSE, _MOST_KINDS_NAMED = 60, 5, 7
# A longer run is known by its length, and a shorter one by its beats.
_COUNTED_S = 30.0
_LAST_S = 0.5


def urgency_label(urgency: Urgency | None) -> str:
    return URGENCY_LABELS[urgency] if urgency else NOT_CHECKED


def kind_name(kind: str) -> str:
    return _KIND_NAMES.get(kind) or kind.replace("-", " ").capitalize()


def by_kind(analysis: Analysis) -> list[list[Event]]:
    """Group the events by kind. The worst kind comes first, and so does the worst event of each."""
    groups: dict[str, list[Event]] = {}
    for event in worst_first(analysis.events):
        groups.setdefault(event.kind, []).append(event)
    return list(groups.values())


def worst_events(analysis: Analysis) -> list[Event]:
    """The worst event of each kind, the worst of all first."""
    return [events[0] for events in by_kind(analysis)]


def reading(event: Event) -> str:
    """What an event is called, with the doubt if there is one."""
    if event.kind == "pause" and event.doubtful:
        return "A pause or lost signal"
    label = textwrap.shorten(event.label or "", _MOST_LABEL, placeholder="…").strip(".")
    name = label[:1].upper() + label[1:] or kind_name(event.kind)
    return f"{name}, or artefact" if event.doubtful and "artefact" not in name else name


def length_of(kind: str, length_s: float) -> str:
    """A pause is measured to a tenth of a second."""
    return f"{length_s:.1f} s" if kind == "pause" and length_s < 60 else duration(length_s)


def extent(event: Event) -> str:
    """Such as "12 beats at 180 a minute" or "7.2 s"."""
    if event.kind == "pause":
        return length_of(event.kind, event.duration_s)
    counted = event.kind == "ventricular-tachycardia" and event.duration_s < _COUNTED_S
    length = count(event.beats, "beat") if counted and event.beats else duration(event.duration_s)
    return f"{length} at {rate(event.rate_bpm)}" if event.rate_bpm else length


def event_name(event: Event) -> str:
    """Such as "Pause of 7.2 s" or "Ventricular tachycardia, 12 beats at 180 a minute"."""
    name = reading(event)
    if event.kind == "pause" and not event.label:
        return f"{name} of {extent(event)}"
    return f"{name}, {extent(event)}" if event.duration_s else name


def urgent_af(analysis: Analysis) -> str | None:
    """Name AF whose rate makes it urgent."""
    if not analysis.af_is_urgent or (rates := analysis.af_rates) is None:
        return None
    pace = "Fast" if rates.mean_bpm > analysis.event_thresholds.af_fast_bpm else "Slow"
    rhythm = "atrial fibrillation" if analysis.has_waveform else "rhythm suggestive of AF"
    return f"{pace} {rhythm}, at a mean of {rate(rates.mean_bpm)}"


def events_seen(analysis: Analysis, worst_is_named: bool = False, with_times: bool = True) -> str:
    """Say what was seen and what was not checked.

    `worst_is_named` is for text under the worst event's name. Beside a timeline or strips, times only clutter.
    """
    groups, said = by_kind(analysis), []
    if groups and worst_is_named:
        first, *groups = groups
        said.append(f"This event {_onset(analysis, first[0])}{among(first, 'and is ')}.")
    if groups:
        # Beside a finding that cannot wait, a routine one is only named.
        is_brief = analysis.urgency in ("critical", "urgent")
        listed = [
            mid_sentence(reading(events[0]))
            if is_brief and events[0].urgency == "routine"
            else _kind_seen(analysis, events)
            if with_times
            else _graded(events[0])
            for events in groups[: _MOST_KINDS_IN_PROSE if with_times else _MOST_KINDS_NAMED]
        ]
        if more := len(groups) - len(listed):
            listed.append(count(more, "other kind"))
        is_further = worst_is_named or not (check_failed(analysis) or own_words(analysis))
        said.append(f"{'Also seen' if is_further else 'Seen'}: {'; '.join(listed)}.")
    return " ".join([*said, *_caveats(analysis), *_nothing_found(analysis), *not_checked(analysis)])


def not_checked(analysis: Analysis) -> list[str]:
    """One sentence for each reason why an annotator gave no result."""
    if not analysis.annotator_steps:
        return ["The automated analysis looked for AF only." if analysis.is_final else _AF_ONLY]
    reasons: dict[str, list[Step]] = {}
    for step in analysis.annotator_steps:
        if step.outcome != "result":
            reason = "the check failed" if step.outcome == "failed" else (step.reason or "").rstrip(".")
            if not analysis.has_waveform and reason.startswith("needs an ECG"):
                reason = "needs an ECG"
            reasons.setdefault(reason, []).append(step)
    opening = "Not checked automatically" if analysis.is_final else "Not checked"
    return [f"{opening} ({reason}): {_titles(steps)}." for reason, steps in reasons.items()]


def check_failed(analysis: Analysis) -> bool:
    return any(step.outcome == "failed" for step in analysis.annotator_steps)


def was_checked(analysis: Analysis) -> bool:
    """Whether any annotator gave a result."""
    return any(step.outcome == "result" for step in analysis.annotator_steps)


def has_flutter(analysis: Analysis) -> bool:
    return any(event.kind == "flutter" for event in analysis.events)


def _kind_seen(analysis: Analysis, events: list[Event]) -> str:
    return f"{_graded(events[0])}, from {time_in(analysis, events[0].start_s)}{among(events)}"


def _graded(event: Event) -> str:
    return mid_sentence(event_name(event)) + f" ({event.urgency})" * (event.urgency != "routine")


def _onset(analysis: Analysis, event: Event) -> str:
    if event.start_s >= 1:
        return f"starts at {time_in(analysis, event.start_s)}"
    is_whole = event.end_s >= (analysis.duration_s or math.inf) - _LAST_S
    return "lasts throughout the recording" if is_whole else "is there from the start"


def among(events: list[Event], verb: str = "") -> str:
    most = "longest" if events[0].kind in ("paced", "bigeminy") else "worst"
    return f", {verb}the {most} of {len(events):,}" if len(events) > 1 else ""


def _caveats(analysis: Analysis) -> list[str]:
    caveats, end_s = [], (analysis.duration_s or math.inf) - _LAST_S
    unended = (
        e
        for e in worst_first(analysis.events)
        if e.urgency != "routine" and e.start_s >= 1 and e.end_s >= end_s
    )
    if last := next(unended, None):
        caveats.append(
            f"The recording ends during the {mid_sentence(last.label or kind_name(last.kind))}, which may have gone on."
        )
    if not analysis.has_waveform and any(event.kind in ("pause", "bradycardia") for event in analysis.events):
        caveats.append("Without an ECG, a long interval may be a beat that the device missed.")
    episodes = analysis.detection.episodes if analysis.detection else ()
    flutter = [event.span for event in analysis.events if event.kind == "flutter"]
    if flutter and total_s(intersect(episodes, flutter)) > total_s(episodes) / 2:
        ending = "" if analysis.is_final else ": the ECG decides"
        caveats.append(f"The flutter and the AF are two readings of the same stretch{ending}.")
    return caveats


def _nothing_found(analysis: Analysis) -> list[str]:
    """Name the checks that ran, unless all the usual ones did. A clinician's words may name what no mark does."""
    if analysis.events or own_words(analysis) or check_failed(analysis) or not was_checked(analysis):
        return []
    if analysis.status == "inconclusive":
        return ["No event was found, but this recording cannot exclude one."]
    if analysis.original and analysis.original.events:
        return ["No other rhythm event remains after review."]
    ran = [step for step in analysis.annotator_steps if step.outcome == "result"]
    if {step.plugin for step in ran} >= set(Policy.model_fields["annotators"].default):
        return ["No other rhythm event was found."]
    return [f"No event was listed by these checks: {_titles(ran)}."]


def _titles(steps: Iterable[Step]) -> str:
    return "; ".join(mid_sentence(step.title or step.plugin) for step in steps)
