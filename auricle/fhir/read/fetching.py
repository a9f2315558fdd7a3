"""An Observation on a server, with all that it rests on, as one file that the reader takes."""

import base64
import hashlib
import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from auricle.errors import InputError
from auricle.fhir import codes
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import Resource, effective, items, printable, reference_to, text
from auricle.fhir.errors import FhirError, PatientInputError
from auricle.fhir.meta import inheritable_labels
from auricle.fhir.read.channels import has_signal, is_ecg, why_no_signal
from auricle.fhir.read.linked_resources import gather, is_withdrawn, may_lead_to_signal
from auricle.fhir.read.patients import (
    BODY_MEASURES,
    birth_date,
    display_name,
    middle_day,
    record_number,
    stored_on,
)
from auricle.fhir.references import local_reference, observation_reference, split_reference
from auricle.fhir.report_source import Source
from auricle.fhir.search.changes import Change, change_of
from auricle.io.limits import MAX_JSON_BYTES, check_bytes

# What an analysis can depend on. A change to anything else, such as the status or a name, amends nothing.
_KEPT = (
    *("resourceType", "id", "code", "effective", "value", "component", "hasMember", "derivedFrom"),
    *("contained", "content", "data", "birthDate", "gender"),
)
_MAX_MATCHES = 200
# Medplum gives an attachment's `Binary/ID` back as a signed link to its storage, STORAGE/ID/VERSION.
_STORAGE_LINK = re.compile(r"https?://[^?#]+/(?P<id>[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12})/[\w-]+(\?.*)?")


@dataclass(frozen=True)
class Fetched:
    source: Source
    content: bytes  # a Bundle; `source.sha256` is its digest
    members: tuple[str, ...] = ()
    seen: tuple[Change, ...] = ()  # the Observation and its members, as they were read
    record_number: str | None = None
    birth_date: str | None = None
    person: Resource | None = None  # the Patient, whole


@dataclass(frozen=True)
class Ignored:
    """Not a recording, which is no fault."""

    reason: str


@dataclass(frozen=True)
class Withdrawn:
    reason: str
    deleted: bool = False


@dataclass(frozen=True)
class Member:
    """Part of a series, which gets the report."""

    series: str


def fetch(
    client: FhirClient,
    reference: str,
    body_measures: bool = False,
    admit: Callable[[str | None], None] = lambda patient: None,
) -> Fetched | Ignored | Withdrawn | Member:
    """Raises InputError for a recording that cannot be used, or whose patient is missing or unclear.

    `admit` is told whose recording it is before anything else is read, and may raise.
    """
    reference = observation_reference(reference, client.url)
    if (observation := client.find(reference)) is None:
        return Withdrawn(f"{reference} does not exist on the server", deleted=True)
    _name_binaries(observation, client.url)
    if codes.is_own(observation) and not has_signal(observation):
        return Ignored(why_no_signal(observation))
    server = _Server(client, {reference: observation})
    patient = server.patient_of(observation)
    if not is_withdrawn(observation):
        admit(patient)
    try:
        return _assemble(server, observation, patient, body_measures)
    except FhirError as error:
        error.patient = patient  # so that the chart can show the ECG as failed or waiting
        raise


def _assemble(
    server: "_Server", observation: Resource, patient: str | None, body_measures: bool
) -> Fetched | Ignored | Withdrawn | Member:
    client, reference = server.client, reference_to(observation)
    is_recording = may_lead_to_signal(observation)
    if patient and is_recording and (series := _series_of(client, reference, patient)):
        return Member(series)
    if is_withdrawn(observation):
        return Withdrawn(f"{reference} is marked {observation.get('status')}")
    if not is_recording or codes.is_own(observation):
        return Ignored(why_no_signal(observation))
    person = _person(server, observation, patient)
    try:
        if not (parts := gather(observation, server).parts):
            return Ignored(why_no_signal(observation))
        labels = inheritable_labels(observation, [r for r in server.held.values() if r is not person])
        if body_measures:
            _add_body_measures(server, observation, reference_to(person))
        content = server.bundle()
    except InputError as error:
        raise PatientInputError(str(error), patient) from None
    source = Source(
        reference=reference,
        version=text(observation, "meta", "versionId"),
        sha256=hashlib.sha256(content).hexdigest(),
        patient=reference_to(person),
        patient_name=display_name(person),
        effective=effective(observation) or effective(parts[0].observation),
        encounter=local_reference(text(observation, "encounter", "reference"), client.url, "Encounter"),
        labels=labels,
    )
    read = (reference_to(part.observation) for part in parts)
    members = tuple(member for member in read if member in server.held and member != reference)
    seen = (change_of(server.held[name], client.url, whole=True) for name in (reference, *members))
    return Fetched(
        source, content, members, tuple(filter(None, seen)), record_number(person), birth_date(person), person
    )


