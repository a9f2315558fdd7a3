"""From an identity that a provider vouches for to a user, whose role and servers follow their groups.

Such a user is known by issuer and subject alone, and is named PROVIDER/NAME, which no local user can be.
"""

import itertools
import re
from collections.abc import Sequence
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.fhir.elements import printable, strings, text
from auricle.fhir.references import split_reference
from auricle.service.audit import audit_trail
from auricle.service.auth import oidc, providers, users
from auricle.service.auth.logins import LoginRefused
from auricle.service.db.database import insert_if_absent
from auricle.service.db.tables.auth import IdentityProvider, User

# Of several roles, a new user begins in the first.
_ROLE_ORDER = ("clinician", "auditor", "admin")
_GROUPS_SHOWN = 20
_NOT_IN_NAME = r"[^\w.@-]+"

Grants = dict[str, list[str] | None]  # for each role, its servers; None is all


def admit(session: Session, provider: IdentityProvider, identity: oidc.Identity) -> User:
    """Commit after a refusal too: one who has lost their groups has been signed out elsewhere."""
    claims, claim_name = identity.claims, providers.options(provider).groups_claim
    _, is_also = split_reference(text(claims, "fhirUser"))
    if is_also and is_also.startswith(("Patient/", "RelatedPerson/")):
        raise LoginRefused("this is a patient's account, and the console is for staff")
    groups = sorted(set(strings(oidc.claim(claims, claim_name))))
    user = find(session, provider, identity.issuer, identity.subject)
    if not (grants := _grants(session, provider, groups)):
        if user:
            update(session, provider, user, groups=groups)
            users.sign_out(session, User.id == user.id)
        raise LoginRefused(_no_role(identity, claim_name, groups))
    role = user.role if user and user.role in grants else next(iter(grants))
    parts = " ".join(filter(None, (text(claims, "given_name"), text(claims, "family_name"))))
    values: dict[str, Any] = {
        "role": role,
        "servers": grants.get("clinician", []),
        "groups": groups,
        "full_name": printable(text(claims, "name") or parts),
    }
    if user:
        return update(session, provider, user, **values)
    name = text(claims, "preferred_username") or text(claims, "email") or identity.subject
    return create(session, provider, identity.issuer, identity.subject, name, **values)


def roles_of(session: Session, user: User) -> list[str]:
    """Those that the user may switch between."""
    provider = session.get(IdentityProvider, user.provider) if user.provider else None
    return list(_grants(session, provider, user.groups or ()) if provider else ()) or [user.role]


def switch_role(session: Session, user: User, role: str) -> None:
    """A user works in one role at a time, so that the trail shows in which each thing was done."""
    if role not in roles_of(session, user):
        raise InputError("role: your groups do not give you this one")
    if role != user.role:
        user.role = role
        audit_trail.append(session, "user.changed", user.name, user=user.name, role=role)


def find(session: Session, provider: IdentityProvider, issuer: str, subject: str) -> User | None:
    user = session.scalar(select(User).filter_by(provider=provider.name, issuer=issuer, subject=subject))
    if user and not user.active:
        raise LoginRefused(f"an administrator has disabled {user.name} in Auricle")
    return user


def create(
    session: Session, provider: IdentityProvider, issuer: str, subject: str, wanted_name: str, **values: Any
) -> User:
    """Under a name that is free. It never changes, as the audit trail holds it."""
    stem = users.canonical(f"{provider.name}/{re.sub(_NOT_IN_NAME, '-', wanted_name)[:64]}")
    key = {"provider": provider.name, "issuer": issuer, "subject": subject}
    names = (stem if number == 1 else f"{stem}-{number}" for number in itertools.count(1))
    while (user := find(session, provider, issuer, subject)) is None:  # another request may be adding them
        if insert_if_absent(session, User, name=(name := next(names)), password_hash="", **key, **values):
            _record(session, "user.added", provider, name, values | {"issuer": issuer, "subject": subject})
    return user


def update(session: Session, provider: IdentityProvider, user: User, **values: Any) -> User:
    changes = {key: value for key, value in values.items() if value != getattr(user, key)}
    if changes.keys() & {"role", "servers"}:
        users.sign_out(session, User.id == user.id)
    for key, value in changes.items():
        setattr(user, key, value)
    if changes:
        _record(session, "user.changed", provider, user.name, changes)
    return user


def _record(session: Session, action: str, by: IdentityProvider, name: str, values: dict[str, Any]) -> None:
    audit_trail.append(session, action, f"sso:{by.name}", user=name, **values)


def _grants(session: Session, provider: IdentityProvider, groups: Sequence[str]) -> Grants:
    """The servers of a user's groups add up."""
    mapped = [each for each in providers.groups(session, provider) if each.group in groups]
    grants: Grants = {}
    for role in _ROLE_ORDER:
        if limits := [each.servers for each in mapped if each.role == role]:
            grants[role] = None if None in limits else sorted({name for one in limits for name in one or ()})
    return grants


def _no_role(identity: oidc.Identity, claim_name: str, groups: Sequence[str]) -> str:
    if text(identity.claims, "_claim_names", claim_name):
        cause = "you are in too many for the provider to list, so it must send only those assigned to Auricle"
    elif groups:
        more = ", and more" if len(groups) > _GROUPS_SHOWN else ""
        cause = f"you are in {', '.join(printable(group, 80) for group in groups[:_GROUPS_SHOWN])}{more}"
    else:
        cause = f"the provider named none in the claim {claim_name!r}"
    return f"none of your groups has a role in Auricle ({cause}). Ask an administrator"
