"""A clinician's signature on an analysis, and the record of who looked at it."""

import hashlib
from datetime import timedelta
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.reports.content.header import Header, signed
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.reviews import Review
from auricle.service.jobs import job_queue

MAX_NOTE_LENGTH = 2000
_ONE_SITTING = timedelta(minutes=30)


def sign(session: Session, row: StoredAnalysis, user: User, verdict: str, note: str) -> None:
    """Once for each analysis. The report on the FHIR server is updated by a job, which survives an outage."""
    note = "".join(c for c in note.strip() if c.isprintable() or c.isspace()).replace("\r\n", "\n")
    if verdict not in ("confirmed", "rejected"):
        raise InputError("verdict: confirm or reject the result")
    if verdict == "rejected" and not note:
        raise InputError("note: say why you reject the result")
    if len(note) > MAX_NOTE_LENGTH:
        raise InputError(f"note: use at most {MAX_NOTE_LENGTH:,} characters")
    job_queue.queue_review(session, row, verdict, user.name)
    full_name = user.full_name or user.name
    session.add(
        Review(
            analysis_id=row.id, user_name=user.name, full_name=full_name, verdict=verdict, note=note or None
        )
    )
    # The note is clinical, and no auditor's business; its hash shows that it has not been altered.
    digest = hashlib.sha256(note.encode()).hexdigest() if note else None
    record(
        session,
        row,
        f"review.{verdict}",
        user,
        full_name=full_name,
        category=row.category,
        note_sha256=digest,
    )


def review_of(session: Session, row: StoredAnalysis) -> Review | None:
    return session.scalar(select(Review).where(Review.analysis_id == row.id))


def recorded_on(row: StoredAnalysis) -> str | None:
    """The Observation's own date, which may be a day, a month or a year without a time."""
    effective: str | None = (row.fhir_source or {}).get("effective")
    return effective


def header_of(row: StoredAnalysis, review: Review | None) -> Header:
    return Header(
        patient_name=row.patient_name,
        patient_id=row.patient,
        recorded_on=recorded_on(row),
        signature=signed(review.verdict == "confirmed", review.full_name, review.created_at)
        if review
        else None,
        note=review.note if review else None,
        rejected=row.verdict == "rejected",
    )


def record(session: Session, row: StoredAnalysis, action: str, user: User, **details: Any) -> None:
    """An audit entry about an analysis."""
    audit_trail.append(
        session, action, user.name, server=row.server, patient=row.patient, analysis_id=row.id, **details
    )


def viewed_lately(session: Session, row: StoredAnalysis, user: User) -> bool:
    """So that paging through an ECG is one view on the trail, and not hundreds."""
    views = select(AuditEntry.number).where(
        AuditEntry.analysis_id == row.id,
        AuditEntry.action == "analysis.viewed",
        AuditEntry.actor == user.name,
        AuditEntry.at > now() - _ONE_SITTING,
    )
    return session.scalar(views.limit(1)) is not None
