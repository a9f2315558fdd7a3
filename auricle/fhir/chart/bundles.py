"""A chart from a FHIR Bundle of one patient's resources."""

import gc
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

from auricle.config.chart_policy import ChartPolicy
from auricle.core.model.chart import Chart
from auricle.errors import InputError
from auricle.fhir.chart.extraction import extract_chart
from auricle.fhir.chart.identity import names_of, subject_of
from auricle.fhir.chart.records import KINDS, MEDICATION_KINDS, Records
from auricle.fhir.elements import Resource, items, parse_json, printable, reference_to, text
from auricle.io.limits import MAX_JSON_BYTES, check_bytes

_KEPT = (*KINDS, "DiagnosticReport")
_MAX_DEPTH = 3
_SEARCH = re.compile(rf"(?:^|/)({'|'.join(KINDS)})\?")


def read_chart(
    source: str | PathLike[str] | Mapping[str, Any], rules: ChartPolicy, today: date | None = None
) -> Chart:
    """From a JSON file, or a Bundle that is parsed already. Raises InputError with the cause."""
    return read_chart_and_patient(source, rules, today)[0]


def read_chart_and_patient(
    source: str | PathLike[str] | Mapping[str, Any], rules: ChartPolicy, today: date | None = None
) -> tuple[Chart, Resource | None]:
    """With the Patient resource, whose name a Chart does not keep."""
    name = "the chart" if isinstance(source, Mapping) else f"the chart {Path(source).name}"
    try:
        with _without_collection():
            records = _records(dict(source) if isinstance(source, Mapping) else read_json(Path(source)))
            return extract_chart(records, rules, today or date.today()), records.patient
    except InputError as error:
        raise InputError(f"{name} cannot be used: {error}") from None


@contextmanager
def _without_collection() -> Iterator[None]:
    """Parsed JSON has no cycles, yet the collector would search a large chart for them again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_json(path: Path) -> Any:
    try:
        check_bytes(path.stat().st_size, MAX_JSON_BYTES, "the file")
        return parse_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def shortfall(bundle: Resource) -> str | None:
    """A fault that a server reported within a Bundle, in place of what was asked for."""
    for entry in items(bundle, "entry"):
        if str(text(entry, "response", "status")).strip()[:1] in ("4", "5"):
            return f"a request was answered with {printable(entry['response']['status'], 40)}"
        if text(entry, "resource", "resourceType") == "OperationOutcome":
            for issue in items(entry, "resource", "issue"):
                is_withheld = text(issue, "code") in (
                    "suppressed",
                    "incomplete",
                    "too-costly",
                    "timeout",
                    "forbidden",
                )
                if is_withheld or text(issue, "severity") in ("error", "fatal"):
                    return "the server said that its answer is not complete"
    return None


def _records(bundle: Any) -> Records:
    if (kind := text(bundle, "resourceType")) != "Bundle":
        raise InputError(
            f"it is {f'a {printable(kind, 40)}' if kind else 'not FHIR'}, and a Bundle is needed"
        )
    records, gaps = Records(), list[str]()
    patients, subjects = [], dict[str, None]()
    for number, (address, resource) in enumerate(_walk(bundle, gaps), 1):
        kind = text(resource, "resourceType")
        if kind == "Patient":
            patients.append((resource, names_of(resource, address)))
        elif kind == "Medication":
            names = (address, reference_to(resource), f"urn:uuid:{resource.get('id')}")
            records.medications |= dict.fromkeys(filter(None, names), resource)
        elif kind in _KEPT:
            records.resources.setdefault(kind, []).append(resource)
            if not text(resource, "id"):
                records.addresses[id(resource)] = address or f"{kind} (entry {number})"
        # Other types may be about a group, a place or a device.
        if (subject := subject_of(resource)) and (kind in _KEPT or subject.startswith("Patient/")):
            subjects[subject] = None
    _identify(records, patients, list(subjects))
    if not (patients or records.of("Condition", *MEDICATION_KINDS)):
        gaps.append("the Bundle holds no patient, diagnosis or drug")
    records.gaps = dict.fromkeys(KINDS, gaps[0]) if gaps else _not_searched(bundle, records)
    return records


def _not_searched(bundle: Resource, records: Records) -> dict[str, str]:
    """The answer to a search for diagnoses does not show that there are no drugs."""
    own = next((text(link, "url") for link in items(bundle, "link") if link.get("relation") == "self"), None)
    if not (search := _SEARCH.search(own or "")):
        return {}
    others = (kind for kind in KINDS if kind != search[1] and kind not in records.resources)
    return dict.fromkeys(others, f"the Bundle answers a search for {search[1]} alone")


def _walk(bundle: Resource, gaps: list[str], depth: int = 0) -> Iterator[tuple[str | None, Resource]]:
    """Each resource with its address. The answer to a batch holds a Bundle for each search."""
    listed, total = items(bundle, "entry"), bundle.get("total")
    if any(link.get("relation") in ("next", "previous", "prev") for link in items(bundle, "link")):
        gaps.append("the Bundle is one page of several")
    elif isinstance(total, int) and total > len(listed):
        gaps.append(f"the Bundle holds {len(listed):,} of {total:,} entries")
    elif fault := shortfall(bundle):
        gaps.append(fault)
    if isinstance(bundle.get("entry"), list) and len(listed) < len(bundle["entry"]):
        gaps.append("an entry of the Bundle cannot be read")
    if bundle.get("type") == "history":
        raise InputError("it is a history, which holds outdated versions; export the current resources")
    for entry in listed:
        if not text(resource := entry.get("resource"), "resourceType"):
            if resource is not None:
                gaps.append("an entry of the Bundle cannot be read")
        elif entry["resource"]["resourceType"] != "Bundle":
            yield text(entry, "fullUrl"), entry["resource"]
        elif depth < _MAX_DEPTH:
            yield from _walk(entry["resource"], gaps, depth + 1)
        else:
            gaps.append("Bundles are nested too deeply")


def _identify(records: Records, patients: list[tuple[Resource, list[str]]], subjects: list[str]) -> None:
    """One wrong fact can mislead, so a Bundle that speaks of anyone else is refused whole."""
    records.patient, names = patients[0] if patients else (None, [])
    others = [
        more[0] if more else "another" for found, more in patients[1:] if not more or more[:1] != names[:1]
    ]
    # Ids are unique only within one server.
    for element in ("birthDate", "gender"):
        if len({text(found, element) for found, _ in patients} - {None}) > 1:
            others.append(f"one with another {element}")
    if not any("|" not in name for name in names):  # a Patient without an id or address is whoever is named
        names = [*(name for name in subjects[:1] if "|" not in name or not names), *names]
    # An identifier of a system that the Patient does not list may yet be theirs.
    systems = {name.rpartition("|")[0] for name in names}
    others += [name for name in subjects if name not in names and name.rpartition("|")[0] in systems]
    if others:
        first = names[0] if names else "one"
        raise InputError(
            f"it holds more than one patient ({printable(first, 80)} and {printable(others[0], 80)}); "
            "give a Bundle of one patient's resources"
        )
    records.reference = next((name for name in names if "|" not in name), None)
    records.aliases = tuple(name for name in names if name != records.reference)
