"""A chart from a FHIR server. Whatever goes wrong leaves a gap, and never fails the report."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import partial
from itertools import islice

from auricle.config.chart_policy import ChartPolicy
from auricle.core.model.chart import Chart
from auricle.errors import AuricleError
from auricle.fhir import codes
from auricle.fhir.chart.bundles import shortfall
from auricle.fhir.chart.extraction import extract_chart
from auricle.fhir.chart.facts import may_be_current
from auricle.fhir.chart.measurements import WANTED
from auricle.fhir.chart.records import KINDS, MEDICATION_KINDS, Records, medication_reference
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import Resource, entries, reference_to, text
from auricle.fhir.errors import FhirError
from auricle.fhir.references import local_reference

# A slow chart must not hold back a report that may be critical.
WITHIN_S = 10.0
_PAGE = 1000
_RECENT_DAYS = (365, 30)
_MAX_RESOURCES = 50_000
_UNKNOWN_PARAMETER = (400, 422, 501)


def fetch_chart(client: FhirClient, patient: str, rules: ChartPolicy) -> Chart:
    return extract_chart(fetch_records(client, patient), rules, date.today())


def fetch_records(
    client: FhirClient,
    patient: str,
    within_s: float = WITHIN_S,
    kinds: tuple[str, ...] = KINDS,
    person: Resource | None = None,
) -> Records:
    """Each type is read in a thread of its own, and what has come by the deadline is kept.

    `person` is the Patient, if that has just been read.
    """
    deadline = time.monotonic() + within_s
    searches = {kind: _Search(client, kind, patient, deadline) for kind in ("Patient", *kinds)}
    if person:
        searches["Patient"].found, searches["Patient"].fault = [person], None
    threads = [threading.Thread(target=s.run, daemon=True) for s in searches.values() if not s.found]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    records = Records(reference=patient)
    for kind, search in searches.items():
        # Taken first: a thread that outlives the deadline may still be adding to what it found.
        if fault := search.fault:
            records.gaps[kind] = f"{kind} could not be read in full ({_cause(fault)})"
            # Measurements are many and slow to search, and must not hold back a new diagnosis or drug.
            records.may_mend |= fault.passing and kind != "Observation"
        records.resources[kind] = list(search.found)
        records.medications |= search.medications.copy()
    records.patient = next(iter(records.resources.pop("Patient")), None)
    if (fault := searches["Patient"].fault) and fault.absent:  # any search then finds nothing
        records.gaps = dict.fromkeys(KINDS, "the server has no such patient")
    return records


def check_chart(client: FhirClient) -> list[tuple[str, str]]:
    """Which parts of a chart can be read, as labelled lines. It reads one patient's, and writes nothing."""
    patient = "Patient/auricle-check"
    with suppress(FhirError):
        ecg = next(client.search("Observation", {"code": codes.ECG_SEARCH, "_count": "1"}), None)
        patient = local_reference(text(ecg, "subject", "reference"), client.url, "Patient") or patient
    trials: dict[str, Callable[[], object]] = {"Patient": partial(client.find, patient)}
    for kind in KINDS:
        parameters = {"patient": patient.partition("/")[2], "_count": "1"}
        parameters |= {"code": _loinc(*WANTED)} if kind == "Observation" else {}
        trials[kind] = partial(next, client.search(kind, parameters), None)
    trials["Medication"] = partial(client.find, "Medication/auricle-check")
    lines = []
    for kind, trial in trials.items():
        try:
            trial()
            said = "can be read"
        except FhirError as error:
            said = f"cannot be read ({_cause(error)}), so what rests on it is unknown"
            said = "not kept by this server" if _is_not_kept(client, kind, error) else said
        lines.append(("Chart", f"{kind}: {said}"))
    return lines


