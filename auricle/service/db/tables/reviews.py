"""What clinicians made of results."""

from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from auricle.service.db.column_types import Serial, now
from auricle.service.db.tables.base import Base


class Review(Base):
    __tablename__ = "reviews"

    id: Mapped[int] = mapped_column(Serial, primary_key=True)
    analysis_id: Mapped[int] = mapped_column(ForeignKey("analyses.id"), unique=True)
    user_name: Mapped[str]
    full_name: Mapped[str]
    verdict: Mapped[str]  # confirmed or rejected
    note: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)
    written_at: Mapped[datetime | None]  # when it reached the FHIR server
