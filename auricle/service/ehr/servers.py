"""The hospital servers that Auricle may request, and their credentials."""

import json
import math
import os
import re
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any

from sqlalchemy import ColumnElement, delete, select, update
from sqlalchemy.orm import Session

from auricle.errors import AuricleError, InputError
from auricle.fhir.client.connection import (
    Certificate,
    ClientSecret,
    Connection,
    SignIn,
    Smart,
    TokenCommand,
    TokenFile,
)
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.client.smart_auth import jwks
from auricle.fhir.errors import FhirError
from auricle.fhir.profiles import Profile, site_profile
from auricle.fhir.references import local_reference
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.encryption import seal, unseal
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.auth import LoginSession
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount
from auricle.service.db.tables.servers import (
    Backfill,
    BackfillItem,
    PatientLookup,
    Server,
    WatchedObservation,
)
from auricle.service.jobs.wakeups import wake_at_commit

# Notifications get lost, so a server that sends them is polled too.
SAFETY_POLL_S = 300
_MAX_POLL_S = 7 * 86_400
# A blip is ridden out within the request. Anything longer puts the job back in the queue.
_ATTEMPTS = 3
_PAUSE_S = 2.0
# By the name under which each is stored.
_SIGN_INS: dict[str, type[SignIn]] = {
    "client secret": ClientSecret,
    "certificate": Certificate,
    "token command": TokenCommand,
    "token file": TokenFile,
}
UNREAD = "unread"  # the stamp of an ECG whose job was cancelled


