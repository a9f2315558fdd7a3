"""Signing in: limited attempts, and sessions that expire. Both are in the database, for every web process."""

import hashlib
import secrets
from contextlib import suppress
from datetime import timedelta

from sqlalchemy import delete, func, select, update
from sqlalchemy.orm import Session

from auricle.errors import AuricleError
from auricle.service.audit import audit_trail
from auricle.service.auth import providers, users
from auricle.service.auth.scope import Scope
from auricle.service.db.column_types import now
from auricle.service.db.tables.auth import LoginAttempt, LoginSession, User

IDLE_LIMIT, SESSION_LIMIT = timedelta(minutes=30), timedelta(hours=12)
ATTEMPT_WINDOW = timedelta(minutes=15)
ATTEMPTS_PER_NAME, ATTEMPTS_PER_ADDRESS = 5, 100

# Spares most pages a write.
_SEEN_STEP = timedelta(minutes=1)


class LoginRefused(AuricleError):
    """Of a password, it never says whether the name exists."""


class TooManyAttempts(LoginRefused):
    """The password was not looked at."""


def authenticate(session: Session, name: str, password: str, address: str) -> User:
    """Commits, since a failed attempt must count."""
    if not providers.passwords_are_on(session):
        raise LoginRefused("passwords are switched off: use single sign-on")
    name = users.canonical(name)[:100]
    user = session.scalar(select(User).where(User.name == name))
    # What was typed as a name may be a password, so only a real user's name is kept.
    key = user.name if user else digest(name)
    attempt = count_attempt(session, key, address)
    if (
        not users.hash_matches(user.password_hash if user else None, password)
        or user is None
        or not user.active
    ):
        audit_trail.append(session, "login.failed", user.name if user else users.UNKNOWN, address=address)
        session.commit()
        raise LoginRefused("the name or the password is wrong")
    forgive(session, attempt)
    return user


def forgive(session: Session, attempt: LoginAttempt) -> None:
    """An attempt that succeeded wipes out those before it."""
    session.execute(
        delete(LoginAttempt).where(LoginAttempt.name == attempt.name, LoginAttempt.id <= attempt.id)
    )


def record_refusal(
    session: Session, error: AuricleError, address: str, provider: str | None, action: str = "login.failed"
) -> None:
    """Of a sign-in through a provider. Anyone can cause one, so only so many go on the trail. Commits."""
    with suppress(TooManyAttempts):
        count_attempt(session, secrets.token_hex(), f"{action} {address}")  # apart, to lock no one out
        audit_trail.append(
            session, action, users.UNKNOWN, address=address, provider=provider, reason=str(error)
        )
    session.commit()


def count_attempt(session: Session, key: str, address: str) -> LoginAttempt:
    """Counted before the password is checked, so that guesses sent at once gain nothing."""
    session.execute(delete(LoginAttempt).where(LoginAttempt.at < now() - ATTEMPT_WINDOW))
    session.add(attempt := LoginAttempt(name=key, address=address))
    session.commit()
    limits = (
        (LoginAttempt.name == key, ATTEMPTS_PER_NAME),
        (LoginAttempt.address == address, ATTEMPTS_PER_ADDRESS),
    )
    if any(session.scalars(select(func.count()).where(same)).one() > most for same, most in limits):
        session.execute(
            delete(LoginAttempt).where(LoginAttempt.id == attempt.id)
        )  # or a lock might never end
        session.commit()
        raise TooManyAttempts(
            f"too many failed attempts: try again in {ATTEMPT_WINDOW.seconds // 60} minutes"
        )
    return attempt


def start_session(
    session: Session, user: User, address: str, *, server: str | None = None, patient: str | None = None
) -> str:
    """The token for the browser. Only its hash is stored. A launch gives the server and the patient."""
    token = secrets.token_urlsafe(32)
    session.execute(delete(LoginSession).where(LoginSession.created_at < now() - SESSION_LIMIT))
    session.add(LoginSession(token_hash=digest(token), user_id=user.id, server=server, patient=patient))
    audit_trail.append(session, "login.succeeded", user.name, server=server, patient=patient, address=address)
    return token


def login_of(session: Session, token: str) -> LoginSession | None:
    return session.get(LoginSession, digest(token))


def scope_of(user: User, login: LoginSession) -> Scope:
    if login.server:
        return Scope(servers=frozenset([login.server]), patient=login.patient)
    return Scope(servers=None if user.servers is None else frozenset(user.servers), uploader=user.name)


def signed_in_user(session: Session, token: str) -> User | None:
    """Commits, to note that the session is in use."""
    login = login_of(session, token)
    if login is None or now() - login.last_seen_at > IDLE_LIMIT or now() - login.created_at > SESSION_LIMIT:
        return None
    if now() - login.last_seen_at > _SEEN_STEP:
        this = LoginSession.token_hash == login.token_hash
        session.execute(update(LoginSession).where(this).values(last_seen_at=now()))
        session.commit()
    return session.scalar(select(User).where(User.id == login.user_id, User.active))


def end_session(session: Session, user: User, token: str) -> None:
    session.execute(delete(LoginSession).where(LoginSession.token_hash == digest(token)))
    audit_trail.append(session, "login.ended", user.name)


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
