"""What clinicians made of results: their edits, and each version of what they signed."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from auricle.service.db.column_types import Serial, now
from auricle.service.db.tables.base import Base


class Reading(Base):
    """The edits of an analysis that are not yet signed. It exists from the first edit or signature."""

    __tablename__ = "readings"

    analysis_id: Mapped[int] = mapped_column(ForeignKey("analyses.id"), primary_key=True)
    revision: Mapped[int]  # rises with every change, so that no one acts on a page that is out of date
    steps: Mapped[list[Any]] = mapped_column(JSON)  # since the last signature; each is a list of Edits
    undone: Mapped[list[Any]] = mapped_column(JSON)  # steps that can be done again, the next one last
    changed_by: Mapped[str]  # a full name
    changed_at: Mapped[datetime]

    # The analysis's own columns follow the reader. These keep what the machine had put in them.
    status: Mapped[str]
    category: Mapped[str]
    event_urgency: Mapped[str | None]
    probability: Mapped[float | None]
    burden: Mapped[float | None]
    af_on_ecg: Mapped[bool | None]
    analysable_share: Mapped[float]
    advice_codes: Mapped[str | None]


class Review(Base):
    """One version of a signed report. It never changes, but to say when it was written or amended."""

    __tablename__ = "reviews"
    __table_args__ = (UniqueConstraint("analysis_id", "version"),)

    id: Mapped[int] = mapped_column(Serial, primary_key=True)
    analysis_id: Mapped[int] = mapped_column(ForeignKey("analyses.id"))
    version: Mapped[int] = mapped_column(default=1, server_default="1")
    user_name: Mapped[str]
    full_name: Mapped[str]
    practitioner: Mapped[str | None]
    verdict: Mapped[str]  # a signature.Verdict
    conclusion: Mapped[str | None]
    note: Mapped[str | None]
    urgency: Mapped[str | None]  # as stated
    edits: Mapped[list[Any] | None] = mapped_column(
        JSON(none_as_null=True)
    )  # all that it signs; None before edits
    status: Mapped[str | None]  # the answer on AF; None in a cancelled report, and before there were edits
    # By kind, how many the machine found, how many of those were kept as that kind, and how many the reader added.
    kinds: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))
    reason: Mapped[str | None]  # of an amendment
    changes_findings: Mapped[bool | None]  # of the version before
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)
    written_at: Mapped[datetime | None]  # when it reached the FHIR server
    amended_at: Mapped[datetime | None]  # None for the version that stands
