"""What the job of a patient's recording does beyond that of any file."""

import threading
from contextlib import suppress

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from auricle.core.model.chart import Chart
from auricle.errors import AuricleError
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.errors import FhirError
from auricle.fhir.meta import inheritable_labels, is_restricted
from auricle.service import logs
from auricle.service.db.database import LOCAL_FAULTS, transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount, PatientRecording
from auricle.service.ehr import charts, servers
from auricle.service.patients import exports, symptoms

_CHART_WAIT_S = 3.0


def chart_for(job: Job) -> Chart | None:
    """None if the EHR is slow: the patient may be waiting to hear of a danger, and advice follows a later chart."""
    if not ((server := job.server) and (patient := job.patient)):
        return None
    found: list[Chart | None] = []

    def read() -> None:
        try:
            with transaction() as session:
                client = servers.client(servers.find(session, server))
            _follow_restriction(client, server, patient)
            found.append(charts.read(client, server, patient))
        except (AuricleError, *LOCAL_FAULTS) as error:
            logs.event("chart.unread", error, server=server)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    reader.join(_CHART_WAIT_S)
    return found[0] if found else None


def _follow_restriction(client: FhirClient, server: str, patient: str) -> None:
    """A record may be restricted long after its patient was invited."""
    with suppress(FhirError):
        if is_restricted(inheritable_labels(client.read(patient))):
            with transaction() as session:
                account = update(PatientAccount).filter_by(server=server, patient=patient)
                session.execute(account.values(restricted=True))


def complete(session: Session, job: Job, row: StoredAnalysis) -> None:
    """Give a new result what the patient said and what their account knows. Other files are left as they are."""
    if (recording := session.scalar(select(PatientRecording).filter_by(job_id=job.id))) is None:
        return
    account = session.get_one(PatientAccount, recording.account_id)
    row.birth_date, row.restricted = account.birth_date, account.restricted
    if recording.recorded_at:
        row.recorded_at, row.started = recording.recorded_at, recording.recorded_at.isoformat()
    symptoms.keep_place(session, row)
    exports.queue_if_allowed(session, row)
