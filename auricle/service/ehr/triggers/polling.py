"""Asking each server what has changed. This finds what notifications missed."""

from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from sqlalchemy import or_, select, update

from auricle.errors import AuricleError
from auricle.fhir.search.changes import Change, changed_since, patients_in
from auricle.service import logs
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import servers
from auricle.service.ehr.triggers import patient_lookups, watching
from auricle.service.jobs.leases import lease_end

_BATCH = 100
_RETRY_S = 30


def poll_due() -> None:
    with transaction() as session:
        names = session.scalars(select(Server.name).where(*_is_due()).order_by(Server.poll_at)).all()
    for name in names:
        if server := _take(name):
            _poll(server)


def _is_due() -> tuple[Any, ...]:
    moment = now()
    # A lease that ran out means a poll that died, which is due again whatever its schedule.
    wanted = or_(Server.poll_at <= moment, Server.polling_until < moment)
    return (
        wanted,
        or_(Server.polling_until.is_(None), Server.polling_until < moment),
        or_(Server.paused_until.is_(None), Server.paused_until < moment),
    )


def _take(name: str) -> Server | None:
    with transaction() as session:
        take = update(Server).filter_by(name=name).where(*_is_due()).values(polling_until=lease_end())
        if server := session.scalar(take.returning(Server)):
            # Set now, so that a notification which asks for a poll while this one runs gets another.
            server.poll_at = now() + timedelta(seconds=server.poll_s) if server.poll_s else None
        return server


def _poll(server: Server) -> None:
    this = update(Server).filter_by(name=server.name)
    try:
        cursor = _poll_patients(server, server.patients.split()) if server.patients else _poll_all(server)
    except AuricleError as error:
        _failed(server, error)
        return
    with transaction() as session:
        session.execute(this.values(polling_until=None, polled_at=now(), poll_error=None))
        if cursor and (server.poll_cursor is None or cursor > server.poll_cursor):
            # Unless the server was given another date meanwhile.
            session.execute(this.filter_by(poll_cursor=server.poll_cursor).values(poll_cursor=cursor))


def _poll_patients(server: Server, named: list[str]) -> datetime | None:
    patients = patients_in(servers.client(server), named)
    with transaction() as session:
        patient_lookups.poll(session, server.name, patients)
    return server.poll_cursor


def _poll_all(server: Server) -> datetime | None:
    """Gives the time up to which every change has been seen, if there is one."""
    started = now()
    first = _read_pages(server)
    # Where pages go by offset, an ECG that leaves its place pulls a later one onto a page that was read already.
    # One that was changed turns up again. That one was deleted shows only when the pages are read once more.
    again = _read_pages(server) if any(change.page for change in first) else first
    latest = {change.reference: change.updated_at for change in again}
    left = [change.updated_at for change in first if latest.get(change.reference) != change.updated_at]
    times = [change.updated_at for change in first if change.updated_at]
    if times != sorted(times):  # in another order a change moves nothing, but a deletion may hide any ECG
        left = []
        if any(change.reference not in latest for change in first):
            return None
    if not times:
        return None
    # What changed while the pages were read may be on none of them.
    return min(max(times), now(), *filter(None, left)) - (now() - started)


def _read_pages(server: Server) -> list[Change]:
    seen: list[Change] = []
    changes = iter(changed_since(servers.client(server), server.poll_cursor))
    while batch := list(islice(changes, _BATCH)):
        seen += batch
        with transaction() as session:
            for change in batch:
                watching.queue_if_changed(session, server.name, change, "poll")
            # Last, since a notification too locks its job before the server.
            session.execute(update(Server).filter_by(name=server.name).values(polling_until=lease_end()))
    return seen


def _failed(server: Server, error: AuricleError) -> None:
    wait_s = max(min(server.poll_s or _RETRY_S, _RETRY_S), getattr(error, "retry_after_s", None) or 0)
    logs.event("poll.failed", error, server=server.name, status=getattr(error, "status", None))
    with transaction() as session:
        again = {
            "polling_until": None,
            "poll_error": servers.search_fault(error),
            "poll_at": now() + timedelta(seconds=wait_s),
        }
        session.execute(update(Server).filter_by(name=server.name).values(again))
        if server.poll_error is None:  # once an outage
            audit_trail.append(
                session, "server.poll-failed", audit_trail.SERVICE, server=server.name, reason=str(error)
            )