class _Server:
    """Keeps what it reads, to make the Bundle of."""

    where = "on this server"

    def __init__(self, client: FhirClient, held: dict[str, Resource]) -> None:
        self.client, self.held = client, held
        self._size = 0

    def resource(self, reference: str, holder: Resource) -> Resource | None:
        if reference.startswith("#"):
            return next((r for r in items(holder, "contained") if r.get("id") == reference[1:]), None)
        if (local := local_reference(reference, self.client.url)) is None:
            return None
        if local not in self.held and (found := self._download(local)):
            self.held[local] = found
            self._size += len(json.dumps(found))
            check_bytes(self._size, MAX_JSON_BYTES, "the recording")
        return self.held.get(local)

    def patient_of(self, resource: Resource) -> str | None:
        return local_reference(text(resource, "subject", "reference"), self.client.url, "Patient")

    def bundle(self) -> bytes:
        entries = [
            {"fullUrl": f"{self.client.url}/{reference}", "resource": self._essence(resource)}
            for reference, resource in self.held.items()
        ]
        bundle = {"resourceType": "Bundle", "type": "collection", "entry": entries}
        return json.dumps(bundle, sort_keys=True, separators=(",", ":")).encode()

    def _essence(self, resource: Resource) -> Resource:
        kept = {
            name: value for name, value in resource.items() if name.startswith(_KEPT) and name != "identifier"
        }
        if patient := self.patient_of(resource):
            kept["subject"] = {"reference": patient}
        if is_withdrawn(resource):
            kept["status"] = "entered-in-error"
        if resource.get("resourceType") == "Observation" and not effective(resource):
            kept["issued"] = stored_on(resource)
        return kept

    def _download(self, reference: str) -> Resource | None:
        if not reference.startswith("Binary/"):
            if found := self.client.find(reference):
                _name_binaries(found, self.client.url)
            return found
        try:
            answer = self.client.request("GET", reference)
        except FhirError as error:
            if error.absent:
                return None
            raise
        # Some servers give a Binary's own bytes, whatever was asked for.
        if "json" in (content_type := answer.headers.get("content-type", "")):
            with suppress(FhirError):
                if reference_to(binary := answer.json()) == reference:
                    return binary
        data = base64.b64encode(answer.content).decode()
        return {
            "resourceType": "Binary",
            "id": reference.partition("/")[2],
            "contentType": content_type,
            "data": data,
        }


def _name_binaries(resource: Resource, base_url: str) -> None:
    """Turn storage links back into `Binary/ID`, which is on the server, and does not differ with each read."""
    contents = items(resource, "content")
    wrapped = [attachment for content in contents for attachment in items(content, "attachment")]
    for attachment in (*items(resource, "valueAttachment"), *contents, *wrapped):
        url = text(attachment, "url") or ""
        if (link := _STORAGE_LINK.fullmatch(url)) and not local_reference(url, base_url):
            attachment["url"] = f"Binary/{link['id']}"
    for contained in items(resource, "contained"):
        _name_binaries(contained, base_url)


def _person(server: _Server, observation: Resource, patient: str | None) -> Resource:
    named, name = text(observation, "subject", "reference"), reference_to(observation)
    for link in items(observation, "focus"):  # as a fetal ECG in the mother's record has
        focus = split_reference(text(link, "reference"))[1] or ""
        if focus != patient and focus.startswith(("Patient/", "RelatedPerson/")):
            raise InputError(f"the patient of {name} is unclear: its focus is another person, {focus}")
    if patient and (person := server.resource(patient, observation)):
        return person
    if patient:
        raise InputError(f"the patient of {name}, {patient}, does not exist on the server")
    if named:
        shown = printable(named) if split_reference(named)[1] else "a subject that"
        raise InputError(f"the patient of {name} is unclear: {shown} is not a Patient on this server")
    raise InputError(f"{name} has no patient: its subject holds no reference to a Patient")


def _series_of(client: FhirClient, reference: str, patient: str) -> str | None:
    if not client.capabilities.searches("Observation", "has-member"):
        return None
    for series in _matches(client, {"has-member": reference, "patient": patient}):
        members = (
            local_reference(text(link, "reference"), client.url) for link in items(series, "hasMember")
        )
        usable = (is_ecg(series) or has_signal(series)) and not is_withdrawn(series)
        if usable and reference in members and reference_to(series) != reference:
            return reference_to(series)
    return None


def _add_body_measures(server: _Server, observation: Resource, patient: str) -> None:
    day = middle_day(effective(observation) or stored_on(observation))
    for measure in BODY_MEASURES:
        wanted = ",".join(sorted(f"{system}|{code}" for system, code in measure.codes))
        found = _matches(server.client, {"patient": patient, "code": wanted, "_sort": "-date"})
        if nearest := measure.nearest((match for match in found if server.patient_of(match) == patient), day):
            server.held[reference_to(nearest)] = nearest


def _matches(client: FhirClient, parameters: dict[str, str]) -> list[Resource]:
    """For a search that an analysis can do without, should the server refuse it."""
    try:
        return list(islice(client.search("Observation", {**parameters, "_count": "100"}), _MAX_MATCHES))
    except FhirError as error:
        if error.status not in (400, 403, 422, 501):
            raise
        return []
