"""Brings a server in line with a report. Only what differs is written, so any call can be repeated."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Recording
from auricle.errors import AuricleError
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import Resource, reference_to
from auricle.fhir.errors import FhirError
from auricle.fhir.profiles import Profile
from auricle.fhir.report_source import Source
from auricle.fhir.write import states
from auricle.fhir.write.existing_resources import Holdings
from auricle.fhir.write.identifiers import RETRACTED, state_of
from auricle.fhir.write.report import DEVICE_ID, Draft, without_screens
from auricle.fhir.write.resource_writer import ResourceWriter, Way
from auricle.fhir.write.withdrawing import MOVED, Action, Written, withdraw, withdraw_results
from auricle.reports.content.header import Header

# Words in a server's refusal, and the setting that may answer it.
_REMEDIES = {
    "meta_source": r"meta\W*source",
    "meta_security": r"security|owner|access tag",
    "performer": r"performer|author\b",
    "note_type": r"DocumentReference\.type|(note|document) type",
    "max_body_bytes": r"\b413\b",
}
# What the caller knows of its result. Where it knows nothing, the server is asked for everything.
Progress = Literal[
    "unknown",
    "untouched",  # nothing on this Observation was ever sent, so no part of a report can be left over
    "unwritten",  # it is the latest, so its signature may replace a report on other input
    "written",  # just as it is, so the first release's report of it is left alone
]


def write_report(
    client: FhirClient,
    source: Source,
    analysis: Analysis,
    recording: Recording | None = None,
    *,
    screens: bool = False,
    header: Header | None = None,
    previous: str | None = None,
    progress: Progress = "unknown",
) -> Written:
    """Write a DiagnosticReport, or else a note. `previous` is where the last report on this Observation went."""
    draft = replace(_draft(source, analysis, recording, screens), header=header)
    holdings = Holdings(client, draft.report_id, source.patient, is_untouched=progress == "untouched")
    if not (kinds := client.capabilities.report_kinds):
        raise FhirError("the server takes neither a DiagnosticReport nor a DocumentReference")
    if previous and previous.startswith(f"{kinds[-1]}/"):
        kinds = kinds[-1:]  # a note is corrected by a note
    refusals: list[FhirError] = []
    for kind in kinds:
        held = holdings.reports(kind, previous)
        if analysis.signature and progress not in ("untouched", "unwritten"):
            _check_is_latest(held, source)
        if progress == "written":
            draft = _as_first_released(draft, state_of(held.get(source.patient)) or "")
        try:
            written = _write_as(kind, holdings, held, draft, previous)
        except FhirError as error:
            if not error.refused:
                raise
            refusals.append(error)
            if source.patient in held:
                break
            if kind == "DiagnosticReport":
                withdraw_results(holdings, None)  # nothing would ever correct them
        else:
            noted = (f"A note stands in for the DiagnosticReport, which was refused: {r}" for r in refusals)
            return replace(written, warnings=(*noted, *written.warnings))
    said = "; and as a note, ".join(map(str, refusals))
    raise FhirError(f"{said}{_remedy(client, said)}", status=refusals[0].status)


def transaction_for(
    client: FhirClient, source: Source, analysis: Analysis, recording: Recording | None, screens: bool = False
) -> Resource:
    """What a first write sends to a server that takes everything."""
    draft = _draft(source, analysis, recording, screens)
    holdings = Holdings(client, draft.report_id, source.patient)
    writer = ResourceWriter(holdings, Way(client_ids=True, together=True), source, analysis.duration_s)
    for resource in draft.resources():
        writer.write(resource, None)
    return client.transaction_of(writer.pending)


def _draft(source: Source, analysis: Analysis, recording: Recording | None, screens: bool) -> Draft:
    if analysis.status == "error" and not (analysis.events or analysis.signature):
        raise AuricleError(f"the analysis failed, so no report is written: {analysis.reason}")

    def shown(analysis: Analysis) -> Analysis:
        return replace(
            analysis if screens else without_screens(analysis),
            source=source.reference,
            original=analysis.original and shown(analysis.original),
        )

    return Draft(analysis=shown(analysis), recording=recording, source=source, issued=datetime.now(UTC))


def _as_first_released(draft: Draft, state: str) -> Draft:
    """That release's state cannot be worked out again, since it digested sentences that have changed."""
    is_same = states.is_of(state, draft.source) and states.is_signed(state) == bool(draft.analysis.signature)
    return replace(draft, known_as=state) if is_same and states.is_of_first_release(state) else draft


