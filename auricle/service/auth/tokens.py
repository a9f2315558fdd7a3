"""Tokens for the REST API. They are long and random, so a plain hash is enough to store."""

import hashlib
import secrets
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.service.audit import audit_trail
from auricle.service.db.database import insert_if_absent
from auricle.service.db.tables.auth import ApiToken
from auricle.service.ehr import servers


def add(
    session: Session, name: str, *, actor: str, server: str | None = None, needs_reason: bool = False
) -> str:
    """The token, which cannot be had again."""
    servers.check_name(name, "token")
    if server is not None:
        servers.find(session, server)
    token = f"auricle_{secrets.token_urlsafe(32)}"
    limits: dict[str, Any] = {"server": server, "needs_reason": needs_reason}
    if not insert_if_absent(session, ApiToken, name=name, token_hash=_hash(token), **limits):
        raise InputError(f"there is already a token named {name}")
    audit_trail.append(session, "token.added", actor, name=name, **limits)
    return token


def remove(session: Session, name: str, *, actor: str) -> None:
    if (token := session.get(ApiToken, name)) is None:
        raise InputError(f"there is no token named {name!r}; see `auricle token list`")
    session.delete(token)
    audit_trail.append(session, "token.removed", actor, server=token.server, name=name)


def find(session: Session, token: str) -> ApiToken | None:
    return session.scalar(select(ApiToken).filter_by(token_hash=_hash(token)))


def _hash(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
