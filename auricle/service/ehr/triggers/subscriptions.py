"""Each server's Subscription: registering it, keeping it alive, and acting on its notifications."""

import secrets
from datetime import timedelta

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from auricle.errors import AuricleError, InputError
from auricle.fhir.client import subscriptions as remote
from auricle.fhir.client.connection import check_url, is_header_safe
from auricle.service import logs
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.encryption import seal, unseal
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import servers
from auricle.service.jobs import job_queue
from auricle.service.jobs.wakeups import wake_at_commit

_CHECK_EVERY = timedelta(minutes=5)
_CHECK_NEW_AFTER = timedelta(seconds=10)
_MIN_SECRET_CHARACTERS = 16


def endpoint(name: str, public_url: str) -> str:
    return f"{check_url(public_url.rstrip('/'), 'the public URL')}/notify/{name}"


def secret_of(session: Session, name: str, *, actor: str, new: str | None = None) -> str:
    """What the server's notifications must carry. It is made when first asked for."""
    server = servers.find(session, name)
    if new is not None and not (is_header_safe(new) and len(new) >= _MIN_SECRET_CHARACTERS):
        raise InputError(f"a secret is one word of at least {_MIN_SECRET_CHARACTERS} ASCII characters")
    if new or not server.sealed_secret:
        server.sealed_secret = seal(new or secrets.token_urlsafe(32))
        audit_trail.append(session, "server.secret-set", actor, server=name)
    return unseal(server.sealed_secret or "")


def subscribe(name: str, public_url: str, *, actor: str, topic: str | None = None) -> Server:
    # Committed first, since the server may send its handshake before it answers.
    with transaction() as session:
        address, secret = endpoint(name, public_url), secret_of(session, name, actor=actor)
        before = servers.find(session, name)
    client = servers.client(before)
    made = remote.subscribe(client, address, secret, topic)
    with transaction() as session:
        server = servers.find(session, name)
        server.subscription_endpoint, server.subscription_topic = address, topic
        _note(server, made)
        if server.poll_s is None:
            server.poll_s, server.poll_at = servers.SAFETY_POLL_S, now()
        audit_trail.append(
            session, "server.subscribed", actor, server=name, subscription=made.reference, endpoint=address
        )
    if before.subscription not in (None, made.reference):
        remote.unsubscribe(client, before.subscription or "")
    return server


def unsubscribe(name: str, *, actor: str) -> None:
    with transaction() as session:
        server = servers.find(session, name)
        if reference := server.subscription:
            remote.unsubscribe(servers.client(server), reference)
        server.subscription = server.subscription_status = server.subscription_error = None
        server.subscription_check_at = server.sealed_secret = None
        audit_trail.append(session, "server.unsubscribed", actor, server=name, subscription=reference)


def receive(session: Session, server: Server, body: bytes, path: str) -> None:
    """A notification is a hint to read from the server. Nothing in it is taken as data."""
    notification = remote.parse_notification(body, server.url, path)
    for reference in notification.references:
        job_queue.queue_observation(session, server.name, reference, trigger="notification")
    server.notified_at = now()
    if notification.poll:
        server.poll_at = now()
        wake_at_commit(session)


def check_due() -> None:
    """Servers give up on a Subscription after a few failed deliveries, and stay silent until asked again."""
    due = Server.subscription_check_at <= now()
    with transaction() as session:
        if session.scalar(select(Server.name).where(due).limit(1)) is None:
            return
        taken = update(Server).where(due).values(subscription_check_at=now() + _CHECK_EVERY)
        found = session.scalars(taken.returning(Server)).all()
    for server in found:
        check(server)


def check(server: Server) -> Server:
    try:
        state = _revived(server)
    except AuricleError as error:
        logs.event("subscription.check-failed", error, server=server.name)
        state = remote.Subscription(server.subscription or "", "unknown", str(error))
    with transaction() as session:
        current = servers.find(session, server.name)
        if current.subscription == server.subscription:
            _note(current, state)
    return current


def _revived(server: Server) -> remote.Subscription:
    client = servers.client(server)
    state = remote.subscription_state(client, server.subscription or "")
    is_stuck = state.status == "requested" and client.profile.subscription_status == "active"
    if not (is_stuck or state.status == "error"):  # one that the hospital turned off or deleted stays so
        return state
    secret = unseal(server.sealed_secret or "")
    state = remote.subscribe(client, server.subscription_endpoint or "", secret, server.subscription_topic)
    with transaction() as session:
        audit_trail.append(
            session,
            "server.subscribed",
            audit_trail.SERVICE,
            server=server.name,
            subscription=state.reference,
        )
        session.execute(update(Server).filter_by(name=server.name).values(poll_at=now()))
    return state


def _note(server: Server, state: remote.Subscription) -> None:
    is_new = state.status == "requested" and server.subscription_status != "requested"
    server.subscription_check_at = now() + (_CHECK_NEW_AFTER if is_new else _CHECK_EVERY)
    server.subscription, server.subscription_status = state.reference, state.status
    server.subscription_error = state.error
