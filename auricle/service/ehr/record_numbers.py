"""Reading the record numbers of patients whose results were stored before Auricle kept any."""

import time
from datetime import datetime, timedelta

from sqlalchemy import or_, select, update
from sqlalchemy.orm import Session

from auricle.errors import AuricleError
from auricle.fhir.read.patients import birth_date, record_number
from auricle.service import logs
from auricle.service.analyses import identity
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import servers

_Row = StoredAnalysis
_ROUND_RESULTS, _ROUND_S = 300, 20.0
_AFTER_FAULT, _AFTER_REFUSAL = timedelta(minutes=5), timedelta(days=1)


def read_due() -> None:
    """One round, with the results that wait for review first. Several workers may do this at once."""
    with transaction() as session:
        due = session.execute(
            select(Server, _Row.patient)
            .join(_Row, _Row.server == Server.name)
            .where(_Row.identity_due_at <= now())
            .where(or_(Server.paused_until.is_(None), Server.paused_until <= now()))
            .order_by(_Row.verdict.is_not(None), _Row.urgency, _Row.id.desc())
            .limit(_ROUND_RESULTS)
        ).all()
    deadline, down = time.monotonic() + _ROUND_S, set()
    for server, patient in dict.fromkeys((server, patient or "") for server, patient in due):
        with transaction() as session:
            if time.monotonic() > deadline or not _claim(session, server.name, patient):
                continue
        if server.name not in down and not _read(server, patient):
            down.add(server.name)


def _claim(session: Session, server: str, patient: str) -> bool:
    take = update(_Row).filter_by(server=server, patient=patient).where(_Row.identity_due_at <= now())
    return bool(session.scalars(take.values(identity_due_at=now() + _AFTER_FAULT).returning(_Row.id)).all())


def _read(server: Server, patient: str) -> bool:
    """Gives whether the server is worth asking about the next patient."""
    again: datetime | None = None
    try:
        found = servers.client(server).find(patient) or {}
    except AuricleError as error:
        logs.event("record-number.unread", error, server=server.name)
        if getattr(error, "status", None) != 403:  # which may be about this patient alone
            return False
        found, again = {}, now() + _AFTER_REFUSAL
    with transaction() as session:
        identity.update_patient(session, server.name, patient, record_number(found), birth_date(found))
        session.execute(
            update(_Row).filter_by(server=server.name, patient=patient).values(identity_due_at=again)
        )
    return True
