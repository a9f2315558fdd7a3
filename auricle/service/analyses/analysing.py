"""Running the pipeline under the policy in force, and putting the result on record."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from typing import Any

from sqlalchemy.orm import Session

from auricle import __version__
from auricle.core import pipeline
from auricle.core.model.analysis import Analysis
from auricle.core.model.chart import Chart
from auricle.core.model.recording import Patient, Recording
from auricle.core.plugin_host.registry import Registry
from auricle.errors import AuricleError, InputError
from auricle.fhir.read.patients import middle_day
from auricle.io.demographics import age_years
from auricle.service.analyses import inputs, stored_analyses, waveforms
from auricle.service.analyses.inputs import Input
from auricle.service.db.column_types import now
from auricle.service.db.database import new_session
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.jobs import job_queue
from auricle.service.policy import model_store, policies


class AnalysisFailed(AuricleError):
    """The beat finder or the detector failed, so nothing is known of the recording."""


@dataclass(frozen=True)
class Result:
    analysis: Analysis
    recording: Recording
    registry: Registry
    given: Input
    policy_version: int
    prior_by_hand: float | None


@contextmanager
def analysed(
    given: Input,
    server: str | None = None,
    prior: float | None = None,
    chart: Chart | None = None,
    born: str | None = None,
) -> Iterator[Result]:
    """The recording can be read until the block ends. `born` is a birth date that was given by hand."""
    with new_session() as session:
        version, policy = policies.current(session)
        session.commit()  # the first use stores the default policy
        registry = model_store.registry_for(session, policy)
        with inputs.opened(session, given, registry) as recording:
            session.close()  # no connection is held while the pipeline runs
            given = replace(given, patient=given.patient.over(_by_birth_date(born, recording)))
            # The server has said whose the recording is, by whatever name the Observation gives them.
            chart = chart and replace(chart, aliases=recording.patient_ids[:1])
            analysis = pipeline.analyze(
                recording, given.patient, policy.for_server(server), registry, prior, chart
            )
            # A dangerous event must reach a clinician, even when nothing is known of AF.
            if analysis.status == "error" and analysis.urgency not in ("critical", "urgent"):
                raise AnalysisFailed(analysis.reason)
            result = Result(analysis, recording, registry, given, version, prior)
            waveforms.keep(given, analysis, recording)
            yield result


def _by_birth_date(born: str | None, recording: Recording) -> Patient:
    """A file that gives neither a date nor an age is taken to be of today, as the upload form says."""
    if not born or (recording.started_at is None and recording.patient.age_years is not None):
        return Patient()
    day = (recording.started_at or now()).date()
    if recording.started_at and born > day.isoformat():
        raise InputError(f"the recording is dated {day}, before the birth date that was given")
    return Patient(age_years=max(age_years(middle_day(born), day) or 0, 0))


def store(session: Session, job: Job, result: Result, **columns: Any) -> StoredAnalysis:
    analysis, detection = result.analysis, result.analysis.detection
    model_store.archive_used(session, analysis, result.registry)
    if job.kind == "file" and job.analysis_id:  # run again, after a result that held only events
        session.get_one(StoredAnalysis, job.analysis_id).state = "superseded"
    row = stored_analyses.add_analysis(
        session,
        analysis,
        result.given,
        server=job.server,
        reference=job.reference,
        patient=job.patient,
        policy_version=result.policy_version,
        prior_by_hand=result.prior_by_hand,
        triggered_at=job.created_at,
        **columns,
    )
    copied = (
        "input_sha256",
        "result_sha256",
        "policy_version",
        "status",
        "category",
        "event_urgency",
        "probability",
        "burden",
    )
    job_queue.record(
        session,
        job,
        "analysis.stored",
        analysis_id=row.id,
        software=__version__,
        prior=detection and detection.prior.probability,
        prior_basis=detection and detection.prior.basis,
        plugins=[asdict(step) for step in analysis.steps],
        **{name: getattr(row, name) for name in copied},
    )
    return row
