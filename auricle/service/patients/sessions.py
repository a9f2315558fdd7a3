"""A patient's ways in: the link, a password and single sign-on. None of them opens the console."""

import re
import secrets
from datetime import date, timedelta

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.fhir.errors import FhirError
from auricle.service.audit import audit_trail
from auricle.service.auth import logins, providers, users
from auricle.service.auth.logins import LoginRefused
from auricle.service.db.column_types import now
from auricle.service.db.tables.patients import PatientAccount, PatientSession
from auricle.service.patients import accounts

# However often it is used, a remembered phone signs in again after this long.
LONGEST = timedelta(days=365)
_SEEN_STEP = timedelta(minutes=1)


class LinkGone(LoginRefused):
    """It never says whether the link was used, revoked, out of time or never made."""


def invited(session: Session, token: str) -> PatientAccount:
    """Whose link this is. Looking changes nothing, since mail scanners open links too."""
    account = session.scalar(select(PatientAccount).filter_by(link_hash=logins.digest(token)))
    if account is None or not accounts.has_open_link(account):
        raise LinkGone
    return account


def asks_birth_date(account: PatientAccount) -> bool:
    return len(account.birth_date or "") == len("2000-01-01")


def join(session: Session, token: str, born: date | None, address: str) -> PatientAccount:
    """Use the link up. It also stands for a lost phone or password, so those stop working. Commits a wrong try."""
    account = invited(session, token)
    link = update(PatientAccount).filter_by(id=account.id, link_hash=account.link_hash)
    link = link.where(PatientAccount.link_attempts < accounts.LINK_ATTEMPTS).returning(PatientAccount.id)
    if asks_birth_date(account) and str(born) != account.birth_date:
        session.execute(link.values(link_attempts=PatientAccount.link_attempts + 1))
        accounts.record(session, account, "sign-in-failed", users.UNKNOWN, way="link", address=address)
        session.commit()
        session.refresh(account)
        if not accounts.has_open_link(account):
            raise LinkGone
        raise LoginRefused("That is not the date of birth that your clinic has. Check it and try again.")
    used = link.values(link_hash=None, link_expires_at=None, password_hash=None, joined_at=now())
    if session.scalar(used) is None:
        raise LinkGone
    accounts.sign_out_everywhere(session, account)
    accounts.record(session, account, "joined", address=address)
    return account


def authenticate(session: Session, number: str, password: str, address: str) -> PatientAccount:
    """Commits, since a failed attempt must count."""
    number = re.sub(r"[\s-]", "", number)[:100]
    account = session.scalar(select(PatientAccount).filter_by(number=number))
    # Counted apart from the console's, or wrong tries on the waiting room's network could lock the staff out.
    attempt = logins.count_attempt(session, logins.digest(f"patient:{number}"), f"patient {address}")
    if not users.hash_matches(account.password_hash if account else None, password) or account is None:
        if account:
            accounts.record(
                session, account, "sign-in-failed", users.UNKNOWN, way="password", address=address
            )
        else:
            audit_trail.append(session, "patient-page.sign-in-failed", users.UNKNOWN, address=address)
        session.commit()
        raise LoginRefused("The sign-in number or the password is wrong.")
    logins.forgive(session, attempt)
    return account


def vouched_for(session: Session, server: str, patient: str) -> PatientAccount:
    """The account of a patient whom a provider of single sign-on has named."""
    try:
        account = accounts.account_for(session, accounts.person_on(session, server, patient))
    except FhirError as error:
        # An EHR that is down must not keep a known patient from sending a recording.
        known = accounts.find(session, server, accounts.reference_on(session, server, patient))
        if known is None or not error.passing:
            raise
        account = known
    if account.closed_at:
        raise InputError("the clinic has closed this patient's page")
    account.joined_at = account.joined_at or now()
    return account


def set_password(session: Session, account: PatientAccount, password: str, token: str) -> None:
    """Ends every session but the one of this token."""
    account.password_hash = users.new_hash(password, account.number)
    others = PatientSession.token_hash != logins.digest(token)
    session.execute(delete(PatientSession).filter_by(account_id=account.id).where(others))
    accounts.record(session, account, "password-set")


def start(
    session: Session, account: PatientAccount, address: str, *, remembered: bool, provider: str | None = None
) -> str:
    """The token for the browser. Only its hash is stored."""
    token = secrets.token_urlsafe(32)
    session.execute(delete(PatientSession).where(PatientSession.created_at < now() - LONGEST))
    session.add(
        PatientSession(
            token_hash=logins.digest(token), account_id=account.id, remembered=remembered, provider=provider
        )
    )
    accounts.record(session, account, "signed-in", address=address, provider=provider)
    return token


def resume(session: Session, token: str) -> PatientSession | None:
    """None unless it still holds. Commits, to note that it is in use."""
    if (visit := session.get(PatientSession, logins.digest(token))) is None:
        return None
    if visit.provider and visit.provider not in [each.name for each in providers.for_patients(session)]:
        return None
    idle, longest = logins.IDLE_LIMIT, logins.SESSION_LIMIT
    if visit.remembered:
        idle, longest = timedelta(days=accounts.rules(session).remember_days), LONGEST
    if now() - visit.last_seen_at > idle or now() - visit.created_at > longest:
        return None
    if now() - visit.last_seen_at > _SEEN_STEP:
        session.execute(
            update(PatientSession).filter_by(token_hash=visit.token_hash).values(last_seen_at=now())
        )
        session.commit()
    return visit


def end(session: Session, account: PatientAccount, token: str) -> None:
    session.execute(delete(PatientSession).filter_by(token_hash=logins.digest(token)))
    accounts.record(session, account, "signed-out")
