"""A resource's `meta`: the labels that a report inherits, what a profile adds, and what others put there."""

from collections.abc import Iterable, Sequence

from auricle.fhir import codes
from auricle.fhir.elements import Resource, at, items, pruned, strings, text
from auricle.fhir.profiles import Profile

# The least strict first. A resource has at most one.
_CONFIDENTIALITY = [f"{codes.HL7}/v3-Confidentiality|{code}" for code in "ULMNRV"]
_RESTRICTED = {
    f"{system}|{code}"
    for system in (f"{codes.HL7}/v3-Confidentiality", "http://hl7.org/fhir/v3/Confidentiality")
    for code in "RV"
}
_NOT_FOR_PATIENT = f"{codes.HL7}/v3-ActCode|NOPAT"
# These say how a resource came about, such as "reported by the patient", which is not true of its report.
_OF_ORIGIN = f"{codes.HL7}/v3-ObservationValue|"
_SET_BY_SERVER = ("versionId", "lastUpdated")


def inheritable_labels(observation: Resource, parts: Iterable[Resource] = ()) -> tuple[str, ...]:
    """The security labels, as SYSTEM|CODE, that keep a report as private as its ECG and the ECG's parts."""
    of_parts = (name for part in parts for name in _names(part) if name.startswith(codes.HL7))
    return tuple(
        sorted({name for name in (*_names(observation), *of_parts) if not name.startswith(_OF_ORIGIN)})
    )


def is_restricted(labels: Iterable[str]) -> bool:
    """Whether any says "restricted" or "very restricted", under the code system's present or former address."""
    return not _RESTRICTED.isdisjoint(labels)


def is_kept_from_patient(labels: Iterable[str]) -> bool:
    return _NOT_FOR_PATIENT in labels


def owner_labels(labels: Iterable[str], profile: Profile) -> tuple[str, ...]:
    """Those that say only which tenant a resource belongs to."""
    return tuple(name for name in labels if name.partition("|")[0] in profile.owner_labels)


def lacks_labels(held: Resource, labels: Sequence[str], profile: Profile) -> bool:
    security = items(held, "meta", "security")
    return _with_labels(security, map(as_coding, labels), profile) != security


def with_meta(
    resource: Resource, profile: Profile, labels: Sequence[str] = (), held: Resource | None = None
) -> Resource:
    """The resource with these labels, the profile's `meta`, and all that `held`, the server's copy, has there."""
    stored, own = (next(iter(items(found, "meta")), {}) for found in (held, resource))
    meta = {name: value for name, value in (own | stored).items() if name not in _SET_BY_SERVER}
    security = items(stored, "security")
    for more in (items(own, "security"), map(as_coding, labels), map(as_coding, profile.meta_security)):
        security = _with_labels(security, more, profile)
    tags = [*items(stored, "tag"), *items(own, "tag"), *map(as_coding, profile.meta_tag)]
    meta |= {
        "source": at(meta, "source") or profile.meta_source,
        "security": security,
        # A search marks what it cut down, which the whole resource must not claim.
        "tag": [tag for tag in _distinct(tags) if tag.get("code") != "SUBSETTED"],
        "profile": list(dict.fromkeys([*strings(stored, "profile"), *strings(own, "profile")])),
    }
    rest = {name: value for name, value in resource.items() if name != "meta"}
    return rest | pruned({"meta": meta})  # type: ignore[no-any-return]


def as_coding(name: str) -> Resource:
    """From SYSTEM|CODE or SYSTEM|CODE|DISPLAY."""
    return pruned(dict(zip(("system", "code", "display"), name.split("|", 2), strict=False)))  # type: ignore[no-any-return]


def _with_labels(security: list[Resource], more: Iterable[Resource], profile: Profile) -> list[Resource]:
    """Nothing is taken away, but for a confidentiality that gives way to a stricter one. An owner stays."""
    owned = {label.get("system") for label in security} & set(profile.owner_labels)
    for label in more:
        if _name(label) in map(_name, security) or label.get("system") in owned:
            continue
        if not _strictness(label):
            security = [*security, label]
        elif _strictness(label) > max(map(_strictness, security), default=0):
            security = [*(kept for kept in security if not _strictness(kept)), label]
    return security


def _strictness(label: Resource) -> int:
    return _CONFIDENTIALITY.index(name) + 1 if (name := _name(label)) in _CONFIDENTIALITY else 0


def _distinct(codings: list[Resource]) -> list[Resource]:
    first: dict[str, Resource] = {}
    for coding in codings:
        first.setdefault(_name(coding), coding)
    return list(first.values())


def _names(resource: Resource) -> list[str]:
    return [_name(label) for label in items(resource, "meta", "security") if text(label, "code")]


def _name(coding: Resource) -> str:
    return f"{text(coding, 'system') or ''}|{text(coding, 'code') or ''}"
