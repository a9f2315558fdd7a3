"""Models in the database, so that every worker has them. The policy says which are active."""

import json
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from auricle.config.policy import Policy
from auricle.core.model.analysis import Analysis
from auricle.core.model.trained_model import CARD_FILE, Card, Model
from auricle.core.plugin_host.registry import Registry
from auricle.errors import AuricleError, InputError
from auricle.service.audit import audit_trail
from auricle.service.db import blobs
from auricle.service.db.database import insert_if_absent
from auricle.service.db.tables.analyses import BlobPart
from auricle.service.db.tables.policy import StoredModel

SHIPPED = "shipped"

_loaded: dict[str, Model] = {}  # by hash, so never out of date


@dataclass(frozen=True, kw_only=True)
class Entry:
    plugin: str
    version: str  # SHIPPED, or a number from 1
    sha256: str
    active: bool
    card: Card
    author: str | None = None
    created_at: datetime | None = None


def add(session: Session, model: Model, author: str) -> int:
    """Store a model without activating it, and give its version. Adding it again changes nothing."""
    plugin = model.card.plugin
    _put(session, model)
    while (row := session.get(StoredModel, model.sha256)) is None:
        version = 1 + (session.scalar(select(func.max(StoredModel.version)).filter_by(plugin=plugin)) or 0)
        facts: dict[str, Any] = {"sha256": model.sha256, "plugin": plugin, "version": version}
        if insert_if_absent(session, StoredModel, **facts, author=author):
            audit_trail.append(session, "model.added", author, **facts, command=model.card.command)
    return row.version


def archive_used(session: Session, analysis: Analysis, registry: Registry) -> None:
    """Keep the shipped models behind a result too, so that a replay has them after an upgrade."""
    used = {step.model_sha256: step.plugin for step in analysis.steps if step.model_sha256}
    held = session.scalars(select(BlobPart.sha256).where(BlobPart.sha256.in_(used), BlobPart.part == 0))
    for sha256 in sorted(used.keys() - set(held)):
        _put(session, registry.get(used[sha256]).model)


def load(session: Session, sha256: str) -> Model:
    if sha256 not in _loaded:
        card = blobs.get(session, sha256)
        files = {name: blobs.get(session, digest) for name, digest in json.loads(card)["sha256"].items()}
        _loaded[sha256] = Model.from_files({**files, CARD_FILE: card})
    return _loaded[sha256]


def active_models(session: Session, policy: Policy) -> dict[str, Model]:
    return {plugin: load(session, sha256) for plugin, sha256 in policy.models.items()}


def registry_for(session: Session, policy: Policy) -> Registry:
    """The plugins that the service may run, with the policy's models and settings."""
    return (
        Registry.installed().enabled_by(policy).with_models(active_models(session, policy)).configured(policy)
    )


def entries(session: Session, policy: Policy) -> list[Entry]:
    found = []
    for plugin in Registry.installed().enabled_by(policy):
        with suppress(AuricleError):  # the list of plugins shows the broken ones
            if model := plugin.model:
                active = plugin.name not in policy.models
                found.append(
                    Entry(
                        plugin=plugin.name,
                        version=SHIPPED,
                        sha256=model.sha256,
                        active=active,
                        card=model.card,
                    )
                )
    found += [
        Entry(
            plugin=row.plugin,
            version=str(row.version),
            sha256=row.sha256,
            active=policy.models.get(row.plugin) == row.sha256,
            card=load(session, row.sha256).card,
            author=row.author,
            created_at=row.created_at,
        )
        for row in session.scalars(select(StoredModel).order_by(StoredModel.version)).all()
    ]
    return sorted(found, key=lambda entry: entry.plugin)


def activated(session: Session, policy: Policy, plugin: str, version: str) -> Policy:
    """The policy with that model active. Saving it deploys the model."""
    models = {name: sha256 for name, sha256 in policy.models.items() if name != plugin}
    if version != SHIPPED:
        rows = session.scalars(select(StoredModel).filter_by(plugin=plugin).order_by(StoredModel.version))
        stored = {str(row.version): row.sha256 for row in rows}
        if version not in stored:
            raise InputError(f"{plugin} has no model {version!r}; there are: {', '.join([SHIPPED, *stored])}")
        models[plugin] = stored[version]
    return policy.model_copy(update={"models": models})


def _put(session: Session, model: Model | None) -> None:
    # The canonical card's hash is the model's, and it lists the hashes of the files.
    for content in (*model.files.values(), model.canonical_card) if model else ():
        blobs.put(session, content)
