"""Writing a patient's recording to the EHR, marked as their own.

The recording is analysed from its file first, so that an EHR that is down delays no warning. Once it is an
Observation, that result becomes the Observation's, and its report is written and kept in line like any other.
"""

from dataclasses import asdict, replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.config.environment import time_zone
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import identifier
from auricle.fhir.report_source import Source
from auricle.fhir.write import patient_recordings
from auricle.service.analyses import stored_analyses, waveforms
from auricle.service.audit import audit_trail
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount, PatientRecording
from auricle.service.ehr import servers
from auricle.service.jobs import job_queue
from auricle.service.jobs.leases import Lease
from auricle.service.patients import accounts, symptoms


def queue_if_allowed(session: Session, row: StoredAnalysis) -> None:
    """Once a result is stored, and again once it is signed: one that may be another person's waits for that."""
    if not row.server or row.reference or (own := symptoms.recording_of(session, row)) is None:
        return
    is_due = row.verdict == "confirmed" if own.of_another else row.status != "error" and not row.verdict
    is_queued = session.scalar(select(Job.id).filter_by(kind="export", analysis_id=row.id))
    if is_due and not is_queued and accounts.rules(session).write_to_ehr:
        about = {"server": row.server, "patient": row.patient, "analysis_id": row.id}
        job = Job(kind="export", trigger="patient", actor=audit_trail.SERVICE, **about)
        job_queue.announce(session, job, job.actor)


def run(lease: Lease) -> None:
    job = lease.job
    with transaction() as session:
        if not accounts.rules(session).write_to_ehr:
            lease.finish(session, "cancelled", "patients' recordings are no longer written to the EHR")
            return
        row = session.get_one(StoredAnalysis, job.analysis_id)
        if (own := symptoms.recording_of(session, row)) is None or row.verdict == "rejected":
            lease.finish(session, "cancelled", "a clinician found that the recording is not valid")
            return
        client = servers.client(servers.find(session, job.server or ""))
        with stored_analyses.open_recording(session, row, waveforms.registry_of(session, row)) as recording:
            session.close()
            lease.renew()  # which fails if the patient has been erased meanwhile
            started_at = recording.started_at or own.recorded_at
            if started_at and started_at.tzinfo is None:
                started_at = started_at.replace(tzinfo=time_zone())
            reference = patient_recordings.write(
                client, replace(recording, started_at=started_at), row.patient or "", own.key, _notes(own)
            )
    with transaction() as session:
        lease.finish(session, "exported")
        session.get_one(PatientRecording, own.key).reference = reference
        job_queue.record(session, job, "patient-page.exported", reference=reference)
        job_queue.queue_observation(session, job.server or "", reference, trigger="patient")


def adopt(client: FhirClient, job: Job, source: Source) -> StoredAnalysis | None:
    """If this Observation is a patient's recording that was just written, make its result the Observation's.

    A poll or a notification may come before the write has been noted, so the Observation itself is asked.
    """
    with transaction() as session:
        unlinked = session.execute(
            select(PatientRecording, StoredAnalysis.id)
            .join(PatientAccount)
            .join(Job)
            .join(StoredAnalysis, StoredAnalysis.id == Job.analysis_id)
            .where(PatientAccount.server == job.server, PatientAccount.patient == source.patient)
            .where(StoredAnalysis.reference.is_(None))
        ).all()
    if not unlinked:
        return None
    key = identifier(client.read(source.reference), patient_recordings.IDENTIFIER)
    for own, analysis_id in unlinked:
        if own.reference == source.reference or own.key == key:
            with transaction() as session:
                row = session.get_one(StoredAnalysis, analysis_id)
                row.reference, row.fhir_source = source.reference, asdict(source)
                session.get_one(PatientRecording, own.key).reference = source.reference
                return row
    return None


def _notes(own: PatientRecording) -> list[str]:
    reported = symptoms.reported_with(own)
    return [
        f"Recorded by the patient on their own device, and sent through the patient's page. {reported.summary}.",
        *([f'The patient wrote: "{reported.note}"'] if reported.note else []),
        *([reported.doubt] if reported.doubt else []),
    ]
