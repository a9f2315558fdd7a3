"""Writing a stored analysis, its review or its retraction to the FHIR server, and recording what was written."""

from contextlib import AbstractContextManager, nullcontext, suppress

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Recording
from auricle.fhir import report_source
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.errors import FhirError
from auricle.fhir.write.withdrawing import MOVED, Written, retract_report
from auricle.fhir.write.writing import Progress, write_report
from auricle.service.analyses import reviews, stored_analyses, waveforms
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.reviews import Review
from auricle.service.ehr import servers, write_notices
from auricle.service.jobs import job_queue
from auricle.service.jobs.leases import Lease
from auricle.service.policy import policies
from auricle.service.reviews import results

_SHOWN_WARNINGS = 3  # the audit trail has them all


def run_review(lease: Lease) -> None:
    with transaction() as session:
        row = session.get_one(StoredAnalysis, lease.job.analysis_id)
        # Only a job of this Observation changes the state, and no other can run now.
        if row.state != "current":
            reason = f"the result was {row.state} before its review reached the server"
            job_queue.record(session, lease.job, "review.outdated", reason=reason)
            lease.finish(session, "outdated", reason)
            return
        client = servers.client(servers.find(session, row.server or ""))
    write_stored(lease, client, row, "reviewed")


def write_stored(lease: Lease, client: FhirClient, row: StoredAnalysis, outcome: job_queue.Outcome) -> None:
    with transaction() as session:
        analysis = stored_analyses.load_analysis(session, row)
        kept: AbstractContextManager[Recording | None] = nullcontext()
        if not row.signal_dropped_at:  # else the report goes without its strips
            kept = stored_analyses.open_recording(session, row, waveforms.registry_of(session, row))
        with kept as recording:
            session.close()
            write(lease, client, row, analysis, recording, outcome)


def write(
    lease: Lease,
    client: FhirClient,
    row: StoredAnalysis,
    analysis: Analysis,
    recording: Recording | None,
    outcome: job_queue.Outcome,
) -> None:
    """Write the result, with its review if it has one, and end the job."""
    with transaction() as session:
        screens = policies.at(session, row.policy_version).screens_in_ehr
        review = reviews.review_of(session, row)
        analysis = results.as_signed(session, row, analysis, review.version if review else 0)
        earlier = _rows(session, lease.job)
        lease.hold(session)
    stale = _leave_other_charts(lease, client, earlier, row.patient)
    try:
        written = write_report(
            client,
            report_source.Source(**row.fhir_source or {}),
            analysis,
            recording,
            screens=screens,
            header=reviews.header_of(row),
            previous=_last_report(earlier),
            progress=_progress(lease.job, row, review, earlier),
        )
    except FhirError as error:
        if error.refused and row.written_at is None:
            _withdraw_outdated(lease, client, earlier, row)
        raise
    with transaction() as session:
        source, row = row.fhir_source, session.get_one(StoredAnalysis, row.id)
        row.report, row.written_at, row.fhir_source = written.report, row.written_at or now(), source
        if review:
            session.get_one(Review, review.id).written_at = review.written_at or now()
        _record(session, lease.job, "report.written", row, written)
        said = _post_notice(session, lease.job, row.patient, written, stale)
        if outcome == "analysed":
            lease.finish_analysis(session, row, analysis, said)
        else:
            lease.finish(session, outcome, said, analysis_id=row.id)


def _progress(job: Job, row: StoredAnalysis, review: Review | None, rows: list[StoredAnalysis]) -> Progress:
    if row.written_at:
        return "written" if review is None or review.written_at else "unknown"
    is_first_try = job.claims == 1 and job.analysis_id == row.id and job.kind == "observation"
    return "untouched" if is_first_try and len(rows) == 1 else "unwritten"