@dataclass
class _Search:
    client: FhirClient
    kind: str
    patient: str
    deadline: float
    found: list[Resource] = field(default_factory=list)
    medications: dict[str, Resource] = field(default_factory=dict)
    fault: FhirError | None = field(default_factory=lambda: FhirError("no answer in time", passing=True))

    def run(self) -> None:
        try:
            if self.kind == "Patient":
                self.found.append(self.client.read(self.patient))
            elif self.kind == "Observation":
                self._observations()
            elif self.kind in MEDICATION_KINDS:
                self._medications()
            else:
                self._keep(self._matches({}, {"_count": str(_PAGE)}))
            self.fault = None
        except FhirError as error:
            self.fault = None if _is_not_kept(self.client, self.kind, error) else error
        except AuricleError as error:
            self.fault = FhirError(str(error))
        except RuntimeError:
            if time.monotonic() < self.deadline:  # afterwards, the caller may have closed the client
                raise

    def _keep(self, resources: Iterator[Resource]) -> None:
        for resource in resources:  # one by one, so that what came before a fault or the deadline is kept
            self.found.append(resource)

    def _observations(self) -> None:
        """Unsorted, since some servers ignore `_sort` and others take seconds over it. One search serves most."""
        if self._keep_a_page({"code": _loinc(*WANTED)}):
            return
        for days in _RECENT_DAYS:
            if self._keep_a_page({"code": _loinc(*WANTED), "date": f"ge{date.today() - timedelta(days)}"}):
                break
        seen = {code for observation in self.found for _, code in codes.codes_of(observation)}
        for group in filter(seen.isdisjoint, WANTED):  # crowded out by the others
            self._keep_a_page({"code": _loinc(group)})

    def _keep_a_page(self, parameters: Mapping[str, str]) -> bool:
        """Whether that was all."""
        before = len(self.found)
        self._keep(islice(self._matches(parameters, {"_count": str(_PAGE)}), _PAGE))
        return len(self.found) - before < _PAGE

    def _medications(self) -> None:
        optional = {"_count": str(_PAGE), "_include": f"{self.kind}:medication"}
        # Old orders may be thousands. A statement that a drug is not taken is wanted, to set against an order.
        self._keep(
            self._matches(
                {}, optional | ({"status": "active,unknown"} if self.kind == "MedicationRequest" else {})
            )
        )
        links = (
            text(medication_reference(order), "reference") for order in filter(may_be_current, self.found)
        )
        for reference in dict.fromkeys(
            local_reference(link, self.client.url, "Medication") for link in links
        ):
            if reference and reference not in self.medications:
                self._check_time()
                try:
                    self.medications[reference] = self.client.read(reference)
                except FhirError as error:
                    if error.passing:  # otherwise the order counts as a drug without a name
                        raise

    def _matches(self, needed: Mapping[str, str], optional: Mapping[str, str]) -> Iterator[Resource]:
        needed = {"patient": self.patient.partition("/")[2], **needed}
        try:
            yield from self._pages({**needed, **optional})
        except FhirError as error:
            if error.status not in _UNKNOWN_PARAMETER:
                raise
            yield from self._pages(needed)

    def _pages(self, parameters: Mapping[str, str]) -> Iterator[Resource]:
        seen: set[str] = set()
        total, fault = 0, None
        for page, _ in self.client.pages(self.kind, parameters):
            self.medications |= {reference_to(found): found for found in entries(page, "Medication")}
            total = page["total"] if isinstance(page.get("total"), int) else total
            fault = fault or shortfall(page)
            for resource in entries(page, self.kind):
                is_new = reference_to(resource) not in seen or "id" not in resource
                seen.add(reference_to(resource))
                subject = text(resource, "subject", "reference")
                if subject and local_reference(subject, self.client.url) != self.patient:
                    fault = "the server answered with another patient's entries"
                elif is_new:
                    yield resource
            if len(seen) > _MAX_RESOURCES:
                raise FhirError(f"there are more than {_MAX_RESOURCES:,}")
            self._check_time()
        if fault or len(seen) < total:
            raise FhirError(fault or f"the server sent {len(seen):,} of {total:,}")

    def _check_time(self) -> None:
        if time.monotonic() > self.deadline:
            raise FhirError("no answer in time", passing=True)


def _loinc(*groups: tuple[str, ...]) -> str:
    return ",".join(code for group in groups for code in group)


def _cause(error: FhirError) -> str:
    """Without the request, whose address has no place in a report."""
    if error.status in (401, 403):
        return f"the server refused with {error.status}; a scope may be missing"
    return f"the server answered {error.status}" if error.status else str(error)


def _is_not_kept(client: FhirClient, kind: str, error: FhirError) -> bool:
    """Many servers hold all drugs as orders, and have no statements that could be missed."""
    if kind != "MedicationStatement" or error.passing or error.status in (None, 401, 403):
        return False
    with suppress(FhirError):
        return not client.capabilities[kind].interactions
    return False
