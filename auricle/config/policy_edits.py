"""Read, change and compare a policy by dotted keys, such as `thresholds.min_episode_s`."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from auricle.config.policy import Policy
from auricle.errors import InputError

_LISTS = ("annotators", "advisers", "screens", "enabled_plugins")
_TEXTS = ("patient_page.clinic_contact", "patient_page.emergency_number")
_NOTHING = ("", "none", "null")


@dataclass(frozen=True)
class Change:
    key: str
    before: str
    after: str


def validated(document: Mapping[str, Any]) -> Policy:
    try:
        return Policy.model_validate(document)
    except ValidationError as error:
        raise InputError(_explained(error.errors()[0])) from None


def edited(policy: Policy, values: Mapping[str, Any]) -> Policy:
    """Text is parsed as the key requires. None removes the key, which gives back its default."""
    document = policy.model_dump(mode="json")
    for key, value in values.items():
        *path, last = key.split(".")
        holder = document
        for part in path:
            holder = (
                holder[_index(holder, part, key)] if isinstance(holder, list) else holder.setdefault(part, {})
            )
            if not isinstance(holder, dict | list):
                raise InputError(f"{key}: {part} has no parts")
        place: Any = _index(holder, last, key) if isinstance(holder, list) else last
        if value is not None:
            holder[place] = _parsed(key, value) if isinstance(value, str) else value
        elif isinstance(holder, list) or place in holder:
            del holder[place]
    policy = validated(document)
    return policy.model_copy(
        update={"settings": {name: given for name, given in policy.settings.items() if given}}
    )


def flattened(policy: Policy) -> dict[str, str]:
    return dict(_leaves("", policy.model_dump(mode="json")))


def difference(old: Policy, new: Policy) -> list[Change]:
    before, after = flattened(old), flattened(new)
    keys = dict.fromkeys([*before, *after])
    changes = [Change(key, before.get(key, "none"), after.get(key, "none")) for key in keys]
    return [change for change in changes if change.before != change.after]


def _explained(fault: Mapping[str, Any]) -> str:
    place = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        return f"{place}: there is no such setting"
    message = fault["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    given = f", not {fault['input']}" if isinstance(fault["input"], str | int | float) else ""
    return f"{place}: {message}{given}" if place else message


def _index(items: list[Any], part: str, key: str) -> int:
    if not part.isdecimal() or int(part) >= len(items):
        raise InputError(f"{key}: {part} must be a position from 0 to {len(items) - 1}")
    return int(part)


def _parsed(key: str, text: str) -> Any:
    text = text.strip()
    if text.startswith(("{", "[")):
        with suppress(ValueError, RecursionError):
            return json.loads(text)
        raise InputError(f"{key}: the value is not valid JSON")
    if key in _LISTS:
        return [] if text.lower() in _NOTHING else list(dict.fromkeys(text.replace(",", " ").split()))
    # A plugin's setting stays text until it is checked against the type that the plugin declares.
    is_text = key.startswith("settings.") or key in _TEXTS
    return None if text.lower() in _NOTHING and not is_text else text


def _leaves(key: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value))
    if isinstance(value, dict) and value:
        for name, part in value.items():
            yield from _leaves(f"{key}.{name}" if key else name, part)
    else:
        yield key, ", ".join(map(_text, value)) or "none" if isinstance(value, list | dict) else _text(value)


def _text(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
