"""Scores and advice as the bodies of Observations, each with the entries of the chart behind it."""

import re
from collections.abc import Iterable, Iterator

from auricle.core.model.advice import Advice, Score, ScoreItem
from auricle.core.model.analysis import Analysis
from auricle.core.model.chart import ChartEntry
from auricle.fhir import codes
from auricle.fhir.elements import Resource, printable
from auricle.fhir.write.observations.parts import coded, percentage, quantity, result, value_range
from auricle.reports.content import wording
from auricle.reports.content.wording.chart import item_basis, standing_advice

# An Observation's own `derivedFrom` may not name a Condition or a drug.
SUPPORTING_INFO = "http://hl7.org/fhir/StructureDefinition/workflow-supportingInfo"
_REFERENCE = re.compile(r"[A-Z][A-Za-z]+/[A-Za-z0-9.-]{1,64}")
_MOST_TEXT = 4000


def advice_results(analysis: Analysis) -> Iterator[Resource]:
    """A score that should not guide this patient's care is left out, since software would not read why."""
    yield from (_score(score) for score in analysis.scores if score.applies and score.value is not None)
    yield from map(_advice, standing_advice(analysis))


def _score(score: Score) -> Resource:
    observation = result(
        f"score.{score.name}",
        printable(score.title),
        printable(score.source, _MOST_TEXT),
        printable(f"{wording.score_line(score)}. {score.note or ''}", _MOST_TEXT),
        **_value(score),
        component=[_item(score, item) for item in score.items],
        extension=_basis(entry for item in score.items for entry in item.entries),
    )
    if snomed := codes.SNOMED_OF_SCORE.get(score.name):
        observation["code"]["coding"].append(codes.coding(codes.SNOMED, snomed))
    return observation


def _value(score: Score) -> Resource:
    least, most = score.value or 0, score.at_most
    if score.unit == "points":
        return {"valueQuantity": quantity(least, "{score}") | {"comparator": None if most is None else ">="}}
    if most is None:
        return {"valueQuantity": quantity(percentage(least), "%")}
    return {"valueRange": value_range((percentage(least), percentage(most)), "%")}


def _item(score: Score, item: ScoreItem) -> Resource:
    value: Resource = {"valueString": printable(item.value or "")}
    if item.value is None:
        value = {"dataAbsentReason": codes.concept(f"{codes.HL7}/data-absent-reason", "unknown", "Unknown")}
    elif item.points is not None:
        value = {"valueInteger": item.points}
    component = coded(f"score.{score.name}.{item.name}", printable(item.label), **value)
    component["code"]["text"] = printable(
        f"{item.label}: {item.value or 'not known'}. {item_basis(item)}", _MOST_TEXT
    )
    return component


def _advice(advice: Advice) -> Resource:
    return result(
        f"advice.{advice.code}",
        "Advice for the clinician",
        printable(advice.source, _MOST_TEXT),
        printable(advice.detail or "", _MOST_TEXT),
        valueString=printable(advice.summary),
        extension=_basis(advice.entries),
    )


def _basis(entries: Iterable[ChartEntry]) -> list[Resource]:
    """An entry from a file may have no address that a server could follow."""
    return [
        {
            "url": SUPPORTING_INFO,
            "valueReference": {
                "reference": entry.reference if _REFERENCE.fullmatch(entry.reference) else None,
                "display": printable(
                    entry.label
                    if _REFERENCE.fullmatch(entry.reference)
                    else f"{entry.label} ({entry.reference})"
                ),
            },
        }
        for entry in dict.fromkeys(entries)
    ]
