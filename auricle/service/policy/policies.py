"""Policy versions. A change adds a version, and no version is ever altered."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import lru_cache

from sqlalchemy import Text, cast, select
from sqlalchemy.orm import Session

from auricle.config.chart_policy import ChartPolicy
from auricle.config.policy import Policy
from auricle.config.policy_edits import difference, edited, validated
from auricle.config.prior_checks import credited
from auricle.config.priors import FIRST_TABLES
from auricle.core.model.plugin_info import Kind, resolve
from auricle.core.plugin_host.registry import Registry
from auricle.errors import AuricleError, InputError
from auricle.service.audit import audit_trail
from auricle.service.db.database import insert_if_absent
from auricle.service.db.tables.policy import PolicyVersion, StoredModel
from auricle.service.db.tables.servers import Server

__all__ = [
    "LISTS",
    "Conflict",
    "at",
    "checked",
    "content_of",
    "current",
    "difference",
    "edited",
    "history",
    "save",
    "validated",
]

_SLOTS: dict[str, Kind] = {
    "beat_finder": "beat-finder",
    "detector": "detector",
    "hrv": "hrv",
    "regression": "regression",
    "forecaster": "forecaster",
}
# The keys that hold several plugins of one kind.
LISTS: dict[str, Kind] = {"annotators": "annotator", "advisers": "adviser", "screens": "screen"}
_LATEST = (
    select(PolicyVersion.number, cast(PolicyVersion.document, Text).label("text"))
    .order_by(PolicyVersion.number.desc())
    .limit(1)
)


class Conflict(AuricleError):
    """Someone else saved a version first."""


def current(session: Session) -> tuple[int, Policy]:
    """The defaults are stored as version 1 on first use, so that an upgrade cannot change them unseen."""
    while (row := session.execute(_LATEST).first()) is None:
        # A new site asks for its scopes with the chart in mind, which one that upgrades did not.
        _insert(session, 1, Policy(chart=ChartPolicy(read=True)), audit_trail.SERVICE, "The defaults")
    return row.number, _parsed(row.text)


def at(session: Session, number: int) -> Policy:
    latest, policy = current(session)
    if number == latest:
        return policy
    if (row := session.get(PolicyVersion, number) if 0 < number < latest else None) is None:
        raise InputError(f"there is no policy version {number}; the latest is {latest}")
    return content_of(row)


def content_of(version: PolicyVersion) -> Policy:
    return _parsed(json.dumps(version.document))


@lru_cache(maxsize=8)
def _parsed(document: str) -> Policy:
    """One that names no prior tables relied on the defaults of its day."""
    return validated({"prior_tables": FIRST_TABLES, **json.loads(document)})


def history(session: Session) -> Sequence[PolicyVersion]:
    """Newest first."""
    current(session)
    return session.scalars(select(PolicyVersion).order_by(PolicyVersion.number.desc())).all()


def save(session: Session, policy: Policy, *, author: str, reason: str, based_on: int) -> int:
    """Add the version after `based_on`, which must still be the latest."""
    if not reason.strip():
        raise InputError("reason: say why, for the audit trail")
    latest, old = current(session)
    if latest == based_on:
        policy = checked(session, policy)
        if not (changes := difference(old, policy)):
            raise InputError("this changes nothing")
        if _insert(session, latest + 1, policy, author, reason.strip()):
            described = [asdict(change) for change in changes]
            audit_trail.append(
                session, "policy.changed", author, version=latest + 1, reason=reason, changes=described
            )
            return latest + 1
    raise Conflict(
        f"someone changed the policy after version {based_on}; nothing was saved, so look and try again"
    )


def checked(session: Session, policy: Policy) -> Policy:
    """The policy with its plugins' settings typed and its changed priors credited, if all that it newly names exists.

    What the current policy names already is let through, so that a plugin that has since broken
    does not block other changes.
    """
    _, old = current(session)
    installed = Registry.installed()
    enabled = installed.enabled_by(policy)
    withdrawn = set(old.enabled_plugins) - set(policy.enabled_plugins)
    in_use = [(field, getattr(policy, field), kind) for field, kind in _SLOTS.items()]
    in_use += [(field, name, kind) for field, kind in LISTS.items() for name in getattr(policy, field)]
    for field, name, kind in in_use:
        was_there = name in getattr(old, field) if field in LISTS else name == getattr(old, field)
        if name is not None and (not was_there or name in withdrawn):
            with _naming(field):
                enabled.get(name, kind)
    for name in set(policy.enabled_plugins) - set(old.enabled_plugins):
        with _naming("enabled_plugins"):
            _ = installed.get(name).info
    for name in policy.series_rules.keys() - old.series_rules.keys():
        with _naming(f"series_rules.{name}"):
            enabled.get(name, "screen")
    for name, sha256 in policy.models.items():
        if (row := session.get(StoredModel, sha256)) is None or row.plugin != name:
            raise InputError(f"models.{name}: no stored model of {name} has the hash {sha256[:12]}")
    for server in policy.server_prior_tables.keys() - old.server_prior_tables.keys():
        if session.get(Server, server) is None:
            raise InputError(f"server_prior_tables.{server}: there is no server of that name")
    settings = dict(policy.settings)
    for name, given in policy.settings.items():
        if given != old.settings.get(name):
            with _naming(f"settings.{name}"):
                typed = resolve(enabled.get(name).info.settings, given)
            settings[name] = {key: typed[key] for key in given}
    tables = {
        name: table if table == old.prior_tables.get(name) else credited(table, old.prior_tables.get(name))
        for name, table in policy.prior_tables.items()
    }
    return policy.model_copy(update={"settings": settings, "prior_tables": tables})


@contextmanager
def _naming(field: str) -> Iterator[None]:
    try:
        yield
    except AuricleError as error:
        raise InputError(f"{field}: {error}") from None


def _insert(session: Session, number: int, policy: Policy, author: str, reason: str) -> bool:
    document = policy.model_dump(mode="json")
    return insert_if_absent(
        session, PolicyVersion, number=number, document=document, author=author, reason=reason
    )