def _check_is_latest(held: Mapping[str | None, Resource], source: Source) -> None:
    state = state_of(held.get(source.patient))
    if held and (source.patient not in held or (state and not states.is_of(state, source))):
        raise AuricleError(
            "the report was amended or withdrawn after this analysis, so the review was not written"
        )


def _write_as(
    kind: str, holdings: Holdings, held: Mapping[str | None, Resource], draft: Draft, previous: str | None
) -> Written:
    source = draft.source
    assert source
    # First, since the server may be unable or unwilling to move them.
    misplaced = [report for patient, report in held.items() if patient != source.patient]
    stale = [said for report in misplaced for said in _withdraw_misplaced(holdings, report)]
    if misplaced:
        held = holdings.reports(kind, previous)
    mine = held.get(source.patient)
    state = state_of(mine) or ""
    # The same result, signed since. Or another prior or model, which does not undo a signature.
    is_same = state.startswith(f"{draft.state}.")
    is_settled = states.is_signed(state) and states.is_of(state, source) and not draft.analysis.signature
    if mine and (is_same or is_settled):
        written = _relabel(holdings.around(mine), mine, source, "unchanged" if is_same else "kept")
    else:
        if kind == "DocumentReference":
            _check_note_is_possible(holdings, draft, mine)
        draft = replace(draft, replaces=state if held and state != draft.state else None)
        written = _write_somehow(kind, holdings, held, draft, previous)
    return replace(written, stale=(*stale, *written.stale))


def _withdraw_misplaced(holdings: Holdings, report: Resource) -> tuple[str, ...]:
    """A refusal must not keep the report from the right patient."""
    try:
        return withdraw(holdings.around(report), report, MOVED).stale
    except FhirError as error:
        if not error.refused:
            raise
        return (f"{reference_to(report)} should be withdrawn, as {MOVED}, but the server refuses: {error}",)


def _check_note_is_possible(holdings: Holdings, draft: Draft, held: Resource | None) -> None:
    profile = holdings.client.profile
    if profile.note_needs_encounter and not (draft.source and draft.source.encounter):
        raise FhirError("the server takes a note only with an encounter, and the ECG names none", status=422)
    if not (profile.unsigned_notes or draft.analysis.signature):
        if held:
            withdraw(holdings.around(held), held, "the recording has changed, and its new result is unsigned")
        raise FhirError(
            "the server takes only signed notes, so the result is written once a clinician signs it",
            status=422,
        )


def _write_somehow(
    kind: str, holdings: Holdings, held: Mapping[str | None, Resource], draft: Draft, previous: str | None
) -> Written:
    refusal = None
    for theirs, where, way in list(_ways(kind, holdings, held)):
        if refusal:  # some of it may have been written
            held = holdings.reports(kind, previous)
        try:
            return _reconcile(where, draft, kind, held.get(holdings.patient) or held.get(theirs), way)
        except FhirError as error:
            if not error.refused:
                raise
            # A server that takes no PUT says less about the report than its answer to a POST does.
            refusal = error if refusal is None or error.status not in (404, 405) else refusal
    assert refusal
    raise refusal


