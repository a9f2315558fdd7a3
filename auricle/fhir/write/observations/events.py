"""Urgency, events, heart rates and ectopy, as coded findings and the bodies of Observations."""

from collections.abc import Iterator

from auricle.core.model.analysis import Analysis
from auricle.core.model.beat_summary import Ectopy, Rates
from auricle.core.model.events import Event, Urgency
from auricle.core.model.spans import total_s
from auricle.fhir import codes
from auricle.fhir.elements import Resource, printable
from auricle.fhir.write.observations.parts import (
    coded,
    finding_components,
    quantity,
    result,
    share,
    value_range,
    word,
)
from auricle.reports.content import wording
from auricle.reports.content.event_sections import MOST_KINDS, has_beat_summary
from auricle.reports.content.wording.events import by_kind, reading

_LISTED_EVENTS = 50
# Routine is not "normal", so it has no interpretation.
_INTERPRETATIONS = {"critical": ("AA", "Critical abnormal"), "urgent": ("A", "Abnormal")}


def event_concepts(analysis: Analysis) -> list[Resource]:
    """The urgency unless it is routine, and each kind of event, for a report's `conclusionCode`."""
    concepts = [_urgency(analysis.urgency)] if analysis.urgency in ("critical", "urgent") else []
    for worst, *_ in by_kind(analysis)[:MOST_KINDS]:
        codings = [codes.coding(codes.OWN_CODES, worst.kind, wording.kind_name(worst.kind))]
        # Others' software acts on a diagnosis code, so what may be artefact does not carry one.
        is_certain = analysis.has_waveform and (analysis.is_final or not worst.doubtful)
        if is_certain and worst.kind in codes.SNOMED_OF_EVENT:
            codings.insert(0, codes.coding(codes.SNOMED, *codes.SNOMED_OF_EVENT[worst.kind]))
        concepts.append({"coding": codings, "text": printable(reading(worst))})
    return concepts


def event_results(analysis: Analysis) -> Iterator[Resource]:
    """Nothing for a routine result that no annotator was asked about, so that its report stays as it is."""
    urgency = analysis.urgency
    if not (analysis.annotator_steps or analysis.events or urgency):
        return
    yield result(
        "urgency",
        "How soon a clinician should see this recording",
        None,
        printable(f"{wording.lead_line(analysis)}. {wording.events_seen(analysis)}", 4000),
        valueCodeableConcept=urgency and _urgency(urgency),
        dataAbsentReason=None
        if urgency
        else codes.concept(f"{codes.HL7}/data-absent-reason", "unknown", "Unknown"),
        interpretation=_interpretation(urgency),
    )
    yield from (_kind(analysis, events) for events in by_kind(analysis)[:MOST_KINDS])
    for plugin, findings in analysis.annotator_findings.items():
        components = finding_components(plugin, findings)
        yield result(f"annotator.{word(plugin)}", "An annotator's findings", plugin, component=components)
    if not has_beat_summary(analysis):
        return
    if analysis.rates:
        yield _rates("heart-rate", "Mean heart rate", analysis.rates, None)
    if analysis.af_rates:
        af_urgency: Urgency = "urgent" if analysis.af_is_urgent else "routine"
        yield _rates("heart-rate-af", "Mean heart rate in AF", analysis.af_rates, af_urgency)
    if analysis.ventricular_ectopy:
        yield _ectopy("ventricular", analysis.ventricular_ectopy)
    if analysis.supraventricular_ectopy:
        yield _ectopy("supraventricular", analysis.supraventricular_ectopy)


def _kind(analysis: Analysis, events: list[Event]) -> Resource:
    worst, listed = events[0], sorted(events[:_LISTED_EVENTS], key=lambda event: event.start_s)
    note = f"The worst: {wording.event_name(worst)}, from {wording.time_in(analysis, worst.start_s)}."
    if len(listed) < len(events):
        note += f" The {len(listed)} worst are listed."
    in_all = quantity(round(total_s(event.span for event in events), 1), "s")
    spans = [
        coded(
            "event",
            printable(wording.event_name(event)),
            valueRange=value_range((round(event.start_s, 1), round(event.end_s, 1)), "s"),
            interpretation=_interpretation(event.urgency),
        )
        for event in listed
    ]
    return result(
        f"event.{worst.kind}",
        printable(reading(worst)),
        None,
        printable(note, 400),
        valueInteger=len(events),
        interpretation=_interpretation(worst.urgency),
        component=[coded("total-time", "Time in all", valueQuantity=in_all), *spans],
    )


def _rates(code: str, label: str, rates: Rates, urgency: Urgency | None) -> Resource:
    components = []
    for end, rate_bpm, at_s in (
        ("lowest", rates.min_bpm, rates.min_at_s),
        ("highest", rates.max_bpm, rates.max_at_s),
    ):
        components += [
            coded(
                f"{end}-rate",
                f"{end.capitalize()} rate over five beats",
                valueQuantity=quantity(round(rate_bpm), "/min"),
            ),
            coded(f"{end}-rate-at", f"Time of the {end} rate", valueQuantity=quantity(round(at_s, 1), "s")),
        ]
    mean = quantity(round(rates.mean_bpm), "/min")
    return result(
        code, label, None, valueQuantity=mean, interpretation=_interpretation(urgency), component=components
    )


def _ectopy(origin: str, found: Ectopy) -> Resource:
    components = [
        coded("burden", "Share of all beats", valueQuantity=share(found.burden)),
        coded("singles", "Single beats", valueInteger=found.singles),
        coded("couplets", "Couplets", valueInteger=found.couplets),
        coded("runs", "Runs of three beats or more", valueInteger=found.runs),
        coded("longest-run", "Beats in the longest run", valueInteger=found.longest_run),
    ]
    label = f"{origin.capitalize()} ectopic beats"
    return result(f"{origin}-beats", label, None, valueInteger=found.count, component=components)


def _urgency(urgency: Urgency) -> Resource:
    return codes.concept(codes.OWN_CODES, urgency, wording.URGENCY_LABELS[urgency])


def _interpretation(urgency: Urgency | None) -> list[Resource]:
    meaning = _INTERPRETATIONS.get(urgency or "")
    return [codes.concept(f"{codes.HL7}/v3-ObservationInterpretation", *meaning)] if meaning else []
