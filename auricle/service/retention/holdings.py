"""All that Auricle holds on one person, table by table."""

import re
from dataclasses import dataclass

from sqlalchemy import ColumnElement, and_, false, func, or_, select
from sqlalchemy.orm import Session

from auricle.service.db.tables import Base
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.auth import LoginSession
from auricle.service.db.tables.cds import CdsCard
from auricle.service.db.tables.charts import StoredChart
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount, PatientRecording, PatientSession
from auricle.service.db.tables.reviews import Reading, Review
from auricle.service.db.tables.servers import (
    BackfillItem,
    PatientLookup,
    SeriesMember,
    Server,
    WatchedObservation,
    WriteNotice,
)

_Row = StoredAnalysis


@dataclass(frozen=True)
class Person:
    server: str | None  # None for one who is known from uploads
    patient: str | None  # None for the person in one upload that came with no id
    job_id: int | None = None  # that upload


@dataclass(frozen=True)
class Holdings:
    results: list[StoredAnalysis]
    jobs: list[Job]
    ecgs: set[str]  # their Observations
    # What people call it, its table and its rows; each before those that it refers to.
    rows: list[tuple[str, type[Base], ColumnElement[bool]]]


def holdings(session: Session, person: Person) -> Holdings:
    has_uploads = _uploads_are_theirs(session, person)

    def of(
        table: type[_Row | Job | PatientAccount | CdsCard | StoredChart | PatientLookup | LoginSession],
    ) -> ColumnElement[bool]:
        if person.patient is None:
            return false()
        here = table.server == person.server
        return and_(
            table.patient == person.patient, or_(here, table.server.is_(None)) if has_uploads else here
        )

    def about_ecgs(table: type[_Row | Job | WriteNotice | BackfillItem]) -> ColumnElement[bool]:
        return and_(table.server == person.server, table.reference.in_(ecgs))

    ecgs, named = _ecgs(session, person), _jobs_that_name(session, person)
    from_upload = _Row.id.in_(_results_of_upload(session, person.job_id))
    results = session.scalars(
        select(_Row).where(of(_Row) | about_ecgs(_Row) | from_upload).order_by(_Row.id)
    ).all()
    numbers = [row.id for row in results]
    their_jobs = of(Job) | about_ecgs(Job) | Job.analysis_id.in_(numbers) | Job.id.in_(named)
    jobs = session.scalars(select(Job).where(their_jobs)).all()
    job_numbers = [job.id for job in jobs]
    accounts = select(PatientAccount.id).where(of(PatientAccount))
    # A notice that a report is stale in another patient's chart is theirs, and they need it.
    notices = and_(WriteNotice.server == person.server, WriteNotice.patient == person.patient)
    notices |= about_ecgs(WriteNotice) & (WriteNotice.patient.is_(None) | ~WriteNotice.stale)
    cards = of(CdsCard) | CdsCard.analysis_id.in_(numbers) | CdsCard.job_id.in_(job_numbers)
    rows: list[tuple[str, type[Base], ColumnElement[bool]]] = [
        ("signatures", Review, Review.analysis_id.in_(numbers)),
        ("sets of edits", Reading, Reading.analysis_id.in_(numbers)),
        ("CDS cards", CdsCard, cards),
        ("charts", StoredChart, of(StoredChart)),
        (
            "recordings that they sent, with symptoms",
            PatientRecording,
            PatientRecording.account_id.in_(accounts),
        ),
        ("sign-ins to their page", PatientSession, PatientSession.account_id.in_(accounts)),
        ("accounts for their page", PatientAccount, of(PatientAccount)),
        ("console sessions launched from their chart", LoginSession, of(LoginSession)),
        ("notices on reports", WriteNotice, notices),
        ("pending looks for ECGs", PatientLookup, of(PatientLookup)),
        (
            "parts of series",
            SeriesMember,
            and_(SeriesMember.server == person.server, SeriesMember.series.in_(ecgs)),
        ),
        ("entries of a backfill", BackfillItem, about_ecgs(BackfillItem)),
        ("jobs", Job, Job.id.in_(job_numbers)),
        ("results, with their alerts", _Row, _Row.id.in_(numbers)),
    ]
    return Holdings(list(results), list(jobs), ecgs, rows)


