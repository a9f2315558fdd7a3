"""Results and their files."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, Index, false
from sqlalchemy.orm import Mapped, mapped_column

from auricle.service.db.column_types import Serial, now
from auricle.service.db.tables.base import Base


class StoredAnalysis(Base):
    """What lists and reports search by. `stored_analyses.load_analysis` gives the whole result."""

    __tablename__ = "analyses"
    __table_args__ = (
        Index(None, "state", "verdict", "urgency", "id"),
        Index(None, "server", "reference"),
        Index(None, "patient", "server", "id"),
        Index(None, "event_urgency", "acknowledged_at"),
    )

    id: Mapped[int] = mapped_column(Serial, primary_key=True)
    state: Mapped[str] = mapped_column(default="current")  # current, superseded or retracted
    state_reason: Mapped[str | None]
    verdict: Mapped[str | None]  # of its Review: confirmed or rejected
    server: Mapped[str | None]  # None for a file
    reference: Mapped[str | None]  # Observation/ID
    source: Mapped[str]  # that reference, or the file's name
    patient: Mapped[str | None]  # Patient/ID on the server, or the id given with a file
    patient_name: Mapped[str | None]
    record_number: Mapped[str | None]
    birth_date: Mapped[str | None]  # a FHIR date: a day, a month or a year
    identity_due_at: Mapped[datetime | None] = mapped_column(index=True)  # of one stored without these two
    search_text: Mapped[str] = mapped_column(default="")  # by `identity.search_text`
    age_years: Mapped[float | None]
    sex: Mapped[str | None]

    status: Mapped[str]  # `error` only with an event that someone must see; else the job just fails
    category: Mapped[str]
    event_urgency: Mapped[str | None]  # critical, urgent or routine; None when not checked for events
    urgency: Mapped[int]  # its place in a list, by `event_urgency` and then `category`; the lowest is first
    worst_event: Mapped[dict[str, Any] | None] = mapped_column(JSON(none_as_null=True))  # an Event
    known_af: Mapped[bool | None]  # by the chart of that day; if so, no table gave the prior
    advice_codes: Mapped[str | None]  # as given with the result, with spaces between
    probability: Mapped[float | None]
    forecast_probability: Mapped[float | None]  # only where the recording raised it
    burden: Mapped[float | None]
    duration_s: Mapped[float | None]
    analysable_share: Mapped[float]
    af_on_ecg: Mapped[bool | None]  # AF or flutter in a waveform, which signing makes a diagnosis
    has_screens: Mapped[bool] = mapped_column(default=False)
    restricted: Mapped[bool] = mapped_column(default=False, server_default=false())  # by its ECG's label
    figures: Mapped[dict[str, Any] | None] = mapped_column(
        JSON(none_as_null=True)
    )  # None until `trends` fills it

    policy_version: Mapped[int]
    prior_by_hand: Mapped[float | None]
    input: Mapped[dict[str, Any]]  # an inputs.Input
    input_sha256: Mapped[str]
    result_sha256: Mapped[str]  # a blob
    fhir_source: Mapped[dict[str, Any] | None]  # a fhir.source.Source

    report: Mapped[str | None]  # DiagnosticReport/ID or DocumentReference/ID, once written
    started: Mapped[str | None]  # as the source gave it, with its offset or without a time; for `Clock.of`
    recorded_at: Mapped[datetime | None]  # for sorting
    triggered_at: Mapped[datetime]
    created_at: Mapped[datetime] = mapped_column(default=now, index=True)
    written_at: Mapped[datetime | None]
    retraction_written_at: Mapped[datetime | None]
    acknowledged_at: Mapped[datetime | None]  # of a critical result
    acknowledged_by: Mapped[str | None]  # the clinician's full name
    signal_dropped_at: Mapped[datetime | None]  # by the retention policy; the files of `input` are gone


class BlobPart(Base):
    """Inputs, results and model files, by their hash, in compressed parts."""

    __tablename__ = "blob_parts"

    sha256: Mapped[str] = mapped_column(primary_key=True)
    part: Mapped[int] = mapped_column(primary_key=True)
    content: Mapped[bytes]
