"""A worker's hold on a job. A worker that dies stops renewing its lease, and the job is queued again."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import bindparam, exc, exists, or_, select, update
from sqlalchemy.orm import Session, aliased

from auricle.core.model.analysis import Analysis
from auricle.service import logs, settings
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import write_notices
from auricle.service.jobs import job_queue

# Waits double from a second to five minutes, so a fault has about six hours to pass.
MAX_ATTEMPTS = 80
_LONGEST_WAIT_S = 300
# A recording that kills every worker that takes it must not do so for ever.
MAX_INTERRUPTIONS = 5

# Every job runs these, and building a statement takes longer than running it.
_HOLD = (
    update(Job)
    .where(Job.id == bindparam("job"), Job.state == "running", Job.claims == bindparam("claim"))
    .returning(Job.id)
)
_other = aliased(Job)
_TAKEN = exists().where(
    _other.server == Job.server, _other.reference == Job.reference, _other.state == "running"
)
_PAUSED = select(Server.name).where(Server.paused_until > bindparam("now"))
_FIRST = (
    select(Job.id)
    .where(Job.state == "queued", Job.due_at <= bindparam("now"), ~_TAKEN)
    # A patient's upload belongs to a server, and needs none to be analysed.
    .where(or_(Job.server.is_(None), Job.kind == "file", Job.server.not_in(_PAUSED)))
    .order_by(Job.priority, Job.due_at)
    .limit(1)
    .with_for_update(skip_locked=True, of=Job)
)
_TAKE = (
    update(Job)
    .where(Job.id == bindparam("job"), Job.state == "queued", Job.due_at <= bindparam("now"))
    .values(state="running", due_at=bindparam("until"), claims=Job.claims + 1, attempts=Job.attempts + 1)
    .returning(Job)
    .execution_options(synchronize_session=False)
)


class LeaseLost(Exception):
    """The job has been given to another worker, so this one must change nothing more."""


class Lease:
    """Each change checks that the job is still this worker's, in the transaction that it is part of."""

    def __init__(self, job: Job) -> None:
        self.job = job  # detached from any session

    def hold(self, session: Session, **changes: Any) -> None:
        session.flush()
        values = {"job": self.job.id, "claim": self.job.claims, "due_at": lease_end(), **changes}
        if session.connection().scalar(_HOLD, values) is None:
            raise LeaseLost
        for name, value in changes.items():
            setattr(self.job, name, value)

    def renew(self, **changes: Any) -> None:
        with transaction() as session:
            self.hold(session, **changes)

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Renews the lease for as long as the block runs."""
        ended = threading.Event()

        def keep() -> None:
            with suppress(LeaseLost):
                while not ended.wait(settings.lease_s() / 4):
                    with suppress(exc.SQLAlchemyError):  # the next try may still be in time
                        self.renew()

        threading.Thread(target=keep, name=f"lease {self.job.id}", daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def finish(
        self, session: Session, outcome: job_queue.Outcome, reason: str | None = None, **changes: Any
    ) -> None:
        self.hold(session, state="done", outcome=outcome, reason=reason, finished_at=now(), **changes)
        self._replace_earlier_failures(session)

    def finish_analysis(
        self, session: Session, row: StoredAnalysis, analysis: Analysis, reason: str | None = None
    ) -> None:
        """A result that was kept only for its events leaves the job failed, so that it can be run again."""
        if analysis.status == "error":
            self.hold(session, analysis_id=row.id)
            self.fail(session, analysis.reason or "")
        else:
            self.finish(session, "analysed", reason, analysis_id=row.id)

    def fail(self, session: Session, reason: str, **details: Any) -> None:
        self.hold(session, state="failed", reason=reason, finished_at=now())
        self._replace_earlier_failures(session)
        job_queue.record(session, self.job, "job.failed", reason=reason, **details)
        write_notices.post_if_stale(session, self.job)

    def delay(self, session: Session, reason: str, at_least_s: float = 0) -> None:
        """For a fault that may pass."""
        attempts = self.job.attempts
        if attempts >= MAX_ATTEMPTS:
            self.fail(session, f"gave up after {attempts} attempts: {reason}")
            return
        wait_s = max(min(2 ** (attempts - 1), _LONGEST_WAIT_S) * random.uniform(0.8, 1.2), at_least_s)
        self.hold(session, state="queued", reason=reason, due_at=now() + timedelta(seconds=wait_s))
        job_queue.record(session, self.job, "job.delayed", reason=reason, attempt=attempts)

    def _replace_earlier_failures(self, session: Session) -> None:
        job = self.job
        if job.kind in ("observation", "review"):
            same = select(Job).filter_by(kind=job.kind, server=job.server, reference=job.reference)
            for other in session.scalars(same.where(Job.id != job.id)):
                if other.state == "failed":
                    other.state, other.outcome = "done", "replaced"


def lease_end() -> datetime:
    return now() + timedelta(seconds=settings.lease_s())


def claim() -> Lease | None:
    """The most pressing job that is due, and whose Observation no other worker has."""
    while True:
        # The unique index refuses the loser when two workers take two jobs of one Observation.
        with suppress(exc.IntegrityError), transaction() as session:
            if (job_id := session.scalar(_FIRST, {"now": now()})) is None:
                return None
            if job := session.scalar(_TAKE, {"job": job_id, "now": now(), "until": lease_end()}):
                return Lease(job)


def recover() -> None:
    """Take back the jobs of workers that have gone silent."""
    with transaction() as session:
        expired = (Job.state == "running", Job.due_at < now())
        if session.scalar(select(Job.id).where(*expired).limit(1)) is None:
            return  # the usual case, which so takes no write lock
        back = update(Job).where(*expired).values(state="queued", interruptions=Job.interruptions + 1)
        for job in session.scalars(back.returning(Job)).all():
            job_queue.record(session, job, "job.interrupted")
            logs.event("job.interrupted", job=job.id, server=job.server)
            if job.interruptions >= MAX_INTERRUPTIONS:
                job.state, job.finished_at = "failed", now()
                job.reason = f"its worker died or stalled {job.interruptions} times; it may need more memory"
                job_queue.record(session, job, "job.failed", reason=job.reason)
                write_notices.post_if_stale(session, job)
