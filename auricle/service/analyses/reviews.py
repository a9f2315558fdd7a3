"""Who signed an analysis, and the record of who looked at it."""

from datetime import timedelta
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.reports.content.header import Header
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.reviews import Review

_ONE_SITTING = timedelta(minutes=30)


def review_of(session: Session, row: StoredAnalysis) -> Review | None:
    """The version that stands."""
    return session.scalar(select(Review).filter_by(analysis_id=row.id, amended_at=None))


def recorded_on(row: StoredAnalysis) -> str | None:
    """The Observation's own date, which may be a day, a month or a year without a time."""
    effective: str | None = (row.fhir_source or {}).get("effective")
    return effective


def header_of(row: StoredAnalysis) -> Header:
    return Header(
        patient_name=row.patient_name,
        patient_id=row.patient,
        record_number=row.record_number,
        birth_date=row.birth_date,
        recorded_on=recorded_on(row),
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
