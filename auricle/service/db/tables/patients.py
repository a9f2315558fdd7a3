"""Patients' own accounts and recordings. Deleting an account deletes the rest."""

from datetime import datetime

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from auricle.service.db.column_types import Serial, now
from auricle.service.db.tables.base import Base


class PatientAccount(Base):
    __tablename__ = "patient_accounts"
    __table_args__ = (
        Index(None, "patient", "server", unique=True),
        {"sqlite_autoincrement": True},  # the audit trail names accounts, so an id is never used twice
    )

    id: Mapped[int] = mapped_column(Serial, primary_key=True)
    number: Mapped[str] = mapped_column(unique=True)  # random; what the patient signs in with
    server: Mapped[str | None]  # None for a patient who is known only from uploaded files
    patient: Mapped[str]  # as in StoredAnalysis
    name: Mapped[str | None]
    record_number: Mapped[str | None]
    birth_date: Mapped[str | None]  # a FHIR date, which may be only a year
    sex: Mapped[str | None]
    restricted: Mapped[bool] = mapped_column(default=False)  # by the Patient's security labels
    password_hash: Mapped[str | None]
    created_at: Mapped[datetime] = mapped_column(default=now)
    joined_at: Mapped[datetime | None]
    closed_at: Mapped[datetime | None]

    # The one link that works.
    link_hash: Mapped[str | None] = mapped_column(unique=True)
    link_expires_at: Mapped[datetime | None]
    link_attempts: Mapped[int] = mapped_column(default=0)

    # The files sent in the 24 hours from `uploads_since`.
    uploads: Mapped[int] = mapped_column(default=0)
    uploads_since: Mapped[datetime] = mapped_column(default=now)


class PatientSession(Base):
    __tablename__ = "patient_sessions"

    token_hash: Mapped[str] = mapped_column(primary_key=True)
    account_id: Mapped[int] = mapped_column(ForeignKey("patient_accounts.id", ondelete="CASCADE"), index=True)
    remembered: Mapped[bool]  # on the patient's own phone
    provider: Mapped[str | None]  # of single sign-on
    created_at: Mapped[datetime] = mapped_column(default=now)
    last_seen_at: Mapped[datetime] = mapped_column(default=now)


class PatientRecording(Base):
    """What a patient said with a file. Its job holds the file, and names the result."""

    __tablename__ = "patient_recordings"

    key: Mapped[str] = mapped_column(
        primary_key=True
    )  # random; in its address, and its identifier in the EHR
    account_id: Mapped[int] = mapped_column(ForeignKey("patient_accounts.id", ondelete="CASCADE"), index=True)
    job_id: Mapped[int] = mapped_column(ForeignKey("jobs.id", ondelete="CASCADE"), unique=True)
    file_sha256: Mapped[str]
    symptoms: Mapped[str]  # codes with spaces between; empty if the patient did not say
    note: Mapped[str | None]
    recorded_at: Mapped[datetime | None]  # by the patient, where the file does not say
    of_another: Mapped[bool] = mapped_column(default=False)  # the file gives another age or sex
    reference: Mapped[str | None] = mapped_column(index=True)  # Observation/ID, once it is in the EHR
    created_at: Mapped[datetime] = mapped_column(default=now)
