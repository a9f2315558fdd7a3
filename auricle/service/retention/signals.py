"""Dropping signals once the policy's time is up. Their results stay."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, and_, false, func, or_, select, update
from sqlalchemy.orm import Session

from auricle.config.retention import RetentionPolicy
from auricle.service.analyses import alerts
from auricle.service.audit import audit_trail
from auricle.service.db import scrubbing
from auricle.service.db.column_types import now
from auricle.service.db.database import begin_deletion, transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.policy import policies
from auricle.service.retention import stored_files

_Row = StoredAnalysis
# Other writers wait for a batch, and get their turn in the pause after it.
_BATCH_ROWS, _BATCH_SIGNAL_S, _PAUSE_S = 2000, 7 * 86_400, 0.25


@dataclass
class Dropped:
    signals: int = 0
    failed_uploads: int = 0
    stored_bytes: int = 0


def count_due(session: Session, policy: RetentionPolicy) -> int:
    return session.scalars(select(func.count()).where(_due(policy))).one()


def overdue(session: Session, policy: RetentionPolicy) -> dict[str, int]:
    """How many signals are kept past their time, by the first reason that holds."""
    counts, rest = {}, _old(policy)
    for reason, holds in _reasons_to_keep(policy).items():
        counts[reason] = session.scalars(select(func.count()).where(rest, holds)).one()
        rest = and_(rest, holds.is_not(True))
    return {reason: count for reason, count in counts.items() if count}


def would_drop(session: Session, policy: RetentionPolicy) -> Dropped:
    if policy.signal_days is None:
        return Dropped()
    rows = session.execute(select(_Row.id, _Row.input).where(_due(policy))).all()
    jobs = _failed_uploads(session, policy, rows)
    return Dropped(len(rows), len(jobs), stored_files.stored_bytes(session, _files(session, rows, jobs)))


def drop_due(actor: str = audit_trail.SERVICE) -> Dropped:
    """Several workers may do this at once."""
    total = Dropped()
    while _drop_batch(total, actor):
        time.sleep(_PAUSE_S)
    with transaction() as session:
        stored_files.clear_cache(session)
    if total.stored_bytes:
        scrubbing.empty_log(wait_s=1)  # else it is overwritten as work goes on
    return total


def _drop_batch(total: Dropped, actor: str) -> bool:
    """Gives whether more is due. The policy is read for each, so that a change stops the rest."""
    with transaction() as session:
        if policies.current(session)[1].retention.signal_days is None:
            return False
        begin_deletion(session)
        version, policy = policies.current(session)
        if policy.retention.signal_days is None:
            return False
        columns = _Row.id, _Row.input, _Row.server, _Row.patient, _Row.duration_s
        due = select(*columns).where(_due(policy.retention)).order_by(_Row.id).limit(_BATCH_ROWS + 1)
        found = session.execute(due.with_for_update(of=_Row)).all()
        rows = list(_one_batch(found))
        jobs = _failed_uploads(session, policy.retention, rows)
        files = _files(session, rows, jobs)
        total.signals += len(rows)
        total.failed_uploads += len(jobs)
        total.stored_bytes += stored_files.stored_bytes(session, files)
        stored_files.remove(session, files)
        session.execute(
            update(_Row).where(_Row.id.in_([row.id for row in rows])).values(signal_dropped_at=now())
        )
        for job in jobs:
            job.request = {**(job.request or {}), "dropped_at": now().isoformat()}
        for each, number in [*((row, "analysis_id") for row in rows), *((job, "job_id") for job in jobs)]:
            about: dict[str, Any] = {"server": each.server, "patient": each.patient, number: each.id}
            audit_trail.append(session, "signal.dropped", actor, **about, policy_version=version)
        return len(rows) < len(found)


def _one_batch(rows: Sequence[Any]) -> Iterator[Any]:
    signal_s = 0.0
    for row in rows[:_BATCH_ROWS]:
        yield row
        if (signal_s := signal_s + (row.duration_s or 0)) >= _BATCH_SIGNAL_S:
            return


def _files(session: Session, rows: Sequence[Any], jobs: Sequence[Job]) -> set[str]:
    freed = set[str]().union(
        *(stored_files.of_input(row.input) for row in rows), *map(stored_files.of_job, jobs)
    )
    return stored_files.unneeded(
        session, freed, signals=[row.id for row in rows], jobs=[job.id for job in jobs]
    )


def _failed_uploads(session: Session, policy: RetentionPolicy, dropping: Sequence[Any]) -> list[Job]:
    """Those whose file goes now. One that left a result follows that result."""
    failed = (
        select(Job, _Row.signal_dropped_at).outerjoin(_Row).where(Job.kind == "file", Job.state == "failed")
    )
    going = {None, *(row.id for row in dropping)}
    return [
        job
        for job, dropped_at in session.execute(failed.where(_is_past(Job.created_at, policy)))
        if "dropped_at" not in (job.request or {}) and (dropped_at or job.analysis_id in going)
    ]


def _due(policy: RetentionPolicy) -> ColumnElement[bool]:
    return and_(_old(policy), or_(*_reasons_to_keep(policy).values()).is_not(True))


def _old(policy: RetentionPolicy) -> ColumnElement[bool]:
    return and_(_Row.signal_dropped_at.is_(None), _is_past(_Row.created_at, policy))


def _is_past(column: Any, policy: RetentionPolicy) -> ColumnElement[bool]:
    return (
        false() if policy.signal_days is None else and_(column < now() - timedelta(days=policy.signal_days))
    )


def _reasons_to_keep(policy: RetentionPolicy) -> dict[str, ColumnElement[bool]]:
    waiting = and_(_Row.state == "current", _Row.verdict.is_(None))
    under_way = select(Job.analysis_id).where(
        Job.state.in_(("queued", "running")), Job.analysis_id.is_not(None)
    )
    return {
        "critical, and not yet acknowledged": alerts.OPEN,
        **({} if policy.drop_unsigned else {"waiting for review": waiting}),
        "needed by a job under way": _Row.id.in_(under_way),
    }