def _ways(
    kind: str, holdings: Holdings, held: Mapping[str | None, Resource]
) -> Iterator[tuple[str | None, Holdings, Way]]:
    """Each with the patient whose report it would replace, and the ids that it would use."""
    server, patient = holdings.client.capabilities, holdings.patient
    places = [(patient, holdings.around(held[patient]) if patient in held else holdings)]
    if held and patient not in held:
        can_move = holdings.client.profile.moves_patients and server.can("update", kind)
        movable = [
            theirs
            for theirs, report in held.items()
            if can_move and state_of(report) == RETRACTED and not holdings.around(report).ids_by_patient
        ]
        places = [
            *((theirs, holdings) for theirs in movable[:1]),
            (patient, replace(holdings, ids_by_patient=True)),
        ]
    for theirs, where in places:
        report, client_ids = held.get(theirs), server[kind].client_ids
        if report:
            client_ids = report["id"] == where.address(where.report_id) and server.can("update", kind)
        if client_ids is not False:
            if server.transactions:
                yield theirs, where, Way(client_ids=True, together=True)
            yield theirs, where, Way(client_ids=True)
        if not (report and client_ids):
            yield theirs, where, Way()


def _reconcile(holdings: Holdings, draft: Draft, kind: str, report: Resource | None, way: Way) -> Written:
    server, current = holdings.client.capabilities, state_of(report) == draft.state
    held: dict[str, Resource | None] = {draft.report_id: report}
    if kind == "DocumentReference":
        wanted, results = [draft.note()], {}
    else:
        wanted = _resources(draft, holdings.client.profile, current)
        results = {} if holdings.is_untouched and way.together and not report else holdings.results(report)
        held |= results
        held[DEVICE_ID] = holdings.single("Device", DEVICE_ID) if way.takes(server, "Device") else None
        if report and way.takes(server, "Provenance"):
            held[wanted[-1]["id"]] = holdings.single("Provenance", wanted[-1]["id"], report)

    writer = ResourceWriter(holdings, way, draft.source, draft.analysis.duration_s)
    for own_id in results.keys() - {resource["id"] for resource in wanted}:
        writer.retract(results[own_id])
    for resource in wanted:
        if resource["id"] == draft.report_id or way.takes(server, resource["resourceType"]):
            writer.write(resource, held.get(resource["id"]))
        else:
            writer.moved[reference_to(resource)] = None
    writer.finish()
    action: Action = (
        "reviewed" if draft.analysis.signature else "created" if draft.replaces is None else "amended"
    )
    where = writer.moved[f"{kind}/{draft.report_id}"] or ""
    return _written(writer, where, action if writer.written else "unchanged")


def _resources(draft: Draft, profile: Profile, is_current: bool) -> list[Resource]:
    """Rendering takes most of a write's time, so it is spared for a report that is there, or is only text."""
    if is_current or profile.forms != ("text",):
        return draft.resources(forms=not is_current)
    text_form = {"presentedForm": [draft.note()["content"][0]["attachment"]]}
    return [r | text_form if r["id"] == draft.report_id else r for r in draft.resources(forms=False)]


def _relabel(holdings: Holdings, report: Resource, source: Source, action: Action) -> Written:
    """For a report that stays as it is, but for any label that its ECG has gained."""
    writer = ResourceWriter(holdings, Way(), source)
    if source.labels:
        results = holdings.results(report).values() if report["resourceType"] == "DiagnosticReport" else ()
        for resource in (*results, report):
            writer.write(resource, resource)
    return _written(writer, reference_to(report), action)


def _written(writer: ResourceWriter, where: str, action: Action) -> Written:
    return Written(where, action, tuple(writer.written), tuple(writer.warnings), tuple(writer.stale))


def _remedy(client: FhirClient, refusal: str) -> str:
    named = (name for name, words in _REMEDIES.items() if re.search(words, refusal, re.IGNORECASE))
    settings = dict.fromkeys([*client.profile.missing, *named])
    return f". Set {' and '.join(settings)} in the server's profile" if settings else ""
