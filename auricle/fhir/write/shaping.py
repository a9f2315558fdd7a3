"""A report's resources in the form that a server's profile asks for, and the plainer forms to try on a refusal."""

import json
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from auricle.fhir import codes
from auricle.fhir.elements import Resource, at, items, moment, pruned, text
from auricle.fhir.meta import as_coding
from auricle.fhir.profiles import Profile
from auricle.fhir.report_source import Source

_CONTENT_TYPES = {"text": "text/plain", "html": "text/html", "pdf": "application/pdf"}
_FILLER = codes.concept(f"{codes.HL7}/v2-0203", "FILL", "Filler Identifier")
_PLAINER: tuple[tuple[str, Any], ...] = (
    ("versioned_references", False),
    ("result_extensions", False),
    ("meta_source", "urn:auricle"),
    ("signer_references", False),
    ("strict_documents", True),
)
_SMALLER = (("text", "pdf"), ("text",))


def fall_backs(profile: Profile, too_large: bool) -> Iterator[tuple[str, Profile]]:
    """Ever plainer profiles, each with the setting that it adds to the one before, as a site would write it."""
    steps = [] if too_large else [step for step in _PLAINER if not (step[1] and getattr(profile, step[0]))]
    steps += [("forms", forms) for forms in _SMALLER if set(forms) < set(profile.forms)]
    for name, value in steps:
        profile = profile.model_copy(update={name: value})
        yield f"{name} = {json.dumps(value)}", profile


def shaped(resource: Resource, profile: Profile, source: Source | None, duration_s: float | None) -> Resource:
    """`source` is None for a resource that was read back from the server, and so has its period already."""
    kind = resource["resourceType"]
    if not profile.signer_references:
        resource = _by_name_only(resource)
    if kind == "Provenance" and not profile.versioned_references:
        entities = [entity | {"what": _unversioned(entity["what"])} for entity in items(resource, "entity")]
        return resource | {"entity": entities}
    if kind == "Observation" and not profile.result_extensions:
        return {name: value for name, value in resource.items() if name != "extension"}
    if kind == "DiagnosticReport":
        return pruned(resource | _of_report(resource, profile, _period(source, duration_s)))  # type: ignore[no-any-return]
    if kind == "DocumentReference":
        return pruned(resource | _of_note(resource, profile, _period(source, duration_s)))  # type: ignore[no-any-return]
    return resource


def _of_report(report: Resource, profile: Profile, period: Resource | None) -> Resource:
    wanted = tuple(_CONTENT_TYPES[name] for name in profile.forms)
    offered = items(report, "presentedForm")
    forms = [form for form in offered if str(form.get("contentType")).startswith(wanted)] or offered[:1]
    changes = {"presentedForm": forms, "performer": _performers(items(report, "performer"), profile)}
    if not profile.strict_documents:
        return changes
    return changes | {
        "code": _only_loinc(report["code"]),
        "category": [found for found in map(_only_loinc, items(report, "category")) if found["coding"]],
        "identifier": _typed(report),
        "presentedForm": [_tight(form) for form in forms],
        "resultsInterpreter": _resolvable(items(report, "resultsInterpreter")),
        **({"effectiveDateTime": None, "effectivePeriod": period} if period else {}),
    }


def _of_note(note: Resource, profile: Profile, period: Resource | None) -> Resource:
    changes: Resource = {"author": _performers(items(note, "author"), profile)}
    if profile.strict_documents:
        changes |= {
            "type": _only_loinc(note["type"]),
            "identifier": _typed(note),
            "authenticator": next(iter(_resolvable(items(note, "authenticator"))), None),
            "content": [{"attachment": _tight(content["attachment"])} for content in items(note, "content")],
            "context": (at(note, "context") or {}) | ({"period": period} if period else {}),
        }
    if profile.note_type:
        changes["type"] = {"coding": [as_coding(profile.note_type)], "text": text(note, "type", "text")}
    return changes


def _performers(stated: list[Resource], profile: Profile) -> list[Resource]:
    if profile.performer is None:
        return stated
    others = (
        []
        if profile.strict_documents
        else [who for who in stated if who.get("reference") != profile.performer]
    )
    return [{"reference": profile.performer}, *others]


def _period(source: Source | None, duration_s: float | None) -> Resource | None:
    """A time needs a zone. Where the source gives none, the date is all that can be said."""
    if source is None or source.effective is None:
        return None
    if (start := moment(source.effective)) is None or start.tzinfo is None:
        return dict.fromkeys(("start", "end"), source.effective[:10])
    return {
        "start": start.isoformat(),
        "end": (start + timedelta(seconds=round(duration_s or 0))).isoformat(),
    }


def _unversioned(reference: Resource) -> Resource:
    address, _, version = str(reference.get("reference", "")).partition("/_history/")
    said = ", ".join(filter(None, (f"Version {version}", text(reference, "display"))))
    return {"reference": address, "display": said} if version else reference


def _by_name_only(value: Any) -> Any:
    """Without references to practitioners, such as one who has left the server since signing."""
    if isinstance(value, list):
        return [_by_name_only(item) for item in value]
    if not isinstance(value, dict):
        return value
    if str(value.get("reference")).startswith("Practitioner") and "display" in value:
        return {"display": value["display"]}
    return {name: _by_name_only(item) for name, item in value.items()}


def _only_loinc(concept: Resource) -> Resource:
    return concept | {"coding": [c for c in items(concept, "coding") if c.get("system") == codes.LOINC]}


def _typed(resource: Resource) -> list[Resource]:
    return [{"use": "usual", "type": _FILLER, **found} for found in items(resource, "identifier")]


def _tight(attachment: Resource) -> Resource:
    return attachment | {"contentType": str(attachment.get("contentType")).replace("; ", ";")}


def _resolvable(references: list[Resource]) -> list[Resource]:
    return [reference for reference in references if "reference" in reference]
