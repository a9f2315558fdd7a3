"""FHIR JSON as plain values. Servers send what they like, so a look-up never assumes a shape."""

import json
import math
import re
from datetime import datetime
from typing import Any

from auricle.errors import InputError
from auricle.io.limits import MAX_JSON_VALUES, MAX_NESTING, check_count
from auricle.io.text import decode_text

Resource = dict[str, Any]


def parse_json(content: bytes) -> Any:
    # Parsed, a small value takes some 30 times its length in memory.
    check_count(
        sum(content.count(mark) for mark in (b",", b"[", b"{")), MAX_JSON_VALUES, "values in the JSON"
    )
    too_deep = InputError(f"the JSON is nested too deeply: the limit is {MAX_NESTING} levels")
    try:
        document = json.loads(decode_text(content))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from None
    level = [document] if isinstance(document, dict | list) else []
    for _ in range(MAX_NESTING + 1):
        children = (child for value in level for child in (value.values() if type(value) is dict else value))
        if not (level := [child for child in children if type(child) is dict or type(child) is list]):
            return document
    raise too_deep


def at(value: Any, *path: str) -> Any:
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def text(value: Any, *path: str) -> str | None:
    found = at(value, *path)
    return found if isinstance(found, str) and found.strip() else None


def number(value: Any, *path: str) -> float | None:
    """Some serialisers write decimals as strings."""
    found = at(value, *path)
    try:
        result = math.nan if isinstance(found, bool) else float(found)
    except (TypeError, ValueError, OverflowError):
        return None
    return result if math.isfinite(result) else None


def items(value: Any, *path: str) -> list[Resource]:
    """The objects of a repeating element. Converters from XML leave a single one outside a list."""
    found = at(value, *path)
    return [item for item in (found if isinstance(found, list) else [found]) if isinstance(item, dict)]


def strings(value: Any, *path: str) -> list[str]:
    found = at(value, *path)
    return [item for item in (found if isinstance(found, list) else [found]) if isinstance(item, str)]


def entries(bundle: Any, kind: str | None = None) -> list[Resource]:
    resources = (resource for entry in items(bundle, "entry") for resource in items(entry, "resource"))
    return [resource for resource in resources if kind in (None, resource.get("resourceType"))]


def reference_to(resource: Resource) -> str:
    return f"{resource.get('resourceType')}/{resource.get('id')}"


def identifier(resource: Resource | None, system: str) -> str | None:
    found = (item for item in items(resource, "identifier") if item.get("system") == system)
    return text(next(found, None), "value")


def moment(value: str | None) -> datetime | None:
    """A dateTime with a time of day; None for a bare date."""
    try:
        return datetime.fromisoformat(value) if value and "T" in value else None
    except ValueError:
        return None


def effective(observation: Resource) -> str | None:
    """When the recording began, as the Observation words it."""
    start, end = (text(observation, "effectivePeriod", edge) for edge in ("start", "end"))
    first, last = moment(start), moment(end)
    if first and last and bool(first.tzinfo) == bool(last.tzinfo) and last < first:
        start = end  # Apple Watch exports have the two swapped
    found = text(observation, "effectiveDateTime") or text(observation, "effectiveInstant") or start
    return found if found and (moment(found) or re.fullmatch(r"\d{4}(-\d\d){0,2}", found)) else None


def period_s(observation: Resource) -> float | None:
    """How long the Observation says that the recording took."""
    start, end = (moment(text(observation, "effectivePeriod", edge)) for edge in ("start", "end"))
    if start and end and bool(start.tzinfo) == bool(end.tzinfo):
        return abs((end - start).total_seconds())
    return None


def outcome_text(outcome: Any) -> str:
    """The first error of an OperationOutcome, as one short printable line."""
    issues = items(outcome, "issue")
    first = next((issue for issue in issues if issue.get("severity") in ("fatal", "error")), None)
    said = text(first, "diagnostics") or text(first, "details", "text") or text(outcome, "error") or ""
    return printable(said)


def printable(said: str, length: int = 200) -> str:
    if not (said := said[:length]).isprintable():
        said = "".join(c if c.isprintable() else " " for c in said)
    return " ".join(said.split())


def pruned(value: Any) -> Any:
    """FHIR allows no null, empty string, empty list or empty object."""
    if isinstance(value, dict):
        return {name: kept for name, item in value.items() if (kept := pruned(item)) or kept == 0}
    if isinstance(value, list):
        return [kept for item in value if (kept := pruned(item)) or kept == 0]
    return value
