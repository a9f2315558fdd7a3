"""Looking at one patient's ECGs: when their chart is opened, or because they are on a polled list."""

from collections.abc import Iterable
from datetime import timedelta

from sqlalchemy import delete, or_, select, update
from sqlalchemy.orm import Session

from auricle.errors import AuricleError
from auricle.fhir.search.changes import can_be_polled, ecgs_of
from auricle.service import logs
from auricle.service.db.column_types import now
from auricle.service.db.database import insert_if_absent, transaction
from auricle.service.db.tables.servers import PatientLookup, Server
from auricle.service.ehr import servers
from auricle.service.ehr.triggers import watching
from auricle.service.jobs.leases import lease_end
from auricle.service.jobs.wakeups import wake_at_commit
from auricle.service.retention import erased

_RETRY_S = 30


def chart_opened(session: Session, server: str, patient: str) -> None:
    """Have a worker recheck the patient's ECGs, and look for new ones if the server cannot be polled."""
    if erased.since(session, server, patient):
        return
    key, wanted = {"server": server, "patient": patient}, {"due_at": now(), "chart_is_open": True}
    if not insert_if_absent(session, PatientLookup, **key, **wanted):
        session.execute(update(PatientLookup).filter_by(**key).values(wanted))
    wake_at_commit(session)


def poll(session: Session, server: str, patients: Iterable[str]) -> None:
    """Those who still wait from the last poll keep their place."""
    for patient in patients:
        if erased.since(session, server, patient):
            continue
        key = {"server": server, "patient": patient}
        if not insert_if_absent(session, PatientLookup, due_at=now(), chart_is_open=False, **key):
            session.execute(update(PatientLookup).filter_by(due_at=None, **key).values(due_at=now()))
    wake_at_commit(session)


def problem(session: Session, server: str) -> str | None:
    """Why a look at one of the server's patients failed, if one did."""
    failed = select(PatientLookup).filter_by(server=server).where(PatientLookup.error.is_not(None))
    lookup = session.scalar(failed.limit(1))
    return f"cannot look for the ECGs of {lookup.patient}: {lookup.error}" if lookup else None


def look_next() -> bool:
    """Whether there was a patient to look at."""
    with transaction() as session:
        first = (
            select(PatientLookup, Server)
            .join(Server, Server.name == PatientLookup.server)
            .where(
                PatientLookup.due_at <= now(), or_(Server.paused_until.is_(None), Server.paused_until < now())
            )
            .order_by(PatientLookup.chart_is_open.desc(), PatientLookup.due_at)
        )
        if (found := session.execute(first.limit(1)).first()) is None:
            return False
        lookup, server = found
        key, until = {"server": server.name, "patient": lookup.patient}, lease_end()
        take = update(PatientLookup).filter_by(due_at=lookup.due_at, **key).values(due_at=until)
        if session.scalar(take.returning(PatientLookup.patient)) is None:
            return True
    try:
        _look(server, lookup)
    except erased.PatientErased:
        with transaction() as session:
            session.execute(delete(PatientLookup).filter_by(**key))
    except AuricleError as error:
        logs.event("lookup.failed", error, server=server.name, status=getattr(error, "status", None))
        wait_s = getattr(error, "retry_after_s", None) or _RETRY_S
        again = now() + timedelta(seconds=wait_s) if getattr(error, "passing", False) else None
        with transaction() as session:
            failed = {
                "due_at": again,
                "error": str(error),
                "chart_is_open": lookup.chart_is_open and bool(again),
            }
            session.execute(update(PatientLookup).filter_by(**key).values(failed))
            servers.pause_if_down(session, server.name, error)
    else:
        with transaction() as session:  # unless the chart was opened again meanwhile
            session.execute(delete(PatientLookup).filter_by(due_at=until, **key))
    return True


def _look(server: Server, lookup: PatientLookup) -> None:
    client = servers.client(server)
    if not (lookup.chart_is_open and can_be_polled(client)):
        ecgs = ecgs_of(client, lookup.patient, server.ecgs_since)
        with transaction() as session:
            erased.guard(session, server.name, lookup.patient)
            for ecg in ecgs:
                trigger = "chart" if lookup.chart_is_open else "poll"
                if job := watching.queue_if_changed(session, server.name, ecg, trigger):  # type: ignore[arg-type]
                    job.patient = job.patient or lookup.patient  # so that the chart can show it as waiting
    if lookup.chart_is_open:
        watching.recheck(client, server.name, lookup.patient)
