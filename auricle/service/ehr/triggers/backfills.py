"""Screening the ECGs that a server already holds. Each step is recorded, so any worker can go on from it."""

from dataclasses import asdict
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, and_, delete, or_, select, update
from sqlalchemy.orm import Session

from auricle.errors import AuricleError, InputError
from auricle.fhir.search.changes import in_utc
from auricle.fhir.search.ecg_listing import Position, list_ecgs
from auricle.service import logs, settings
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.database import insert_if_absent, transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import Backfill, BackfillItem, Server
from auricle.service.ehr import servers
from auricle.service.ehr.triggers import watching
from auricle.service.jobs.leases import LeaseLost
from auricle.service.jobs.wakeups import wake_at_commit

UNDER_WAY = ("listing", "analysing")
_RETRY_S = 30
# The lease is renewed only between steps, and a step may wait for a slow server.
_LEASES_A_STEP = 6


def start(session: Session, name: str, since: datetime | None, *, actor: str) -> bool:
    """Whether an unfinished backfill from the same date was resumed. ECGs that have their report keep it."""
    servers.find(session, name)
    since, run = since and in_utc(since), session.get(Backfill, name)
    resumes = run is not None and run.since == since and run.state in (*UNDER_WAY, "failed")
    if run and resumes:
        if run.state == "failed":
            position = Position(**run.position)
            # Anew if it got nowhere, since the site may have changed what the server is asked for.
            run.position = run.position if position.next_page or position.last_patient else {}
            run.state, run.error, run.finished_at, run.due_at = "listing", None, None, now()
    else:
        session.execute(delete(BackfillItem).filter_by(server=name))
        session.execute(delete(Backfill).filter_by(server=name))
        session.add(Backfill(server=name, since=since, state="listing", position={}, due_at=now()))
    audit_trail.append(session, "server.backfill", actor, server=name, since=since)
    wake_at_commit(session)
    return resumes


def find(session: Session, name: str) -> Backfill:
    servers.find(session, name)
    if (run := session.get(Backfill, name)) is None:
        raise InputError(f"{name} has had no backfill; start one with `auricle server backfill {name}`")
    return run


def cancel(session: Session, name: str, *, actor: str) -> int:
    """Gives the count of waiting jobs that were dropped. A later backfill finds their ECGs again."""
    if (run := find(session, name)).state not in UNDER_WAY:
        raise InputError(f"the backfill of {name} is not under way: it is {run.state}")
    run.state, run.due_at, run.finished_at = "cancelled", None, now()
    listed = select(BackfillItem.reference).filter_by(server=name)
    waiting = (Job.state == "queued", Job.priority > 0, Job.claims == 0, Job.reference.in_(listed))
    dropped = servers.cancel_jobs(session, name, "its backfill was cancelled", *waiting)
    audit_trail.append(session, "server.backfill-ended", actor, server=name, state="cancelled")
    return dropped


def of_item(table: Any) -> ColumnElement[bool]:
    """Joins a table that has a server and a reference to the backfill's ECGs."""
    return and_(table.server == BackfillItem.server, table.reference == BackfillItem.reference)


def run_due() -> None:
    with transaction() as session:
        due = session.execute(
            select(Backfill, Server)
            .join(Server, Server.name == Backfill.server)
            .where(Backfill.due_at <= now(), or_(Server.paused_until.is_(None), Server.paused_until < now()))
        ).all()
    for run, server in due:
        try:
            _list(run, server) if run.state == "listing" else _end_if_analysed(run)
        except LeaseLost:
            continue


def _list(run: Backfill, server: Server) -> None:
    def lease_end() -> datetime:
        return now() + timedelta(seconds=_LEASES_A_STEP * settings.lease_s())

    with transaction() as session:
        _save(session, run, due_at=lease_end())
    try:
        patients = (server.patients or "").split()
        for step in list_ecgs(servers.client(server), Position(**run.position), run.since, patients):
            is_listed = step.position.method == "done"
            due_at = now() + timedelta(seconds=step.wait_s) if step.wait_s or is_listed else lease_end()
            with transaction() as session:
                state = "analysing" if is_listed else "listing"
                _save(session, run, state=state, position=asdict(step.position), due_at=due_at, error=None)
                for change in sorted(step.found, key=lambda change: change.reference):
                    insert_if_absent(session, BackfillItem, server=run.server, reference=change.reference)
                    watching.queue_if_changed(session, run.server, change, "backfill")
    except AuricleError as error:
        _failed(run, error)


def _failed(run: Backfill, error: AuricleError) -> None:
    logs.event("backfill.failed", error, server=run.server, status=getattr(error, "status", None))
    with transaction() as session:
        if getattr(error, "passing", False):
            wait_s = getattr(error, "retry_after_s", None) or _RETRY_S
            _save(session, run, error=str(error), due_at=now() + timedelta(seconds=wait_s))
        else:
            _end(session, run, "failed", servers.search_fault(error))


def _end_if_analysed(run: Backfill) -> None:
    with transaction() as session:
        waiting = select(Job.id).where(Job.server == run.server, Job.state.in_(("queued", "running")))
        if session.scalar(waiting.join(BackfillItem, of_item(Job)).limit(1)) is None:
            _end(session, run, "done")


def _end(session: Session, run: Backfill, state: str, error: str | None = None) -> None:
    _save(session, run, state=state, error=error, due_at=None, finished_at=now())
    audit_trail.append(
        session, "server.backfill-ended", audit_trail.SERVICE, server=run.server, state=state, reason=error
    )


def _save(session: Session, run: Backfill, **changes: Any) -> None:
    """Raises LeaseLost if another worker has taken the backfill, or it was cancelled or started anew."""
    mine = update(Backfill).filter_by(server=run.server, due_at=run.due_at).values(changes)
    if session.scalar(mine.returning(Backfill.server)) is None:
        raise LeaseLost
    for name, value in changes.items():
        setattr(run, name, value)
