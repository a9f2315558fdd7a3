"""The job queue."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from auricle.service.db.column_types import Serial, now
from auricle.service.db.tables.base import Base


class Job(Base):
    __tablename__ = "jobs"
    __table_args__ = (
        # The database itself lets only one worker at a time have an Observation.
        Index(
            "uq_jobs_running",
            "server",
            "reference",
            unique=True,
            sqlite_where=text("state = 'running'"),
            postgresql_where=text("state = 'running'"),
        ),
        Index(None, "state", "priority", "due_at"),
        Index(None, "server", "reference"),
        Index(None, "server", "patient"),
        Index(None, "outcome", "finished_at"),
        {"sqlite_autoincrement": True},  # the audit trail names jobs, so an id is never used twice
    )

    id: Mapped[int] = mapped_column(Serial, primary_key=True)
    kind: Mapped[str]  # observation, file, review, or export of a patient's recording
    state: Mapped[str] = mapped_column(default="queued")  # queued, running, done or failed
    trigger: Mapped[str]  # see jobs.Trigger
    actor: Mapped[str]
    server: Mapped[str | None]  # None for a file
    reference: Mapped[str | None]  # Observation/ID
    version: Mapped[str | None]
    patient: Mapped[str | None]  # as soon as it is known
    request: Mapped[dict[str, Any] | None]  # a file job's Submission
    priority: Mapped[int] = mapped_column(default=0)  # the lowest runs first
    due_at: Mapped[datetime] = mapped_column(default=now)  # while it runs, the end of its lease
    claims: Mapped[int] = mapped_column(default=0)  # never reset: it tells a worker that its lease is lost
    attempts: Mapped[int] = mapped_column(default=0)
    interruptions: Mapped[int] = mapped_column(default=0)
    outcome: Mapped[str | None]  # when done; see jobs.Outcome
    reason: Mapped[str | None]  # why it failed, waits or did nothing
    analysis_id: Mapped[int | None] = mapped_column(ForeignKey("analyses.id"))
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)
    finished_at: Mapped[datetime | None]