def retract(lease: Lease, client: FhirClient, row: StoredAnalysis | None, reason: str) -> bool:
    """Withdraw the Observation's report. Gives whether the server had one."""
    job, patient = lease.job, row.patient if row else None
    with transaction() as session:
        earlier = _rows(session, job)
    stale = _leave_other_charts(lease, client, earlier, patient)
    previous = _last_report(earlier)
    written = retract_report(client, job.reference or "", reason, patient, previous, only_theirs=bool(stale))
    with transaction() as session:
        if row:
            session.get_one(StoredAnalysis, row.id).retraction_written_at = now()
        if written and (row or written.action != "unchanged"):
            _record(session, job, "report.retracted", row, written)
        _post_notice(session, job, patient, written, stale)
        lease.hold(session)
    return written is not None


def _leave_other_charts(
    lease: Lease, client: FhirClient, rows: list[StoredAnalysis], patient: str | None
) -> dict[str | None, str]:
    """Withdraw the report from each patient whom the ECG had before. Gives, by patient, what is left stale."""
    stale = {}
    for other in dict.fromkeys(
        r.patient for r in rows if r.patient != patient and not r.retraction_written_at
    ):
        theirs = [row for row in rows if row.patient == other]
        try:
            left = _withdraw_from_chart(lease, client, theirs, MOVED)
        except FhirError as error:
            if not error.refused:
                raise
            report = _last_report(theirs) or "A report"
            left = (f"{report} in the chart should be withdrawn, as {MOVED}. The server refuses: {error}",)
        if left:
            stale[other] = " ".join(left)
    return stale


def _withdraw_outdated(
    lease: Lease, client: FhirClient, rows: list[StoredAnalysis], new: StoredAnalysis
) -> None:
    """A server that refuses a correction may still take a withdrawal, which is better than the old result."""
    theirs = [row for row in rows if row.patient == new.patient and row.id != new.id]
    if any(row.written_at and not row.retraction_written_at for row in theirs):
        with suppress(FhirError):  # the job's failure then says that the chart is stale
            _withdraw_from_chart(lease, client, theirs, "the recording has changed since")


def _withdraw_from_chart(
    lease: Lease, client: FhirClient, rows: list[StoredAnalysis], reason: str
) -> tuple[str, ...]:
    """`rows` are of one patient. Gives what is left stale."""
    job, last = lease.job, rows[-1]
    written = retract_report(
        client, job.reference or "", reason, last.patient, _last_report(rows), only_theirs=True
    )
    with transaction() as session:
        if written and written.action != "unchanged":
            _record(session, job, "report.retracted", last, written)
        if not (written and written.stale):
            for row in rows:
                session.get_one(StoredAnalysis, row.id).retraction_written_at = (
                    row.retraction_written_at or now()
                )
            if (
                notice := write_notices.about(session, job.server, job.reference)
            ) and notice.patient == last.patient:
                write_notices.clear(session, job)
        lease.hold(session)
    return written.stale if written else ()


def _post_notice(
    session: Session, job: Job, patient: str | None, written: Written | None, stale: dict[str | None, str]
) -> str | None:
    """Gives what it says, if anything was left undone."""
    if written and written.stale and not stale:
        stale = {patient: " ".join(written.stale)}
    if stale:
        patient, said = next(iter(stale.items()))
    elif written and written.warnings:
        said = " ".join(warning.removesuffix(".") + "." for warning in written.warnings[:_SHOWN_WARNINGS])
        said += f" And {more} more." if (more := len(written.warnings) - _SHOWN_WARNINGS) > 0 else ""
    else:
        write_notices.clear(session, job)
        return None
    write_notices.post(session, job, patient, said, stale=bool(stale))
    return said


def _rows(session: Session, job: Job) -> list[StoredAnalysis]:
    """Every result that the Observation has had, oldest first."""
    rows = session.scalars(select(StoredAnalysis).filter_by(server=job.server, reference=job.reference))
    return sorted(rows, key=lambda row: row.id)


def _last_report(rows: list[StoredAnalysis]) -> str | None:
    return next((row.report for row in reversed(rows) if row.report), None)


def _record(session: Session, job: Job, action: str, row: StoredAnalysis | None, written: Written) -> None:
    about = {"analysis_id": row.id, "patient": row.patient} if row else {}
    what = {"report": written.report, "change": written.action, "resources": written.resources}
    what |= {"warnings": written.warnings} if written.warnings else {}
    job_queue.record(session, job, action, **about, **what)  # type: ignore[arg-type]
