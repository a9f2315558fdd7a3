"""Who and what was erased. The audit trail is the only record of it, since nothing can be taken off the trail."""

from datetime import datetime
from typing import Any

from sqlalchemy import Select, bindparam, func, or_, select
from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.reports.content.clock import when
from auricle.service.audit import audit_trail
from auricle.service.db.database import hold_off_deletion
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.jobs import Job

ERASED, RESUMED, RESULT_ERASED = "patient.erased", "patient.resumed", "analysis.erased"
_SKIPPED = "patient.ecg-skipped"
# Built once, since every job asks several times.
_ENTRIES = select(AuditEntry.number, AuditEntry.action, AuditEntry.at).where(
    AuditEntry.server == bindparam("server"),
    AuditEntry.patient == bindparam("patient"),
    or_(AuditEntry.action == ERASED, AuditEntry.action == RESUMED),
)


class PatientErased(InputError):
    """Nothing of this patient may be stored. The message does not say who they are."""

    def __init__(self, patient: str | None, at: datetime) -> None:
        super().__init__(f"the patient was erased on {when(at)}; see `auricle patient resume`")
        self.patient = patient


def since(session: Session, server: str | None, patient: str | None) -> datetime | None:
    """When a server's patient was erased, unless they have been resumed since."""
    if not (server and patient):
        return None
    last = max(session.execute(_ENTRIES, {"server": server, "patient": patient}), default=None)
    return last.at if last and last.action == ERASED else None


def refuse(session: Session, server: str | None, patient: str | None) -> None:
    if at := since(session, server, patient):
        raise PatientErased(patient, at)


def guard(session: Session, server: str | None, patient: str | None) -> None:
    """As `refuse`, for a transaction that goes on to store something: no erasure can come in between."""
    hold_off_deletion(session)
    refuse(session, server, patient)


def bars(session: Session, server: str, patient: str | None) -> bool:
    """As `guard`, for a caller that has nothing to say about it."""
    hold_off_deletion(session)
    return since(session, server, patient) is not None


def note_skipped(session: Session, job: Job, patient: str | None) -> None:
    """A new ECG may be dangerous, so clinicians must hear that it went unread. One whose result was erased was read."""
    whose: dict[str, Any] = {"server": job.server, "patient": patient}
    stored = session.scalars(select(AuditEntry.details).filter_by(action="analysis.stored", **whose))
    if job.reference not in {details.get("reference") for details in stored}:
        audit_trail.append(session, _SKIPPED, audit_trail.SERVICE, job_id=job.id, **whose)


def skipped_jobs(**whose: str) -> Select[int]:
    """The last job of each such ECG, until that is analysed after all or the job is pruned."""
    noted = select(AuditEntry.job_id).filter_by(action=_SKIPPED, **whose)
    has_result = select(StoredAnalysis.id).filter_by(
        server=Job.server, reference=Job.reference, state="current"
    )
    last = select(func.max(Job.id)).where(Job.id.in_(noted), ~has_result.correlate(Job).exists())
    return last.group_by(Job.server, Job.reference).correlate(None)


def resume(session: Session, server: str, patient: str, *, actor: str, reason: str) -> None:
    """Let an erased patient's ECGs be analysed again."""
    if since(session, server, patient) is None:
        raise InputError(f"{patient} is not erased on {server}")
    audit_trail.append(session, RESUMED, actor, server=server, patient=patient, reason=reason)


def analysis_or_why_not(session: Session, analysis_id: int) -> StoredAnalysis:
    if 0 < analysis_id < 2**63:
        if row := session.get(StoredAnalysis, analysis_id):
            return row
        if entry := session.scalar(
            select(AuditEntry).filter_by(analysis_id=analysis_id, action=RESULT_ERASED)
        ):
            raise InputError(
                f"analysis {analysis_id} was erased on {when(entry.at)}, with all that was held on its patient"
                f" (entry {entry.number} of the audit trail), so it cannot be recomputed"
            )
    raise InputError(f"there is no analysis {analysis_id}")