def check_name(name: str, what: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise InputError(
            f"a {what}'s name takes up to 64 ASCII letters, digits, '-' and '_', not {name[:80]!r}"
        )


def listed(session: Session) -> list[Server]:
    return list(session.scalars(select(Server).order_by(Server.name)))


def find(session: Session, name: str) -> Server:
    if (server := session.get(Server, name)) is None:
        raise InputError(f"there is no server named {name[:80]!r}; see `auricle server list`")
    return server


def add(
    session: Session,
    name: str,
    connection: Connection,
    *,
    actor: str,
    poll_s: float | None = None,
    since: datetime | None = None,
    patients: Sequence[str] = (),
    replace: bool = False,
    moved: bool = False,
) -> Server:
    """A new server that is polled is backfilled from `since`, or from its first ECG."""
    check_name(name, "server")
    FhirClient(connection).close()  # refuses a bad key or CA bundle now, rather than in a job
    if (server := session.get(Server, name)) and not replace:
        raise InputError(f"there is already a server named {name}; --replace changes it")
    _check_identity(session, name, connection.url, moved)
    action = "server.changed" if server else "server.added"
    if server is None:
        server = Server(name=name, poll_cursor=None if poll_s else now())
    smart = connection.sign_in if isinstance(connection.sign_in, Smart) else None
    other = None if smart else connection.sign_in
    server.url, server.ca_pem = connection.url, connection.ca_pem
    server.sealed_token = connection.token and seal(connection.token)
    server.sealed_sign_in = seal(json.dumps([other.title, asdict(other)])) if other else None
    server.smart_client_id = smart.client_id if smart else None
    server.sealed_smart_key = seal(smart.private_key_pem) if smart else None
    server.smart_scope = smart.scope if smart else None
    server.smart_token_url = smart.token_url if smart else None
    server.poll_cursor, server.ecgs_since = since or server.poll_cursor, since or server.ecgs_since
    session.add(server)
    configure(session, server, connection.profile, poll_s, patients, actor=actor, action=action)
    return server


def configure(
    session: Session,
    server: Server,
    profile: Profile,
    poll_s: float | None,
    patients: Sequence[str],
    *,
    actor: str,
    action: str = "server.changed",
) -> None:
    """Set all that is not the address or the sign-in. `patients` are the Groups, Lists and Patients to poll."""
    if poll_s is not None and not (math.isfinite(poll_s) and 0 < poll_s <= _MAX_POLL_S):
        raise InputError(f"the time between polls must be above 0 and at most {_MAX_POLL_S} seconds")
    if poll_s is None and server.subscription:
        poll_s = SAFETY_POLL_S
    server.profile = profile.chosen
    server.patients = " ".join(dict.fromkeys(_patients(named, server.url) for named in patients)) or None
    server.poll_s, server.poll_at = poll_s, now() if poll_s else None
    server.recheck_at = now() + timedelta(seconds=recheck_s(server))
    server.paused_until = server.poll_error = server.recheck_error = None
    session.execute(delete(PatientLookup).filter_by(server=server.name, chart_is_open=False))
    facts = {"url": server.url, "auth": authentication(server), "poll_s": poll_s, "profile": server.profile}
    audit_trail.append(session, action, actor, server=server.name, **facts)  # type: ignore[arg-type]
    wake_at_commit(session)


def _patients(named: str, url: str) -> str:
    reference = local_reference(named.strip(), url) or ""
    if not reference.startswith(("Group/", "List/", "Patient/")):
        raise InputError(f"patients are named as Group/ID, List/ID or Patient/ID, not {named[:80]!r}")
    return reference


def recheck_s(server: Server) -> float:
    """The time between rounds of asking whether the reported ECGs are still as they were."""
    return min(server.poll_s or SAFETY_POLL_S, SAFETY_POLL_S)


def pause_if_down(session: Session, name: str | None, error: Exception) -> None:
    """The server's other work would meet the same, and keep other servers' work waiting meanwhile."""
    if isinstance(error, FhirError) and error.passing and error.status in (None, 429, 503):
        until = now() + timedelta(seconds=error.retry_after_s or _PAUSE_S)
        session.execute(update(Server).filter_by(name=name).values(paused_until=until))


def search_fault(error: AuricleError) -> str:
    """Why a search for ECGs failed, and what to do about a server that wants a patient in each."""
    wants_patient = getattr(error, "status", None) in (400, 422)
    return f"{error}{'; if the server searches only by patient, name some with --patients' * wants_patient}"


def _check_identity(session: Session, name: str, url: str, moved: bool) -> None:
    """Patient/1 is someone else on each server, so names and servers must stay one to one."""
    if twin := session.scalar(select(Server.name).where(Server.url == url, Server.name != name)):
        raise InputError(f"{url} is already the server {twin}")
    added = select(AuditEntry.details).filter_by(server=name).order_by(AuditEntry.number.desc())
    before = session.scalar(added.where(AuditEntry.action.in_(("server.added", "server.changed"))).limit(1))
    tables = {"results": StoredAnalysis, "patients' pages": PatientAccount}
    held = [
        what
        for what, table in tables.items()
        if session.scalar(select(table).filter_by(server=name).limit(1))
    ]
    if before and before["url"] != url and held and not moved:
        raise InputError(
            f"{name} has {held[0]} from {before['url']}. Choose another name,"
            " or give --moved if this is the same server at a new address"
        )


def remove(session: Session, name: str, *, actor: str) -> None:
    """Its results and audit entries stay, and what its patients sent is still analysed."""
    server = find(session, name)
    undone = Job.state.in_(("queued", "failed")), Job.kind != "file"
    cancelled = cancel_jobs(session, name, "its server was removed", *undone)
    for table in (PatientLookup, BackfillItem, Backfill, LoginSession):
        session.execute(delete(table).filter_by(server=name))
    session.execute(delete(Server).filter_by(name=name))
    audit_trail.append(
        session, "server.removed", actor, server=name, url=server.url, jobs_cancelled=cancelled
    )


def cancel_jobs(session: Session, name: str, reason: str, *which: ColumnElement[bool]) -> int:
    """Their ECGs count as unread, so that a later poll or backfill queues them again."""
    references = select(Job.reference).where(Job.server == name, *which)
    unread = update(WatchedObservation).filter_by(server=name).values(stamp=UNREAD)
    session.execute(unread.where(WatchedObservation.reference.in_(references)))
    ended = update(Job).where(Job.server == name, *which)
    ended = ended.values(state="done", outcome="cancelled", reason=reason, finished_at=now())
    return len(session.scalars(ended.returning(Job.id)).all())


def authentication(server: Server) -> str:
    if server.sealed_sign_in:
        try:
            return str(json.loads(unseal(server.sealed_sign_in))[0])
        except AuricleError:
            return "stored under another secret key"
    return "SMART" if server.smart_client_id else "bearer token" if server.sealed_token else "none"


def connection(server: Server) -> Connection:
    sign_in: SignIn | None = None
    if server.sealed_sign_in:
        title, fields = json.loads(unseal(server.sealed_sign_in))
        sign_in = _SIGN_INS[title](**fields)
    elif server.smart_client_id and server.sealed_smart_key:
        key = unseal(server.sealed_smart_key)
        sign_in = Smart(server.smart_client_id, key, server.smart_scope, server.smart_token_url)
    token = server.sealed_token and unseal(server.sealed_token)
    return Connection(server.url, token, sign_in, server.ca_pem, profile=site_profile(server.profile or {}))


def client(server: Server) -> FhirClient:
    """Shared by the threads of a process, so do not close it."""
    return _client(os.getpid(), (server.created_at, json.dumps(server.profile)), connection(server))


@lru_cache(maxsize=64)
def _client(_pid: int, _settings: object, to: Connection) -> FhirClient:
    return FhirClient(to, attempts=_ATTEMPTS)


def public_keys(session: Session) -> dict[str, Any]:
    """The JWKS of every server that uses SMART."""
    return _jwks(tuple(filter(None, (server.sealed_smart_key for server in listed(session)))))


@lru_cache(maxsize=1)  # anyone may ask, and checking an RSA key is slow
def _jwks(sealed_keys: tuple[str, ...]) -> dict[str, Any]:
    return jwks(map(unseal, sealed_keys))
