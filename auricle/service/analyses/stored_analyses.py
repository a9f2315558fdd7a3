"""Storing an Analysis, and getting it and its recording back."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields, replace
from datetime import datetime
from typing import Any, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from auricle.core.model.analysis import Analysis, Category
from auricle.core.model.beats import Beats
from auricle.core.model.events import Event, worst_first
from auricle.core.model.recording import Recording
from auricle.core.model.spans import Span
from auricle.core.pipeline.advice import ecg_result
from auricle.core.plugin_host.registry import Registry
from auricle.errors import AuricleError, InputError
from auricle.fhir.meta import is_restricted
from auricle.reports.content.clock import when
from auricle.service.analyses import identity, inputs
from auricle.service.analyses.inputs import Input
from auricle.service.db import blobs
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry

_FORMAT = 1
# Added to a category's place in a list. Results stored before there were events have none added.
_HEAD_START = {"critical": -20, "urgent": -10}


@dataclass(frozen=True)
class _BeatFacts:
    """All of Beats but its times."""

    duration_s: float
    unanalysable: tuple[Span, ...]
    lead: str | None
    types: str | None = None
    borrowed: tuple[tuple[str, Span], ...] = ()
    breaks: tuple[Span, ...] = ()


class _Stored(BaseModel):
    """A result is this as a line of JSON, then the beat times as little-endian doubles."""

    model_config = ConfigDict(arbitrary_types_allowed=True, defer_build=True)

    analysis: Analysis
    beats: _BeatFacts | None


def to_bytes(analysis: Analysis) -> bytes:
    beats = analysis.beats
    document = {
        "format": _FORMAT,
        "analysis": asdict(replace(analysis, beats=None)),
        "beats": None if beats is None else asdict(_facts_of(beats)),
    }
    line = json.dumps(document, default=_plain, separators=(",", ":")).encode()
    return line + b"\n" + (b"" if beats is None else beats.times_s.astype("<f8").tobytes())


def from_bytes(content: bytes) -> Analysis:
    line, _, times = content.partition(b"\n")
    document = json.loads(line)
    if document["format"] > _FORMAT:
        raise AuricleError("this result was stored by a newer Auricle")
    stored = _Stored.model_validate(document)
    if stored.beats is None:
        return stored.analysis
    return replace(stored.analysis, beats=Beats(times_s=np.frombuffer(times, "<f8"), **vars(stored.beats)))


def _facts_of(beats: Beats) -> _BeatFacts:
    # By the fields of Beats, so that a new one cannot be left out unnoticed.
    return _BeatFacts(**{f.name: getattr(beats, f.name) for f in fields(beats) if f.name != "times_s"})


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump()
    return value.isoformat() if isinstance(value, datetime) else value.tolist()


def add_analysis(session: Session, analysis: Analysis, given: Input, **columns: Any) -> StoredAnalysis:
    """`columns` are those that the analysis does not give, such as the server, patient and policy version."""
    source = columns.get("fhir_source") or {}
    started_at = columns.get("recorded_at", analysis.started_at)
    defaults = {
        "started": started_at.isoformat() if started_at else source.get("effective"),
        "recorded_at": started_at,
        "restricted": is_restricted(source.get("labels", ())),
        "triggered_at": now(),
    }
    row = StoredAnalysis(
        source=analysis.source,
        age_years=analysis.patient.age_years,
        sex=analysis.patient.sex,
        known_af=analysis.chart.known_af if analysis.chart else None,
        duration_s=analysis.duration_s,
        input=asdict(given),
        input_sha256=given.sha256,
        result_sha256=blobs.put(session, to_bytes(analysis)),
        **result_columns(analysis) | defaults | columns,
    )
    row.search_text = identity.search_text(row)
    if session.get_bind().dialect.name == "sqlite":
        # It would give an erased result's number to the next, and the audit trail would mix the two.
        used = (
            session.scalar(select(func.max(column))) or 0
            for column in (StoredAnalysis.id, AuditEntry.analysis_id)
        )
        row.id = max(used) + 1  # storing the result has made this the only writer
    session.add(row)
    session.flush()
    return row


def result_columns(analysis: Analysis) -> dict[str, Any]:
    """The columns that follow from the findings, and so change with a reader's edits."""
    detection, beats = analysis.detection, analysis.beats
    return {
        "status": analysis.status,
        "category": analysis.category,
        "event_urgency": analysis.urgency,
        "urgency": _place(analysis),
        "worst_event": asdict(worst_first(analysis.events)[0]) if analysis.events else None,
        "advice_codes": " ".join(dict.fromkeys(advice.code for advice in analysis.advice)) or None,
        "probability": detection.probability if detection else None,
        "forecast_probability": analysis.forecast.raised_probability if analysis.forecast else None,
        "burden": detection.burden if detection else None,
        "analysable_share": beats.analysable_s / beats.duration_s if beats and beats.duration_s else 0.0,
        "has_screens": bool(analysis.screens),
        "af_on_ecg": ecg_result(analysis).af_on_ecg,
        "figures": figures_of(analysis),
    }


def figures_of(analysis: Analysis) -> dict[str, float | None]:
    """What a patient's history plots beside the burden. HRV is that outside AF."""
    rates, hrv = analysis.rates, (analysis.hrv.sinus if analysis.hrv else None) or {}
    ventricular, supraventricular = analysis.ventricular_ectopy, analysis.supraventricular_ectopy
    figures = {
        "min_bpm": rates.min_bpm if rates else None,
        "mean_bpm": rates.mean_bpm if rates else None,
        "max_bpm": rates.max_bpm if rates else None,
        "ventricular": ventricular.burden if ventricular else None,
        "supraventricular": supraventricular.burden if supraventricular else None,
        "sdnn_ms": hrv.get("SDNN"),
        "rmssd_ms": hrv.get("RMSSD"),
    }
    return {
        name: None if value is None or not math.isfinite(value) else float(value)
        for name, value in figures.items()
    }


def _place(analysis: Analysis) -> int:
    """A failed annotator may have missed anything, so its result stands no lower than a failed analysis."""
    order = get_args(Category)
    place = order.index(analysis.category)
    if any(step.outcome == "failed" for step in analysis.annotator_steps):
        place = min(place, order.index("error"))
    return place + _HEAD_START.get(analysis.urgency or "", 0)


def worst_event(row: StoredAnalysis) -> Event | None:
    return Event(**row.worst_event) if row.worst_event else None


def load_analysis(session: Session, row: StoredAnalysis) -> Analysis:
    return from_bytes(blobs.get(session, row.result_sha256))


def input_of(row: StoredAnalysis) -> Input:
    return inputs.as_input(row.input)


@contextmanager
def open_recording(session: Session, row: StoredAnalysis, registry: Registry) -> Iterator[Recording]:
    """Exactly what the pipeline was given."""
    if row.signal_dropped_at:
        raise InputError(
            f"the signal of analysis {row.id} was deleted on {when(row.signal_dropped_at)} under the retention"
            " policy, so it cannot be recomputed; its result is kept"
        )
    with inputs.opened(session, input_of(row), registry) as recording:
        yield recording
