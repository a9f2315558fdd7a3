"""The job that brings an Observation's report in line with the Observation.

Each step is recorded before the server hears of it, and writing is idempotent. So the job can stop anywhere and
be run again, and a duplicate of it finds nothing to do.
"""

from dataclasses import asdict, replace

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from auricle.errors import InputError
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.errors import FhirError
from auricle.fhir.read.fetching import Fetched, Ignored, Member, Withdrawn, fetch
from auricle.fhir.report_source import Source
from auricle.service.analyses import analysing, identity
from auricle.service.analyses.analysing import AnalysisFailed
from auricle.service.analyses.inputs import Input
from auricle.service.db import blobs
from auricle.service.db.database import LOCAL_FAULTS, transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import SeriesMember
from auricle.service.ehr import charts, publishing, servers, write_notices
from auricle.service.ehr.triggers import watching
from auricle.service.jobs import job_queue
from auricle.service.jobs.leases import Lease, LeaseLost
from auricle.service.patients import exports, symptoms
from auricle.service.policy import policies
from auricle.service.retention import erased

_FILE_NAME = "observation.json"
_MOVED = "the recording belongs to another patient"


def run(lease: Lease) -> None:
    job = lease.job
    with transaction() as session:
        client = servers.client(servers.find(session, job.server or ""))
        latest = _latest(session, job)
    found = None
    try:
        match found := _look_up(client, job, latest):
            case Fetched() as fetched:
                latest = latest or exports.adopt(client, job, fetched.source)
                _report(lease, client, fetched, latest)
            case Member(series=series):
                if job.trigger not in job_queue.FOLLOW_UPS:
                    with transaction() as session:
                        job_queue.queue_observation(session, job.server or "", series, trigger="member")
                _end_without_report(lease, client, latest, f"it is analysed as part of {series}")
            case Ignored(reason=reason) | Withdrawn(reason=reason):
                if isinstance(found, Withdrawn):
                    _check_server_is_there(client)
                with transaction() as session:
                    _set_members(session, job, ())
                # A report may be there that this database never knew of, as after a restore.
                _end_without_report(lease, client, latest, reason, search=isinstance(found, Withdrawn))
                with transaction() as session:
                    watching.unwatch(session, job, deleted=isinstance(found, Withdrawn) and found.deleted)
    except erased.PatientErased as error:
        _retract(lease, client, latest, _MOVED)  # any result is of the patient whom it had before
        with transaction() as session:
            watching.unwatch(session, job, deleted=False)
            lease.finish(session, "ignored", str(error))
            erased.note_skipped(session, job, error.patient)
    except (LeaseLost, *LOCAL_FAULTS):
        raise
    except Exception as error:
        # So that CDS Hooks can tell this patient's clinician that a result is missing.
        if patient := getattr(error, "patient", None) or job.patient or (latest and latest.patient):
            lease.renew(patient=patient)
        if latest and (why := _why_outdated(latest, found, error)):
            _check_server_is_there(client)
            _retract(lease, client, latest, why)
        raise


def _why_outdated(latest: StoredAnalysis, found: object, error: Exception) -> str | None:
    """A failed job must not leave a report about data, or a patient, that the Observation no longer has."""
    if isinstance(error, InputError | AnalysisFailed):
        return f"the changed recording could not be analysed: {error}"
    if isinstance(error, FhirError):
        has_moved = error.patient not in (None, latest.patient)
        return _MOVED if has_moved and not error.passing else None
    has_changed = isinstance(found, Fetched) and not _is_analysed(found, latest)
    return "the changed recording could not be analysed" if has_changed else None


def _latest(session: Session, job: Job) -> StoredAnalysis | None:
    rows = session.scalars(select(StoredAnalysis).filter_by(server=job.server, reference=job.reference))
    return max(rows, key=lambda row: row.id, default=None)


def _look_up(
    client: FhirClient, job: Job, latest: StoredAnalysis | None
) -> Fetched | Ignored | Withdrawn | Member:
    with transaction() as session:
        if series := session.scalar(
            select(SeriesMember.series).filter_by(server=job.server, member=job.reference)
        ):
            return Member(series)
        measures = bool(policies.current(session)[1].screens)
        measured = bool(policies.at(session, latest.policy_version).screens) if latest else measures

    def admit(patient: str | None) -> None:
        with transaction() as session:
            erased.refuse(session, job.server, patient)

    # Asked for as it was last time, so that turning a screen on does not make an old recording look changed.
    found = fetch(client, job.reference or "", body_measures=measured, admit=admit)
    if measured != measures and isinstance(found, Fetched) and not _is_analysed(found, latest):
        return fetch(client, job.reference or "", body_measures=measures)
    return found


