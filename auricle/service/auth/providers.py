"""Those who may vouch for a user: OpenID providers, with what their groups may do, and EHRs that launch."""

import re
from collections.abc import Sequence
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict
from sqlalchemy import ColumnElement, delete, select
from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.fhir.client.connection import Connection, check_url, is_loopback
from auricle.fhir.client.transport import Transport
from auricle.service.audit import audit_trail
from auricle.service.auth import users
from auricle.service.db.encryption import seal
from auricle.service.db.tables.auth import GroupRole, IdentityProvider, User
from auricle.service.ehr import servers

# It goes into a Content-Security-Policy as it is.
_ORIGIN = re.compile(r"https?://(\*\.)?[a-z0-9-]+(\.[a-z0-9-]+)*(:[0-9]{1,5})?")


class Options(BaseModel):
    """Stored as JSON, so every field has a default."""

    model_config = ConfigDict(frozen=True)

    label: str | None = None  # on the sign-in button
    scope: str | None = None
    groups_claim: str = "groups"
    ca_pem: str | None = None
    patient_server: str | None = None  # whose patients may sign in to their own page
    patient_claim: str = "fhirUser"
    openid_issuer: str | None = None  # of an EHR whose SMART configuration names none
    frame_origins: tuple[str, ...] = ()  # of an EHR: the pages that may show the console in a frame


def options(provider: IdentityProvider) -> Options:
    return Options.model_validate(provider.options)


def label(provider: IdentityProvider) -> str:
    return options(provider).label or provider.name


def callback_path(provider: IdentityProvider) -> str:
    """Where in the console it sends the browser back to."""
    return f"/sso/{provider.name}/callback"


def listed(session: Session) -> list[IdentityProvider]:
    return list(session.scalars(select(IdentityProvider).order_by(IdentityProvider.name)))


def for_staff(session: Session) -> list[IdentityProvider]:
    """One that was added for patients serves staff too once it has a group."""
    return [
        provider
        for provider in listed(session)
        if not provider.server and (not options(provider).patient_server or groups(session, provider))
    ]


def for_patients(session: Session) -> list[IdentityProvider]:
    return [provider for provider in listed(session) if options(provider).patient_server]


def ehrs(session: Session) -> list[IdentityProvider]:
    return [provider for provider in listed(session) if provider.server]


def find(session: Session, name: str) -> IdentityProvider:
    if (provider := session.get(IdentityProvider, name)) is None:
        raise InputError(f"there is no provider named {name[:80]!r}; see `auricle sso list`")
    return provider


def add(
    session: Session,
    name: str,
    issuer: str,
    client_id: str,
    secret: str | None = None,
    chosen: Options | None = None,
    *,
    server: str | None = None,
    replace: bool = False,
    actor: str,
) -> IdentityProvider:
    """With `server`, an EHR whose `issuer` is the FHIR address that it launches with."""
    servers.check_name(name, "provider")
    issuer, chosen = secure_url(issuer.strip(), "the issuer"), chosen or Options()
    if not client_id.strip():
        raise InputError("the client id is empty")
    _check_options(session, chosen)
    if provider := session.get(IdentityProvider, name):
        if not replace:
            raise InputError(f"there is already a provider named {name}; --replace changes it")
        if provider.server != server:
            raise InputError(f"{name} is of another kind; remove it first")
        if not is_same_url(provider.issuer, issuer):
            _check_not_last(session, provider)
            users.sign_out(session, User.provider == name)
    if server and any(is_same_url(ehr.issuer, issuer) for ehr in ehrs(session) if ehr is not provider):
        raise InputError(f"{issuer} launches for another server already")
    action = "sso.changed" if provider else "sso.added"
    provider = provider or IdentityProvider(name=name, server=server and servers.find(session, server).name)
    provider.issuer, provider.client_id = issuer, client_id.strip()
    provider.sealed_secret = seal(secret) if secret else None
    provider.options = chosen.model_dump(mode="json", exclude_defaults=True)
    session.add(provider)
    public = {key: value for key, value in provider.options.items() if key != "ca_pem"}
    audit_trail.append(
        session, action, actor, server=server, provider=name, issuer=issuer, client_id=client_id, **public
    )
    return provider


def remove(session: Session, name: str, *, actor: str) -> None:
    """Its users are signed out, and stay on record."""
    provider = find(session, name)
    _check_not_last(session, provider)
    users.sign_out(session, User.provider == name)
    session.execute(delete(GroupRole).filter_by(provider=name))
    session.delete(provider)
    audit_trail.append(session, "sso.removed", actor, server=provider.server, provider=name)


def groups(session: Session, provider: IdentityProvider) -> list[GroupRole]:
    return list(
        session.scalars(select(GroupRole).filter_by(provider=provider.name).order_by(GroupRole.group))
    )


