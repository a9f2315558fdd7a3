"""A patient's figures across recordings."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Select, update
from sqlalchemy.orm import Session

from auricle.errors import AuricleError
from auricle.reports.content.clock import Clock, when
from auricle.reports.figures.history import Visit
from auricle.service.analyses import stored_analyses
from auricle.service.db.tables.analyses import StoredAnalysis

MAX_RECORDINGS = 200


@dataclass(frozen=True)
class Trend:
    visits: list[Visit]  # the oldest first
    is_cut: bool  # there are older ones


def trend(session: Session, history: Select[StoredAnalysis]) -> Trend:
    """Of the results that stand, with the newest first in `history`. The same file counts once."""
    standing = history.where(StoredAnalysis.state == "current").limit(MAX_RECORDINGS + 1)
    rows = session.scalars(standing).all()
    latest = rows[:MAX_RECORDINGS]
    # Of one file's results, the signed one speaks for it.
    speaker = {row.input_sha256: row for row in sorted(latest, key=lambda row: (bool(row.verdict), row.id))}
    valid = [row for row in latest if speaker[row.input_sha256] is row and row.verdict != "rejected"]
    return Trend([_visit(session, row) for row in reversed(valid)], len(rows) > MAX_RECORDINGS)


def _visit(session: Session, row: StoredAnalysis) -> Visit:
    clock = Clock.of(row.started)
    # A recording that could not be read has no burden, and its few beats give no true rate.
    figures = {**_figures(session, row), "burden": row.burden} if row.status in ("af", "no-af") else {}
    began = clock.began or f"Received {when(row.created_at)}"
    return Visit(_moment(clock), began, row.duration_s or 0, row.verdict is not None, figures)


def _moment(clock: Clock) -> datetime | None:
    """A recording that gives only its day stands at noon."""
    if clock.start:
        return clock.start.replace(tzinfo=None)
    try:
        return datetime.strptime(f"{clock.date} 12", "%Y-%m-%d %H")
    except ValueError:
        return None


def _figures(session: Session, row: StoredAnalysis) -> Mapping[str, float | None]:
    """A result from before these were stored gets them when it is first plotted."""
    if row.figures is None:
        with suppress(AuricleError):  # a damaged result must not hide the others
            found = stored_analyses.figures_of(stored_analyses.load_analysis(session, row))
            unfilled = update(StoredAnalysis).filter_by(id=row.id).where(StoredAnalysis.figures.is_(None))
            session.execute(unfilled.values(figures=found))
            session.commit()
            return found
    return row.figures or {}
