"""Who has a patient's page, and the one-time link that opens it."""

import secrets
from dataclasses import asdict, dataclass, fields
from datetime import timedelta
from typing import Any

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from auricle.config.patient_page import PatientPagePolicy
from auricle.errors import InputError
from auricle.fhir.elements import at, items, printable, text
from auricle.fhir.meta import inheritable_labels, is_restricted
from auricle.fhir.read import patients
from auricle.fhir.references import local_reference
from auricle.io.demographics import parse_sex
from auricle.reports.content.clock import when
from auricle.service.audit import audit_trail
from auricle.service.auth import logins
from auricle.service.db.column_types import now
from auricle.service.db.database import insert_if_absent
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.patients import PatientAccount, PatientSession
from auricle.service.ehr import servers
from auricle.service.policy import policies
from auricle.service.retention import erased

LINK_ATTEMPTS = 5


@dataclass(frozen=True, kw_only=True)
class Person:
    """The columns of an account that say whose it is."""

    server: str | None
    patient: str
    name: str | None
    record_number: str | None
    birth_date: str | None
    sex: str | None
    restricted: bool = False


def rules(session: Session) -> PatientPagePolicy:
    return policies.current(session)[1].patient_page


def reference_on(session: Session, server: str, patient: str) -> str:
    """Patient/ID, from that, from its URL on this server, or from the id alone."""
    named = patient.strip() if "/" in patient else f"Patient/{patient.strip()}"
    if not (reference := local_reference(named, servers.find(session, server).url, "Patient")):
        raise InputError(f"patient: {printable(patient)!r} is not Patient/ID on {server}")
    return reference


def person_on(session: Session, server: str, patient: str) -> Person:
    """As the server has them now."""
    client, reference = servers.client(servers.find(session, server)), reference_on(session, server, patient)
    erased.refuse(session, server, reference)
    if (found := client.find(reference)) is None:
        raise InputError(f"patient: {server} has no {reference}")
    if at(found, "deceasedBoolean") is True or text(found, "deceasedDateTime"):
        raise InputError(f"patient: {server} says that {reference} has died")
    if any(link.get("type") == "replaced-by" for link in items(found, "link")):
        raise InputError(f"patient: {reference} was merged into another record; invite that one")
    return Person(
        server=server,
        patient=reference,
        name=patients.display_name(found),
        record_number=patients.record_number(found),
        birth_date=patients.birth_date(found),
        sex=parse_sex(text(found, "gender")),
        restricted=is_restricted(inheritable_labels(found)),
    )


def person_of(session: Session, row: StoredAnalysis) -> Person:
    if row.patient is None:
        raise InputError("this file came with no patient id, so there is no one to invite")
    if row.server:
        return person_on(session, row.server, row.patient)
    return Person(
        server=None,
        patient=row.patient,
        name=row.patient_name,
        record_number=row.record_number,
        birth_date=row.birth_date,
        sex=row.sex,
    )


def holder(account: PatientAccount) -> Person:
    return Person(**{field.name: getattr(account, field.name) for field in fields(Person)})


def find(session: Session, server: str | None, patient: str | None) -> PatientAccount | None:
    return session.scalar(select(PatientAccount).filter_by(server=server, patient=patient).order_by("id"))


def account_for(session: Session, person: Person) -> PatientAccount:
    """Made if there is none, and brought up to date."""
    erased.guard(session, person.server, person.patient)
    while (account := find(session, person.server, person.patient)) is None:
        insert_if_absent(
            session, PatientAccount, number=str(10**7 + secrets.randbelow(9 * 10**7)), **asdict(person)
        )
    # An id that was typed with a file may have been typed for two people.
    births = {account.birth_date, person.birth_date} - {None}
    if person.server is None and (account.name != person.name or len(births) > 1):
        raise InputError(f"the id {person.patient} already has a page, under another name or date of birth")
    for column, value in asdict(person).items():
        setattr(account, column, getattr(account, column) if value is None else value)
    return account


def invite(session: Session, person: Person, actor: str) -> tuple[PatientAccount, str]:
    """Gives the link's token, which cannot be had again. Any earlier link stops working."""
    if not (allowed := rules(session)).enabled:
        raise InputError("the patient's page is off; an administrator turns it on with patient_page.enabled")
    account, token = account_for(session, person), secrets.token_urlsafe(24)
    account.link_hash, account.link_attempts = logins.digest(token), 0
    account.link_expires_at, account.closed_at = now() + timedelta(days=allowed.invitation_days), None
    record(session, account, "invited", actor, expires_at=account.link_expires_at)
    return account, token


def has_open_link(account: PatientAccount) -> bool:
    is_in_time = account.link_expires_at is not None and account.link_expires_at > now()
    return account.link_hash is not None and is_in_time and account.link_attempts < LINK_ATTEMPTS


def link(token: str, site_url: str) -> str:
    return f"{site_url}/patient/join/{token}"


def status_of(account: PatientAccount | None) -> str:
    """For a clinician."""
    if account is None:
        return "Not invited"
    if account.closed_at:
        return f"Closed {when(account.closed_at)}"
    said = [f"In use since {when(account.joined_at)}"] if account.joined_at else []
    if account.link_expires_at and has_open_link(account):
        said.append(f"A link works until {when(account.link_expires_at)}")
    elif account.link_attempts >= LINK_ATTEMPTS and account.link_hash:
        said.append("The link was stopped after wrong dates of birth")
    elif account.link_hash:
        said.append("The link ran out unused")
    return ". ".join(said) or "The link was revoked"


def revoke_link(session: Session, account: PatientAccount, actor: str) -> None:
    account.link_hash = account.link_expires_at = None
    record(session, account, "link-revoked", actor)


def close(session: Session, account: PatientAccount, actor: str) -> None:
    """End every way in, single sign-on too, until the patient is invited again. Their recordings stay."""
    account.link_hash = account.link_expires_at = account.password_hash = account.joined_at = None
    account.closed_at = now()
    sign_out_everywhere(session, account)
    record(session, account, "closed", actor)


def sign_out_everywhere(session: Session, account: PatientAccount) -> None:
    session.execute(delete(PatientSession).filter_by(account_id=account.id))


def actor_of(account: PatientAccount) -> str:
    """No user's name holds a colon."""
    return f"patient:{account.id}"


def record(session: Session, account: PatientAccount, what: str, actor: str = "", **details: Any) -> None:
    """An audit entry, by default of something that the patient did."""
    about: dict[str, Any] = {"server": account.server, "patient": account.patient}
    audit_trail.append(session, f"patient-page.{what}", actor or actor_of(account), **about, **details)