def lookalikes(session: Session, person: Person, held: Holdings) -> list[Person]:
    """Those under another id, or none, who may be the same person. Only someone who knows can say."""
    names = {row.patient_name.lower() for row in held.results if row.patient_name}
    spelt = {row.patient_name for row in held.results if row.patient_name}
    births = {row.birth_date for row in held.results if row.birth_date}
    numbers = {row.record_number for row in held.results if row.record_number}
    ids = {*numbers, person.patient, (person.patient or "").rpartition("/")[2]} - {None, ""}
    same_name = func.lower(_Row.patient_name).in_(names) | _Row.patient_name.in_(spelt)
    alike = or_(
        same_name & (_Row.birth_date.is_(None) | _Row.birth_date.in_(births)) if births else same_name,
        _Row.server.is_(None) & (_Row.patient.in_(ids) | _Row.record_number.in_(numbers)),
        _Row.input_sha256.in_({row.input_sha256 for row in held.results}),
    )
    others = select(_Row).where(alike, _Row.id.not_in([row.id for row in held.results]))
    found = [
        Person(row.server, row.patient, None if row.patient else _upload_of(session, row))
        for row in session.scalars(others.order_by(_Row.id)).all()
    ]
    without_result = select(Job).filter_by(kind="file", server=None, analysis_id=None).order_by(Job.id)
    for job in session.scalars(without_result):
        name = (job.request or {}).get("patient_name") or ""
        if job not in held.jobs and (job.patient in ids or name.lower() in names):
            found.append(Person(None, job.patient, None if job.patient else job.id))
    return list(dict.fromkeys(found))


def _upload_of(session: Session, row: StoredAnalysis) -> int | None:
    return session.scalar(select(AuditEntry.job_id).filter_by(analysis_id=row.id, action="analysis.stored"))


def _ecgs(session: Session, person: Person) -> set[str]:
    """An ECG that moved between charts belongs, with all its results, to whoever has its latest."""
    if person.server is None:
        return set()
    whose = {"server": person.server, "patient": person.patient}
    seen = {
        reference
        for table in (_Row, Job, WatchedObservation)
        for reference in session.scalars(select(table.reference).filter_by(**whose))
        if reference
    }
    in_order = select(_Row.reference, _Row.patient).filter_by(server=person.server).order_by(_Row.id)
    latest = {row.reference: row.patient for row in session.execute(in_order.where(_Row.reference.in_(seen)))}
    return {reference for reference in seen if latest.get(reference, person.patient) == person.patient}


def _jobs_that_name(session: Session, person: Person) -> list[int]:
    """Those that failed before they knew their patient, and say so by the id. Or the one upload."""
    if person.patient is None or person.server is None:
        return [person.job_id] if person.job_id else []
    unknown = select(Job).filter_by(server=person.server, patient=None)
    whole_id = re.compile(rf"{re.escape(person.patient)}(?![\w-]|\.\w)")
    jobs = session.scalars(unknown.where(Job.reason.contains(person.patient, autoescape=True)))
    return [job.id for job in jobs if whole_id.search(job.reason or "")]


def _results_of_upload(session: Session, job_id: int | None) -> list[int | None]:
    """The job names only its last, and the trail all."""
    if job_id is None:
        return []
    return list(
        session.scalars(select(AuditEntry.analysis_id).filter_by(action="analysis.stored", job_id=job_id))
    )


def _uploads_are_theirs(session: Session, person: Person) -> bool:
    """Whether files that were uploaded under this very Patient/ID can mean no one else."""
    if person.server is None:
        return False
    with_id = session.execute(
        select(_Row.server, _Row.patient_name, _Row.birth_date).filter_by(patient=person.patient)
    ).all()
    servers = {*session.scalars(select(Server.name)), *(row.server for row in with_id)}

    def agree(column: str) -> bool:
        known = {getattr(row, column) for row in with_id if row.server}
        return all(getattr(row, column) in (None, *known) for row in with_id)

    return servers <= {person.server, None} and agree("patient_name") and agree("birth_date")
