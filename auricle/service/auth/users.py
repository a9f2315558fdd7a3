"""The console's named users. There is no default one, and none is deleted, as the audit trail names them."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session
from werkzeug.security import check_password_hash, generate_password_hash

from auricle.errors import InputError
from auricle.service.audit import audit_trail
from auricle.service.db.database import insert_if_absent
from auricle.service.db.tables.auth import GroupRole, LoginAttempt, LoginSession, User
from auricle.service.ehr.servers import find as find_server

ROLES = ("admin", "clinician", "auditor")
MIN_PASSWORD_LENGTH = 10
UNKNOWN = "unknown"  # the actor of a failed attempt under no user's name

# One of OWASP's settings for scrypt: 32 MB, three times over.
_HASH_METHOD = "scrypt:32768:8:3"
_MAX_TEXT_LENGTH = 200


def canonical(name: str) -> str:
    """A name is the same in any letter case."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def all_users(session: Session) -> list[User]:
    return list(session.scalars(select(User).order_by(User.name)))


def find_user(session: Session, name: str) -> User:
    if (user := session.scalar(select(User).where(User.name == canonical(name)))) is None:
        raise InputError(f"there is no user {name!r}")
    return user


def add_user(
    session: Session,
    name: str,
    role: str,
    password: str,
    *,
    full_name: str = "",
    servers: Sequence[str] = (),
    actor: str,
) -> User:
    """A local user. Without servers, a clinician has them all."""
    name = canonical(name)
    if not re.fullmatch(r"\w[\w.@-]{0,63}", name):
        raise InputError("name: use up to 64 letters, digits and . @ _ -, beginning with a letter or digit")
    if name in (audit_trail.SERVICE, UNKNOWN, "cli"):
        raise InputError(f"name: {name!r} has a meaning of its own on the audit trail")
    values: dict[str, Any] = {"role": known_role(role), "full_name": _full_name(full_name)}
    if limit := server_limit(session, role, servers):
        values["servers"] = limit
    if not insert_if_absent(session, User, name=name, password_hash=new_hash(password, name), **values):
        raise InputError(f"name: there is already a user {name!r}")
    audit_trail.append(session, "user.added", actor, user=name, **values)
    return find_user(session, name)


def change_user(
    session: Session,
    user: User,
    *,
    role: str | None = None,
    full_name: str | None = None,
    active: bool | None = None,
    servers: Sequence[str] | None = None,
    actor: str,
) -> None:
    """None leaves a value as it is. No servers at all lifts the limit."""
    given: dict[str, Any] = {
        "role": None if role is None else known_role(role),
        "full_name": None if full_name is None else _full_name(full_name),
        "active": active,
    }
    changes = {key: value for key, value in given.items() if value not in (None, getattr(user, key))}
    if servers is not None and sorted(set(servers)) != (user.servers or []):
        changes["servers"] = server_limit(session, role or user.role, servers, user.servers or ())
    if user.provider and changes.keys() - {"active"}:
        raise InputError(
            f"{user.name} gets their name, role and servers from {user.provider} at each sign-in"
        )
    if changes.keys() & {"role", "active"}:
        if actor == user.name:  # which also keeps the last administrator
            raise InputError("you cannot disable yourself or change your own role")
        sign_out(session, User.id == user.id)
    for key, value in changes.items():
        setattr(user, key, value)
    if changes:
        audit_trail.append(session, "user.changed", actor, user=user.name, **changes)


def set_password(session: Session, user: User, password: str, *, actor: str) -> None:
    """Also ends the user's sessions, and lifts a lock from failed attempts."""
    if user.provider:
        raise InputError(f"password: {user.name} signs in through {user.provider}, and has none here")
    user.password_hash = new_hash(password, user.name)
    sign_out(session, User.id == user.id)
    session.execute(delete(LoginAttempt).where(LoginAttempt.name == user.name))
    audit_trail.append(session, "user.password-set", actor, user=user.name)


def server_limit(
    session: Session, role: str, names: Sequence[str], held: Sequence[str] = ()
) -> list[str] | None:
    """As it is stored. A server that is `held` already may have been removed since."""
    if names and role != "clinician":
        raise InputError("servers: only a clinician can be limited to some")
    return sorted({name if name in held else find_server(session, name).name for name in names}) or None


def reach(user: User | GroupRole) -> str:
    """The servers of a clinician, or of a group of them, in words."""
    if user.role != "clinician":
        return ""
    return "all" if user.servers is None else ", ".join(user.servers) or "none"


def hash_matches(stored: str | None, password: str) -> bool:
    """As slow for no hash as for any, so that the time taken gives no name away."""
    return check_password_hash(stored or f"{_HASH_METHOD}$salt$", _normal(password))


def new_hash(password: str, name: str) -> str:
    if len(password) < MIN_PASSWORD_LENGTH:
        raise InputError(f"password: use at least {MIN_PASSWORD_LENGTH} characters")
    if len(set(password)) < 4 or canonical(password) == name:
        raise InputError("password: this one is too easy to guess")
    return generate_password_hash(_normal(password), _HASH_METHOD)


def _normal(password: str) -> str:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace").decode()


def known_role(role: str) -> str:
    if role not in ROLES:
        raise InputError(f"role: choose one of {', '.join(ROLES)}")
    return role


def _full_name(text: str) -> str:
    name = " ".join(text.split())
    if len(name) > _MAX_TEXT_LENGTH or not name.isprintable():
        raise InputError(f"full_name: use up to {_MAX_TEXT_LENGTH} printable characters")
    return name


def sign_out(session: Session, who: ColumnElement[bool]) -> None:
    """Ends every session of the users that meet the condition."""
    session.execute(delete(LoginSession).where(LoginSession.user_id.in_(select(User.id).where(who))))
