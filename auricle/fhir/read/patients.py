"""What a Patient and the body measures say of a person at the time of a recording."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date

from auricle.core.model.recording import Patient
from auricle.errors import InputError
from auricle.fhir import codes
from auricle.fhir.elements import Resource, effective, items, number, printable, strings, text
from auricle.fhir.read.channels import unit
from auricle.fhir.read.linked_resources import is_withdrawn
from auricle.io.demographics import age_years, parse_sex

_OLDEST_YEARS = 130
_RECORD_NUMBER = re.compile(r"\bmrn\b|medical.?record|hospital.?number", re.IGNORECASE)
# Social security, driving licence, passport, tax and bank numbers, by their codes in HL7's table 0203.
_PRIVATE_KINDS = {"SS", "SB", "DL", "PPN", "TAX", "BA", "BC"}
_PRIVATE_SYSTEM = re.compile(r"us-ssn$|/passport|2\.16\.840\.1\.113883\.4\.(1|3\.\d+|330\.\d+)$")


@dataclass(frozen=True)
class BodyMeasure:
    field: str
    codes: frozenset[codes.Code]
    factors: Mapping[str, float]
    plausible: tuple[float, float]

    def value(self, observation: Resource) -> float | None:
        amount = number(observation, "valueQuantity", "value")
        factor = self.factors.get(unit(observation.get("valueQuantity")).lower())
        if amount and factor and codes.codes_of(observation) & self.codes and not is_withdrawn(observation):
            return amount * factor if self.plausible[0] <= amount * factor <= self.plausible[1] else None
        return None

    def nearest(self, observations: Iterable[Resource], day: date | None) -> Resource | None:
        """The usable one that was taken nearest the day; without a day, the latest."""

        def distance(observation: Resource) -> tuple[int, str]:
            taken = middle_day(effective(observation)) or date.min
            return abs((taken - (day or date.max)).days), str(observation.get("id"))

        return min((found for found in observations if self.value(found)), key=distance, default=None)


_POUND_KG = 0.45359237
BODY_MEASURES = (
    BodyMeasure(
        "weight_kg", codes.WEIGHTS, {"kg": 1, "g": 1e-3, "[lb_av]": _POUND_KG, "lb": _POUND_KG}, (0.3, 700)
    ),
    BodyMeasure("height_cm", codes.HEIGHTS, {"cm": 1, "m": 100, "[in_i]": 2.54, "in": 2.54}, (20, 280)),
)


def middle_day(value: str | None) -> date | None:
    """A FHIR date may be only a year or a month."""
    day = (value or "")[:10]
    try:
        return date.fromisoformat(day + {4: "-07-01", 7: "-15"}.get(len(day), ""))
    except ValueError:
        return None


def stored_on(observation: Resource) -> str | None:
    """The next best thing to the time of the recording."""
    found = text(observation, "issued") or text(observation, "meta", "lastUpdated")
    return found and found[:10]


def describe_patient(
    patient: Resource | None, day: date | None, measures: list[Resource], warnings: list[str]
) -> Patient:
    body = {kind.field: kind.value(found) for kind in BODY_MEASURES if (found := kind.nearest(measures, day))}
    return Patient(
        age_years=_age_years(text(patient, "birthDate"), day, warnings),
        sex=parse_sex(text(patient, "gender")),
        **body,
    )


def display_name(patient: Resource) -> str | None:
    rank = {"official": 0, "usual": 1, "old": 3, "maiden": 3}
    for name in sorted(items(patient, "name"), key=lambda name: rank.get(str(name.get("use")), 2)):
        if whole := text(name, "text") or " ".join([*strings(name, "given"), *strings(name, "family")]):
            return printable(whole)
    return None


def record_number(patient: Resource) -> str | None:
    """The identifier that staff know the patient by: a medical record number, else the usual or official one."""
    ranked = [(rank, found) for found in items(patient, "identifier") if (rank := _rank(found)) is not None]
    _, best = min(ranked, key=lambda pair: pair[0], default=(None, None))
    return printable(text(best, "value") or "") or None


def _rank(identifier: Resource) -> tuple[bool, bool, int] | None:
    """The lowest is best. None for one that is out of use, is for machines, or should not be on show."""
    kinds = {coding.get("code") for coding in items(identifier, "type", "coding") if text(coding, "code")}
    value, system = text(identifier, "value"), text(identifier, "system") or ""
    ended = middle_day(text(identifier, "period", "end"))
    if not value or identifier.get("use") == "old" or (ended and ended < date.today()):
        return None
    named = _RECORD_NUMBER.search(f"{text(identifier, 'type', 'text') or ''} {system}")
    if "MR" not in kinds and (kinds & _PRIVATE_KINDS or _PRIVATE_SYSTEM.search(system) or "urn:" in value):
        return None
    use = {"usual": 0, "official": 1, "secondary": 3, "temp": 4}.get(str(identifier.get("use")), 2)
    return "MR" not in kinds, not (named or kinds & {"MRT", "PI"}), use


def birth_date(patient: Resource) -> str | None:
    born = (text(patient, "birthDate") or "")[:10]
    return born if re.fullmatch(r"\d{4}(-\d\d){0,2}", born, re.ASCII) and middle_day(born) else None


def _age_years(given: str | None, day: date | None, warnings: list[str]) -> float | None:
    if given is None or day is None:
        return None
    if (born := middle_day(given)) is None:
        warnings.append("The patient's date of birth cannot be read.")
        return None
    if given[:10] > day.isoformat():
        raise InputError("the patient is unclear: the recording is dated before the patient's birth")
    years = max(age_years(born, day) or 0, 0)
    if years > _OLDEST_YEARS:
        warnings.append("The patient's date of birth is too early to be true, and was not used.")
        return None
    if len(given) < len("2000-01"):
        warnings.append("Only the year of the patient's birth is known, so the age may be a year out.")
    return years
