"""Noticing that an ECG changed, moved or was deleted, whether or not the server says so.

No search shows a deletion, so the ECGs that have reports are asked for again, in rounds of a bounded cost.
"""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import or_, select, update
from sqlalchemy.orm import Session

from auricle.errors import AuricleError
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.errors import FhirError
from auricle.fhir.search.changes import Change, read_change, search_by_id
from auricle.service import logs
from auricle.service.db.column_types import now
from auricle.service.db.database import insert_if_absent, transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import Server, WatchedObservation
from auricle.service.ehr import servers
from auricle.service.jobs import job_queue
from auricle.service.retention import erased

REQUESTS_A_ROUND = 20
IDS_A_REQUEST = 50
# A mistake is most often found soon, so an ECG is due in every round at first, and later once a day.
_RECENT, _LATER = timedelta(days=7), timedelta(days=1)
# Older ECGs wait behind new ones, which someone may be waiting for.
_BACKFILL_AGE = timedelta(hours=1)
_DELETED = "deleted"


def queue_if_changed(session: Session, server: str, change: Change, trigger: job_queue.Trigger) -> Job | None:
    """Queue an ECG that a search or a read showed, unless it is as it was last seen."""
    key = {"server": server, "reference": change.reference}
    is_new = insert_if_absent(session, WatchedObservation, stamp=change.stamp or "", **key)
    watched = session.get_one(WatchedObservation, (server, change.reference))
    differs = is_new or _differs(watched, change)
    watched.stamp = change.stamp or ("" if differs else watched.stamp)
    if not differs:
        return None
    # The job runs for an erased patient too, since their ECG may have a report in another chart.
    is_erased = erased.since(session, server, change.patient)
    watched.patient = None if is_erased else change.patient or watched.patient
    if trigger == "poll" and change.updated_at and now() - change.updated_at > _BACKFILL_AGE:
        trigger = "backfill"
    return job_queue.queue_observation(
        session, server, change.reference, trigger=trigger, version=change.version
    )


def _differs(watched: WatchedObservation, change: Change) -> bool:
    # Merging two patients may change the subject of an Observation and nothing else.
    if change.patient and watched.patient and change.patient != watched.patient:
        return True
    if watched.stamp is None:  # analysed before stamps were kept, or labels inherited
        at, analysed_at = change.updated_at, watched.analysed_at
        return change.is_labelled or not (at and analysed_at and at <= analysed_at)
    if change.stamp is None:
        return watched.stamp in (_DELETED, servers.UNREAD)
    return change.stamp != watched.stamp


def watch(session: Session, server: str, read: Sequence[Change]) -> None:
    """These are what a report rests on, as a job has just read them."""
    for change in read:
        key = {"server": server, "reference": change.reference}
        seen = {"stamp": change.stamp, "patient": change.patient, "analysed_at": now(), "recheck_at": now()}
        if not insert_if_absent(session, WatchedObservation, **key, **seen):
            session.execute(update(WatchedObservation).filter_by(**key).values(seen))


def unwatch(session: Session, job: Job, *, deleted: bool) -> None:
    ended = {"recheck_at": None, **({"stamp": _DELETED} if deleted else {})}
    session.execute(
        update(WatchedObservation).filter_by(server=job.server, reference=job.reference).values(ended)
    )


def recheck_due() -> None:
    """One round on each server that is due for it."""
    due = (
        or_(Server.recheck_at.is_(None), Server.recheck_at <= now()),
        or_(Server.paused_until.is_(None), Server.paused_until < now()),
    )
    with transaction() as session:
        found = session.scalars(select(Server).where(*due)).all()
    for server in found:
        this = update(Server).filter_by(name=server.name)
        with transaction() as session:
            take = this.where(*due).values(recheck_at=now() + timedelta(seconds=servers.recheck_s(server)))
            if session.scalar(take.returning(Server.name)) is None:
                continue
        fault = None
        try:
            recheck(servers.client(server), server.name)
        except AuricleError as error:
            logs.event("recheck.failed", fault := error, server=server.name)
        if fault or server.recheck_error:
            with transaction() as session:
                session.execute(this.values(recheck_error=fault and str(fault)))


def recheck(client: FhirClient, server: str, patient: str | None = None) -> None:
    """Ask for the ECGs that have been due the longest, or for one patient's, and queue those that differ."""
    watched = WatchedObservation
    wanted = (
        (watched.patient == patient, watched.recheck_at.is_not(None))
        if patient
        else (watched.recheck_at <= now(),)
    )
    size, requests = (
        min(IDS_A_REQUEST, client.connection.profile.page_size or IDS_A_REQUEST),
        REQUESTS_A_ROUND,
    )
    with transaction() as session:
        chosen = select(watched.reference).filter_by(server=server).where(*wanted)
        waiting = list(session.scalars(chosen.order_by(watched.recheck_at).limit(size * requests)))
    while waiting and (found := search_by_id(client, waiting[:size])) is not None:
        _compare(server, {reference: found.get(reference) for reference in waiting[:size]})
        waiting, requests = waiting[size:], requests - 1
    refusal = None
    for reference in waiting[: requests - 1]:
        try:
            _compare(server, {reference: read_change(client, reference)})
        except FhirError as error:
            if error.passing:
                raise
            refusal = error
            with transaction() as session:  # to the back of the line, or it would hold up the others
                this = update(watched).filter_by(server=server, reference=reference)
                session.execute(this.where(watched.recheck_at.is_not(None)).values(recheck_at=now()))
    if refusal:
        raise refusal


def _compare(server: str, found: dict[str, Change | None]) -> None:
    """What a search leaves out is only queued. The job reads it, and is not fooled by an index that lags."""
    with transaction() as session:
        of_server = select(WatchedObservation).filter_by(server=server)
        these = of_server.where(WatchedObservation.reference.in_(found)).order_by(
            WatchedObservation.reference
        )
        for watched in session.scalars(these).all():
            change = found[watched.reference]
            if change and (change.stamp != watched.stamp or change.patient != watched.patient):
                queue_if_changed(session, server, change, "recheck")
            elif change is None and watched.stamp != _DELETED:
                watched.stamp = _DELETED
                job_queue.queue_observation(session, server, watched.reference, trigger="recheck")
            changed_at = (change and change.updated_at) or watched.analysed_at or now()
            if watched.recheck_at:
                watched.recheck_at = now() if now() - changed_at < _RECENT else now() + _LATER
