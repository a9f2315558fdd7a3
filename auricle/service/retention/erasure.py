"""Erasing a person: all of it in one transaction, then the copies that lie outside the tables."""

from dataclasses import dataclass, field
from typing import Any

from sqlalchemy import delete, exc, func, select, update
from sqlalchemy.orm import Session

from auricle.errors import AuricleError, InputError
from auricle.fhir.references import local_reference
from auricle.service.analyses import alerts
from auricle.service.audit import audit_trail
from auricle.service.db.database import begin_deletion, transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount
from auricle.service.db.tables.servers import Backfill, Server, WatchedObservation
from auricle.service.ehr import servers
from auricle.service.retention import erased, stored_files
from auricle.service.retention.holdings import Holdings, Person, holdings, lookalikes

MAX_REASON_LENGTH = 500


@dataclass(frozen=True, kw_only=True)
class Account:
    """What an erasure removes, and what it must leave."""

    names: list[str]  # so that a wrong id shows in a dry run
    counts: dict[str, int]
    files: set[str] = field(repr=False)
    shared_files: int  # which another's result or upload needs too
    reports: list[str]  # in the EHR
    open_alerts: int
    unwritten_signatures: int
    lookalikes: list[Person]
    trail_entries: int
    is_polled_by_id: bool


def on_server(session: Session, server: str, named: str) -> Person:
    """A server that has been removed still has its patients here."""
    known = session.get(Server, server)
    if known is None and session.scalar(select(AuditEntry.number).filter_by(server=server).limit(1)) is None:
        known = servers.find(session, server)  # raises
    text = named.strip() if "/" in named else f"Patient/{named.strip()}"
    if (patient := local_reference(text, known.url if known else "", "Patient")) is None:
        raise InputError(f"{named[:80]!r} is not a patient on {server}; give Patient/ID")
    return Person(server, patient)


def of_upload(job: Job) -> Person:
    if job.kind != "file" or job.patient:
        where = f"--server {job.server}" if job.server else "--uploads"
        raise InputError(f"job {job.id} is not an upload without an id; erase its patient with {where}")
    return Person(None, None, job.id)


def checked_reason(reason: str) -> str:
    if not 0 < len(reason := " ".join(reason.split())) <= MAX_REASON_LENGTH:
        raise InputError(f"give a --reason of at most {MAX_REASON_LENGTH} characters, for the audit trail")
    return reason


def would_erase(session: Session, person: Person) -> Account:
    return _account(session, person, holdings(session, person))


def erase(person: Person, *, actor: str, reason: str) -> Account:
    """`scrubbing.compact` then clears the space that this frees."""
    reason = checked_reason(reason)
    try:
        with transaction() as session:
            account = _delete(session, person, actor, reason)
    except exc.DBAPIError as error:  # such as a race with a reader who signs
        cause = str(error.orig).partition("\n")[0]
        raise AuricleError(f"nothing was erased: {cause}. Run the same command again") from None
    with transaction() as session:
        stored_files.clear_cache(session)
    stored_files.clear_copies(account.files)
    return account


def _delete(session: Session, person: Person, actor: str, reason: str) -> Account:
    begin_deletion(session)
    held = holdings(session, person)
    account = _account(session, person, held)
    for _, table, rows in held.rows:
        session.execute(delete(table).where(rows), execution_options={"synchronize_session": False})
    stored_files.remove(session, account.files)
    _stop_watching(session, person, held)
    for row in held.results:
        audit_trail.append(
            session, erased.RESULT_ERASED, actor, server=row.server, patient=row.patient, analysis_id=row.id
        )
    about: dict[str, Any] = {"server": person.server, "patient": person.patient, "job_id": person.job_id}
    audit_trail.append(session, erased.ERASED, actor, **about, reason=reason, counts=account.counts)
    return account


def _account(session: Session, person: Person, held: Holdings) -> Account:
    numbers = [row.id for row in held.results]
    signals = set[str]().union(
        *(stored_files.of_input(row.input) for row in held.results), *map(stored_files.of_job, held.jobs)
    )
    freed = signals | {row.result_sha256 for row in held.results}
    files = stored_files.unneeded(session, freed, results=numbers, jobs=[job.id for job in held.jobs])
    inputs = {row.input_sha256 for row in held.results}
    counts = {
        **{
            name: session.scalars(select(func.count()).select_from(table).where(rows)).one()
            for name, table, rows in reversed(held.rows)
        },
        "stored files": len(files & freed),
        "cached files": sum(path.name[:64] in inputs for path in stored_files.cached(session, numbers)),
    }
    whose = (
        {"server": person.server, "patient": person.patient} if person.patient else {"job_id": person.job_id}
    )
    server = session.get(Server, person.server) if person.server else None
    theirs = [row for row in held.results if row.patient == person.patient]
    pages = session.scalars(select(PatientAccount).filter_by(server=person.server, patient=person.patient))
    names = {_name(row.patient_name, row) for row in theirs} | {_name(page.name, page) for page in pages}
    return Account(
        names=sorted(names - {""}),
        counts={name: count for name, count in counts.items() if count},
        files=files,
        shared_files=sum(stored_files.stored_bytes(session, [sha256]) > 0 for sha256 in signals - files),
        reports=sorted({row.report for row in theirs if row.report}),
        open_alerts=sum(map(alerts.is_open, held.results)),
        unwritten_signatures=sum(job.kind == "review" and job.state != "done" for job in held.jobs),
        lookalikes=lookalikes(session, person, held),
        trail_entries=session.scalars(select(func.count()).select_from(AuditEntry).filter_by(**whose)).one(),
        is_polled_by_id=bool(server and person.patient in (server.patients or "").split()),
    )


def _name(name: str | None, row: StoredAnalysis | PatientAccount) -> str:
    facts = (row.record_number and f"record {row.record_number}", row.birth_date and f"born {row.birth_date}")
    return ", ".join(filter(None, (name, *facts)))


def _stop_watching(session: Session, person: Person, held: Holdings) -> None:
    """Each ECG's id and version stay, with no patient, so that a poll does not fetch it to learn whose it is."""
    if person.server is None:
        return
    watched = update(WatchedObservation).filter_by(server=person.server)
    session.execute(
        watched.where(WatchedObservation.reference.in_(held.ecgs)).values(patient=None, recheck_at=None)
    )
    # These have just moved here from another chart, whose report must still be withdrawn.
    session.execute(watched.filter_by(patient=person.patient).values(patient=None, stamp=servers.UNREAD))
    if (run := session.get(Backfill, person.server)) and run.position.get("last_patient") == person.patient:
        run.position = {**run.position, "last_patient": ""}
