"""Telling people what a write left undone: a chart that is stale, or a lesser part that was refused."""

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from auricle.service import logs
from auricle.service.analyses import reviews
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import WriteNotice
from auricle.service.jobs import job_queue


def about(session: Session, server: str | None, reference: str | None) -> WriteNotice | None:
    """The notice on one Observation's report, if there is one."""
    return session.get(WriteNotice, (server, reference)) if server and reference else None


def stale_charts(
    session: Session, server: str | None = None, patient: str | None = None
) -> list[WriteNotice]:
    """The reports that no longer hold and could not be corrected, oldest first."""
    filters = {name: value for name, value in {"server": server, "patient": patient}.items() if value}
    return list(
        session.scalars(select(WriteNotice).filter_by(stale=True, **filters).order_by(WriteNotice.created_at))
    )


def clear(session: Session, job: Job) -> None:
    session.execute(delete(WriteNotice).filter_by(server=job.server, reference=job.reference))


def post(session: Session, job: Job, patient: str | None, message: str, *, stale: bool) -> None:
    """Replace the notice on the job's Observation."""
    clear(session, job)
    session.add(
        WriteNotice(server=job.server, reference=job.reference, patient=patient, stale=stale, message=message)
    )
    if stale:
        job_queue.record(session, job, "report.stale", patient=patient, reason=message)
        logs.event("report.stale", job=job.id, server=job.server)


def post_if_stale(session: Session, job: Job) -> None:
    """After a job has failed: say so if the chart is left with a report that Auricle knows to be outdated."""
    if job.server is None:
        return
    of_observation = select(StoredAnalysis).filter_by(server=job.server, reference=job.reference)
    rows = sorted(session.scalars(of_observation), key=lambda row: row.id)
    shown = next((row for row in reversed(rows) if row.written_at), None)
    if shown is None or shown.retraction_written_at or rows[-1].retraction_written_at:
        return
    if shown.state == "retracted" or rows[-1].state == "retracted":
        why = f"should be withdrawn, as {rows[-1].state_reason or shown.state_reason}"
    elif shown.patient != rows[-1].patient:
        why = "is of a recording that belongs to another patient"
    elif shown.state == "superseded":
        why = "is of a recording that has changed since"
    elif job.kind == "review" and (review := reviews.review_of(session, shown)) and review.version > 1:
        why = "does not say that a clinician amended it"
    elif job.kind == "review":
        why = f"does not say that a clinician {shown.verdict} it"
    else:
        return
    said = f"{shown.report} in the chart {why}. It could not be corrected: {job.reason}"
    post(session, job, shown.patient, said, stale=True)
