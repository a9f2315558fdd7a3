"""What a server already holds of one report. The server is asked, so a crash loses nothing."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice

from auricle.fhir import codes
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import Resource, identifier, items, reference_to, text
from auricle.fhir.errors import FhirError
from auricle.fhir.references import local_reference, split_reference
from auricle.fhir.write.identifiers import RETRACTED, own_id_of, stable_id, state_of

_MAX_MATCHES = 1000


def patient_of(resource: Resource | None) -> str | None:
    return split_reference(text(resource, "subject", "reference"))[1]


@dataclass(frozen=True)
class Holdings:
    client: FhirClient
    report_id: str
    patient: str | None
    # Where a resource cannot change its patient, the report of an ECG that was moved has ids of its own.
    ids_by_patient: bool = False
    is_untouched: bool = False  # no write of this report has ever begun

    def address(self, own_id: str) -> str:
        """The id to choose for a resource, where a client may choose."""
        return stable_id(own_id, self.patient or "") if self.ids_by_patient else own_id

    def around(self, report: Resource) -> "Holdings":
        """Those that belong with this report."""
        theirs = replace(self, patient=patient_of(report), ids_by_patient=True)
        return replace(theirs, ids_by_patient=report.get("id") == theirs.address(self.report_id))

    def reports(self, kind: str, previous: str | None) -> dict[str | None, Resource]:
        """By patient. Where nothing can be updated each change is a new resource, and the latest counts."""
        support = self.client.capabilities[kind]
        in_place = "update" in support.interactions
        ids = [self.report_id, replace(self, ids_by_patient=True).address(self.report_id)]
        addresses = [previous] if previous and previous.startswith(f"{kind}/") else []
        addresses += [f"{kind}/{chosen}" for chosen in ids if support.client_ids is not False]
        found: dict[str, Resource] = {}
        for address in dict.fromkeys(addresses):
            if report := self._read(address):
                found[address] = report
                if in_place and len(found) == 1 and self._stands(report):
                    return {self.patient: report}
            elif address == f"{kind}/{self.report_id}" and not found:
                if in_place and support.client_ids:
                    return {}
                break
        patients = dict.fromkeys([self.patient, *map(patient_of, found.values())])
        known = [patient for patient in patients if patient]
        matches = [m for patient in known for m in self._search(kind, codes.OWN_ID, self.report_id, patient)]
        stands = any(map(self._stands, (*found.values(), *matches)))
        if not (stands or self.client.profile.search_needs_patient):
            # The Observation may have moved since its report was written.
            with _unless_refused():
                matches += replace(self, patient=None)._search(kind, codes.OWN_ID, self.report_id)
        found = {reference_to(m): m for m in matches if own_id_of(m) == self.report_id} | found
        by_age = sorted(found.values(), key=lambda r: text(r, "issued") or text(r, "date") or "")
        return {patient_of(report): report for report in by_age}

    def results(self, report: Resource | None) -> dict[str, Resource]:
        """By own id: also those that a write left behind when it was cut short before the report."""
        found: dict[str, Resource] = {}
        about = dict.fromkeys(filter(None, (patient_of(report), self.patient)))  # two, if it is being moved
        for patient in about:
            with _unless_refused():
                matches = self._search("Observation", codes.OWN_REPORT, self.report_id, patient)
                found |= {reference_to(match): match for match in matches if patient_of(match) == patient}
        for link in items(report, "result"):
            reference = local_reference(text(link, "reference"), self.client.url, "Observation")
            if reference and reference not in found and (observation := self._read(reference)):
                found[reference] = observation
        ours = [r for r in found.values() if identifier(r, codes.OWN_REPORT) == self.report_id]
        if report and (risk := self.single("RiskAssessment", stable_id(self.report_id, "risk"), report)):
            ours.append(risk)
        return {own_id_of(resource) or "": resource for resource in ours if patient_of(resource) in about}

    def single(self, kind: str, own_id: str, report: Resource | None = None) -> Resource | None:
        """`report` is the one that it belongs to, if any."""
        server = self.client.capabilities
        client_ids = server["DiagnosticReport"].client_ids
        address = f"{kind}/{self.address(own_id) if report else own_id}"
        with _unless_refused():
            if client_ids is not False and ((found := self._read(address)) or client_ids):
                return found
            if report and kind == "Provenance":
                searchable = server.searches(kind, "target")
                matches = (
                    self.client.search(kind, {"target": reference_to(report)}) if searchable else iter(())
                )
            else:
                matches = self._search(kind, codes.OWN_ID, own_id, patient_of(report))
            return next(
                (match for match in islice(matches, _MAX_MATCHES) if own_id_of(match) == own_id), None
            )
        return None

    def _stands(self, report: Resource) -> bool:
        """Whether it is this patient's, and not withdrawn: then no other patient has one that stands."""
        return patient_of(report) == self.patient and state_of(report) != RETRACTED

    def _read(self, reference: str) -> Resource | None:
        try:
            is_shared = reference.startswith("Device/")
            return self.client.find_again(reference) if is_shared else self.client.find(reference)
        except FhirError as error:
            if error.passing or self.client.capabilities.can("read", reference.partition("/")[0]):
                raise
            return None

    def _search(self, kind: str, system: str, value: str, patient: str | None = None) -> Iterator[Resource]:
        """Some servers want the patient in every search, and some can search by nothing else."""
        server, parameters = self.client.capabilities, {}
        if server.searches(kind, "identifier"):
            parameters["identifier"] = f"{system}|{value}"
        elif kind not in ("DiagnosticReport", "DocumentReference"):
            return iter(())
        if (patient := patient or self.patient) and kind != "Device" and server.searches(kind, "patient"):
            parameters["patient"] = patient
        return islice(self.client.search(kind, parameters), _MAX_MATCHES) if parameters else iter(())


@contextmanager
def _unless_refused() -> Iterator[None]:
    """For a look that the report itself can do without."""
    try:
        yield
    except FhirError as error:
        if not error.refused:
            raise