def map_group(
    session: Session, name: str, group: str, role: str, server_names: Sequence[str] = (), *, actor: str
) -> None:
    """Replaces what the group had. Without servers, a clinician has them all."""
    if (provider := find(session, name)).server:
        raise InputError(f"{name} is an EHR: whoever it launches for is a clinician, for that one patient")
    if not group.strip():
        raise InputError("the group's name is empty")
    limit = users.server_limit(session, users.known_role(role), server_names)
    if role != "admin":
        _check_keeps_an_admin(session, provider, group)
    session.merge(GroupRole(provider=name, group=group, role=role, servers=limit))
    _sign_out_members(session, provider, group)
    audit_trail.append(
        session, "sso.group-mapped", actor, provider=name, group=group, role=role, servers=limit
    )


def unmap_group(session: Session, name: str, group: str, *, actor: str) -> None:
    provider = find(session, name)
    if (mapped := session.get(GroupRole, (name, group))) is None:
        raise InputError(f"{name} has no group {group[:80]!r}; see `auricle sso list`")
    _check_keeps_an_admin(session, provider, group)
    session.delete(mapped)
    _sign_out_members(session, provider, group)
    audit_trail.append(session, "sso.group-unmapped", actor, provider=name, group=group)


def passwords_are_on(session: Session) -> bool:
    return not any(provider.replaces_passwords for provider in listed(session))


def switch_passwords(session: Session, on: bool, *, force: bool = False, actor: str) -> None:
    """Off needs proof that there is another way in: an administrator who has come by it."""
    offered = for_staff(session)
    if not on and not any(groups(session, provider) for provider in offered):
        raise InputError("no one could sign in: first use `auricle sso add` and `auricle sso map`")
    if not (on or force or _admin_groups(session)):
        raise InputError(
            "no administrator has signed in by single sign-on yet, so everyone might be locked out;"
            " have one do so first, or give --force"
        )
    for provider in listed(session):
        provider.replaces_passwords = not on and provider in offered and bool(groups(session, provider))
    if not on:
        users.sign_out(session, User.provider.is_(None))
    audit_trail.append(session, "sso.passwords-switched", actor, on=on)


def secure_url(url: str, what: str, query: bool = False) -> str:
    if urlsplit(check_url(url, what, query)).scheme != "https" and not is_loopback(url):
        raise InputError(f"{what} must be https, since whoever can change its answers can sign in as anyone")
    return url


def is_same_url(one: str, other: str) -> bool:
    return one.rstrip("/") == other.rstrip("/")


def _check_options(session: Session, chosen: Options) -> None:
    if chosen.patient_server:
        servers.find(session, chosen.patient_server)
    if chosen.openid_issuer:
        secure_url(chosen.openid_issuer, "the OpenID issuer")
    if chosen.scope is not None and "openid" not in chosen.scope.split():
        raise InputError("the scopes must include openid")
    if chosen.ca_pem:
        Transport(Connection("https://localhost", ca_pem=chosen.ca_pem)).close()  # refuses a bad bundle now
    for origin in chosen.frame_origins:
        if not _ORIGIN.fullmatch(origin):
            raise InputError(f"{origin[:80]!r} is not an origin: give scheme://host[:port], with no path")


def _members(session: Session, *conditions: ColumnElement[bool]) -> list[User]:
    return list(session.scalars(select(User).where(User.active, *conditions)))


def _sign_out_members(session: Session, provider: IdentityProvider, group: str) -> None:
    """Their next sign-in gives them what the group now has."""
    everyone = _members(session, User.provider == provider.name)
    users.sign_out(session, User.id.in_([user.id for user in everyone if group in (user.groups or ())]))


def _admin_groups(session: Session) -> set[tuple[str, str]]:
    """Each provider and group by which an administrator is known to get in."""
    return {
        (provider.name, mapped.group)
        for provider in for_staff(session)
        for mapped in groups(session, provider)
        if mapped.role == "admin"
        for user in _members(session, User.provider == provider.name)
        if mapped.group in (user.groups or ()) and is_same_url(user.issuer or "", provider.issuer)
    }


def _check_keeps_an_admin(session: Session, provider: IdentityProvider, group: str) -> None:
    if not passwords_are_on(session) and _admin_groups(session) == {(provider.name, group)}:
        raise InputError(
            f"{group} is the only way in for an administrator; first run `auricle sso passwords on`"
        )


def _check_not_last(session: Session, provider: IdentityProvider) -> None:
    if passwords_are_on(session):
        return
    standing_in = {each.name for each in listed(session) if each.replaces_passwords}
    if {provider.name} in (standing_in, {name for name, _ in _admin_groups(session)}):
        raise InputError(
            f"passwords were switched off in favour of {provider.name}; first run `auricle sso passwords on`"
        )
