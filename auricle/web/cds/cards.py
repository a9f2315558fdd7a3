"""A card, and its form in CDS Hooks."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal
from uuid import UUID

from auricle.core.model.advice import MAX_SUMMARY
from auricle.fhir import codes
from auricle.fhir.elements import Resource, printable, pruned

# Most urgent first.
Indicator = Literal["critical", "warning", "info"]

REASONS = {
    "already-known": "Already known",
    "disagree": "I disagree with the result",
    "not-now": "Not relevant now",
    "handled-elsewhere": "Handled elsewhere, or the chart is out of date",
    "contraindicated": "Contraindicated, or the risk outweighs the benefit",
    "patient-declined": "The patient declined",
}
RESULT_REASONS = ("already-known", "disagree", "not-now")
ADVICE_REASONS = ("handled-elsewhere", "contraindicated", "patient-declined", "disagree", "not-now")


@dataclass(frozen=True)
class Suggestion:
    """A resource that the EHR makes if the clinician accepts."""

    label: str
    resource: Resource


@dataclass(frozen=True, kw_only=True)
class Card:
    uuid: str  # by `card_id`
    summary: str
    indicator: Indicator
    paragraphs: Sequence[str | None]
    override_reasons: Sequence[str] = ()
    suggestion: Suggestion | None = None
    insists: bool = False  # no override quiets it
    analysis_id: int | None = None
    job_id: int | None = None
    advice: str | None = None  # its code

    def document(self, root_url: str, launches: bool) -> Resource:
        """With `launches` the EHR signs the clinician in, by SMART."""
        link = {
            "label": "Open and acknowledge in Auricle" if self.insists else "Open the analysis in Auricle",
            "url": f"{root_url}/analyses/{self.analysis_id}",
            "type": "absolute",
        }
        if launches:
            link |= {"url": f"{root_url}/smart/launch", "type": "smart", "appContext": str(self.analysis_id)}
        card: Resource = {
            "uuid": self.uuid,
            "summary": printable(self.summary, MAX_SUMMARY),
            "indicator": self.indicator,
            "source": {
                "label": "Auricle",
                "topic": self.advice and codes.coding(codes.OWN_CODES, self.advice),
            },
            "detail": "\n\n".join(plain(paragraph) for paragraph in self.paragraphs if paragraph),
            "overrideReasons": [
                codes.coding(codes.OWN_CODES, code, REASONS[code]) for code in self.override_reasons
            ],
            "links": [link] if self.analysis_id else None,
        }
        if offer := self.suggestion:
            action = {"type": "create", "description": offer.label, "resource": offer.resource}
            suggestion = {"label": offer.label, "uuid": card_id(self.uuid), "actions": [action]}
            card |= {"suggestions": [suggestion], "selectionBehavior": "at-most-one"}
        document: Resource = pruned(card)
        return document


def card_id(*state: object) -> str:
    """The same for as long as `state` is, so that an override holds until something changes."""
    return str(UUID(bytes=hashlib.sha256(repr(state).encode()).digest()[:16], version=4))


def fitted(first: str, *others: str | None) -> str:
    """A summary of as many whole clauses as there is room for."""
    for clause in filter(None, others):
        if len(longer := f"{first}; {clause}") <= MAX_SUMMARY:
            first = longer
    return first


def plain(text: str) -> str:
    """Text that Markdown leaves as it is, on one line. Any ASCII punctuation may be escaped."""
    line = printable(text, 4000)
    inline = re.sub(r"[\\`*_\[\]<>&#|~!$@]|:(?=\S\D)|(?<=www)\.", r"\\\g<0>", line)
    return re.sub(r"^(\d*)([-+=.)])", r"\1\\\2", inline)
