"""Asking for work. A job is a row, so it is queued exactly when the transaction that asked for it commits."""

from datetime import timedelta
from typing import Any, Literal

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.jobs.wakeups import wake_at_commit

Trigger = Literal[
    "notification",
    "poll",
    "backfill",
    "recheck",
    "chart",
    "api",
    "command",
    "upload",
    "review",
    "member",
    "series",
    "patient",
]
# `replaced`: it failed, and a later job took its place. `outdated`: a review of a result that has since changed.
Outcome = Literal[
    "analysed",
    "retracted",
    "reviewed",
    "unchanged",
    "ignored",
    "replaced",
    "outdated",
    "cancelled",
    "exported",
]

STATES = ("queued", "running", "done", "failed")
# A member that changed asks for its series, and a series that changed for its members. Neither asks back.
FOLLOW_UPS = ("member", "series")
_IDLE_JOBS_KEPT = timedelta(days=7)
_MAX_ID = 2**63


def queue_observation(
    session: Session,
    server: str,
    reference: str,
    *,
    trigger: Trigger,
    actor: str = audit_trail.SERVICE,
    version: str | None = None,
) -> Job:
    """A job that has not yet started will read the latest version anyway, so it serves for this request too."""
    same = select(Job).filter_by(kind="observation", server=server, reference=reference)
    # Filtered here, or a planner may prefer to walk a long queue by its state.
    others = session.scalars(same)
    priority = int(trigger == "backfill")
    job = next((job for job in others if job.state == "queued" and job.trigger not in FOLLOW_UPS), None)
    if job is None:
        job = Job(kind="observation", server=server, reference=reference, trigger=trigger, actor=actor)
        job.priority = priority
        session.add(job)
    job.priority, job.version = min(job.priority, priority), version or job.version
    return announce(session, job, actor)


def queue_review(session: Session, row: StoredAnalysis, actor: str) -> Job | None:
    """Ask for a signature to be written to the FHIR server, if the recording came from one."""
    if row.reference is None:
        return None
    about = {"server": row.server, "reference": row.reference, "patient": row.patient, "analysis_id": row.id}
    return announce(session, Job(kind="review", trigger="review", actor=actor, **about), actor)


def announce(session: Session, job: Job, actor: str) -> Job:
    session.add(job)
    session.flush()
    if actor != audit_trail.SERVICE:
        record(session, job, "job.queued", actor)
    wake_at_commit(session)
    return job


def find(session: Session, job_id: int) -> Job:
    if not 0 < job_id < _MAX_ID or (job := session.get(Job, job_id)) is None:
        raise InputError(f"there is no job {job_id}")
    return job


def retry(session: Session, job_id: int, actor: str) -> Job:
    job = find(session, job_id)
    again = update(Job).filter_by(id=job.id, state="failed")
    again = again.values(
        state="queued", due_at=now(), attempts=0, interruptions=0, reason=None, finished_at=None
    )
    if session.scalar(again.returning(Job.id)) is None:
        raise InputError(f"job {job.id} is {job.state}; only a failed job can be run again")
    record(session, job, "job.retried", actor)
    wake_at_commit(session)
    return job


def record(session: Session, job: Job, action: str, actor: str = audit_trail.SERVICE, **details: Any) -> None:
    """An audit entry about a job."""
    about = {"server": job.server, "patient": job.patient, "analysis_id": job.analysis_id}
    facts = {"trigger": job.trigger, "reference": job.reference, "version": job.version}
    audit_trail.append(session, action, actor, job_id=job.id, **(about | facts | details))  # type: ignore[arg-type]


def prune(session: Session) -> None:
    """Forget old jobs that found nothing to do."""
    idle = Job.outcome.in_(("unchanged", "ignored"))
    session.execute(delete(Job).where(idle, Job.finished_at < now() - _IDLE_JOBS_KEPT))
