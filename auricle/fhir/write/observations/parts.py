"""The codes, quantities and components from which result Observations are built."""

from collections.abc import Iterable

from auricle.core.model.results import Finding
from auricle.fhir import codes
from auricle.fhir.elements import Resource


def percentage(probability: float) -> float:
    """Never rounded to 0 or 100."""
    return min(float(f"{100 * probability:.3g}"), 99.9)


def quantity(value: float, unit: str | None) -> Resource:
    coded = {"unit": unit, "system": codes.UCUM, "code": unit.strip()} if unit and unit.strip() else {}
    return {"value": float(f"{value:.8g}"), **coded}


def finding_components(plugin: str, findings: Iterable[Finding]) -> list[Resource]:
    components = []
    for finding in findings:
        code, value = f"{word(plugin)}.{finding.name}", finding.value
        if isinstance(value, bool):
            components.append(coded(code, finding.label, valueBoolean=value))
        elif isinstance(value, str):
            components.append(coded(code, finding.label, valueString=value.strip()))
        else:
            components.append(coded(code, finding.label, valueQuantity=quantity(value, finding.unit)))
        if finding.interval:
            ends = value_range(finding.interval, finding.unit)
            components.append(
                coded(
                    f"{code}.interval", f"{finding.label}, {finding.coverage:.0%} interval", valueRange=ends
                )
            )
    return components


def result(code: str, label: str, plugin: str | None, note: str | None = None, **value: object) -> Resource:
    return coded(code, label, **value, method={"text": plugin}, note=[{"text": note}])


def coded(code: str, label: str, **elements: object) -> Resource:
    return {"code": codes.concept(codes.OWN_CODES, code, label), **elements}


def share(fraction: float) -> Resource:
    return quantity(float(f"{100 * fraction:.5g}"), "%")


def value_range(ends: Iterable[float], unit: str | None) -> Resource:
    low, high = sorted(ends)
    return {"low": quantity(low, unit), "high": quantity(high, unit)}


def word(name: str) -> str:
    return "-".join(name.split())