def _is_analysed(fetched: Fetched, latest: StoredAnalysis | None) -> bool:
    if latest is None or latest.state != "current":
        return False
    # A patient's recording was analysed from its file, before it became this Observation.
    return fetched.source.sha256 in (latest.input_sha256, (latest.fhir_source or {}).get("sha256"))


def _report(lease: Lease, client: FhirClient, fetched: Fetched, latest: StoredAnalysis | None) -> None:
    job, source = lease.job, fetched.source
    # A result that was kept only for its events is tried again, unless a clinician has signed it.
    unchanged = latest and _is_analysed(fetched, latest) and (latest.status != "error" or latest.verdict)
    given = Input(source=source.reference, main=_FILE_NAME, files={_FILE_NAME: source.sha256})
    with transaction() as session:
        if not unchanged:
            blobs.put(session, fetched.content)
        erased.guard(session, job.server, source.patient)
        watching.watch(session, job.server or "", fetched.seen)
        _set_members(session, job, fetched.members)
        identity.follow(session, job.server or "", fetched)
        # From here on, an erasure finds the job and its file, and the job loses its lease.
        request = {"input": asdict(given)}
        lease.hold(session, patient=source.patient, version=source.version or job.version, request=request)
    chart = charts.read(client, job.server or "", source.patient, fetched)
    if latest and unchanged:
        _complete(lease, client, latest, source)
        return
    with analysing.analysed(given, job.server, chart=chart) as result:
        with transaction() as session:
            erased.guard(session, job.server, source.patient)
            if latest and latest.state == "current":
                session.get_one(StoredAnalysis, latest.id).state = "superseded"
            row = analysing.store(
                session,
                job,
                result,
                patient_name=source.patient_name,
                record_number=fetched.record_number,
                birth_date=fetched.birth_date,
                fhir_source=asdict(source),
            )
            lease.hold(session, analysis_id=row.id)
            symptoms.keep_place(session, row)
        publishing.write(lease, client, row, result.analysis, result.recording, "analysed")


def _complete(lease: Lease, client: FhirClient, latest: StoredAnalysis, source: Source) -> None:
    """The result stands. Write what the server still lacks of it, which includes any new label of its ECG."""
    stored = Source(**latest.fhir_source or {})
    # These change nothing that the report says, but a server may refuse a report without them.
    wanted = replace(stored, labels=source.labels, encounter=stored.encounter or source.encounter)
    with transaction() as session:
        notice = write_notices.about(session, latest.server, latest.reference)
        is_undone = notice and (notice.stale or lease.job.trigger in ("command", "api"))
        if latest.written_at and wanted.labels == stored.labels and not is_undone:
            lease.finish(session, "unchanged", analysis_id=latest.id)
            return
    latest.fhir_source = asdict(wanted)  # put on record with the write
    publishing.write_stored(lease, client, latest, "analysed")


def _set_members(session: Session, job: Job, members: tuple[str, ...]) -> None:
    """One that joins the series loses its own report, and one that leaves gets one."""
    server, of_series = job.server or "", {"server": job.server, "series": job.reference}
    before = set(session.scalars(select(SeriesMember.member).filter_by(**of_series)))
    for member in sorted(before.symmetric_difference(members)):
        if member in before:
            session.execute(delete(SeriesMember).filter_by(member=member, **of_series))
        else:
            session.add(SeriesMember(member=member, **of_series))
        job_queue.queue_observation(session, server, member, trigger="series")


def _end_without_report(
    lease: Lease, client: FhirClient, latest: StoredAnalysis | None, reason: str, search: bool = False
) -> None:
    retracted = _retract(lease, client, latest, reason)
    if latest is None and search:
        retracted = publishing.retract(lease, client, None, reason)
    with transaction() as session:
        lease.finish(session, "retracted" if retracted else "ignored", reason)


def _retract(lease: Lease, client: FhirClient, latest: StoredAnalysis | None, reason: str) -> bool:
    """Whether there was anything to take back."""
    if latest is None:
        return False
    with transaction() as session:
        row = session.get_one(StoredAnalysis, latest.id)
        notice = write_notices.about(session, row.server, row.reference)
        if row.state == "superseded" or (row.retraction_written_at and not (notice and notice.stale)):
            return False
        if row.state == "current":
            row.state, row.state_reason = "retracted", reason
            job_queue.record(
                session,
                lease.job,
                "analysis.retracted",
                analysis_id=row.id,
                patient=row.patient,
                reason=reason,
            )
        lease.hold(session, patient=lease.job.patient or row.patient)
    publishing.retract(lease, client, row, reason)
    return True


def _check_server_is_there(client: FhirClient) -> None:
    """A gateway that answers 404 to everything, as during a deployment, must not pass for a deletion."""
    try:
        client.request("GET", "metadata")
    except FhirError as error:
        raise FhirError(str(error), passing=error.passing or error.absent, status=error.status) from None
