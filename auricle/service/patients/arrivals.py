"""What the job of a patient's recording does beyond that of any file."""

import threading

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.core.model.chart import Chart
from auricle.errors import AuricleError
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
            found.append(charts.read(client, server, patient))
        except (AuricleError, *LOCAL_FAULTS) as error:
            logs.event("chart.unread", error, server=server)

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    reader.join(_CHART_WAIT_S)
    return found[0] if found else None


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
