"""A stored result as its readers have left it.

Each function takes `machine`, the stored Analysis, to spare loading it again. The advice is that of the day of the
analysis; `charts.advised` gives today's.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, cast

from sqlalchemy import ColumnElement, case, select
from sqlalchemy.orm import Session

from auricle.core.model.analysis import Analysis
from auricle.core.model.events import Event, Urgency
from auricle.core.model.signature import Signature, Verdict
from auricle.core.review.edits import Edit
from auricle.core.review.marks import Mark
from auricle.core.review.overlay import overlay, signed
from auricle.service.analyses.stored_analyses import load_analysis
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.reviews import Reading, Review
from auricle.service.ehr import charts


@dataclass(frozen=True, kw_only=True)
class Desk:
    """What a reader has in front of them: the last signed version, with every edit made since."""

    revision: int  # to send back with a change
    analysis: Analysis  # it has a signature only while nothing has been edited since
    marks: list[Mark]
    events: dict[str, Event]  # by the id of each standing mark that is an event
    signature: Signature | None  # the last
    can_edit: bool
    can_undo: bool  # so there are edits that are not signed
    can_redo: bool
    changed_by: str | None
    changed_at: datetime | None

    @property
    def preliminary(self) -> Analysis:
        """What others see until it is signed. A slip of one key must not end a critical alert."""
        machine = self.analysis.original
        return (
            machine if machine and machine.urgency == "critical" != self.analysis.urgency else self.analysis
        )


def desk(session: Session, row: StoredAnalysis, machine: Analysis | None = None) -> Desk:
    """For the page on which a recording is read."""
    # The revision is read first, so that a change in between makes it too old, and never too new.
    reading = session.get(Reading, row.id, populate_existing=True)
    reviews, steps = versions(session, row), reading.steps if reading else []
    edited = overlay(machine or load_analysis(session, row), edits_of(reviews, steps))
    signature = signature_of(reviews)
    analysis = signed(edited.analysis, signature) if signature and not steps else edited.analysis
    is_current = row.state == "current"
    return Desk(
        revision=reading.revision if reading else 0,
        analysis=charts.as_reviewed(session, row, analysis),
        marks=edited.marks,
        events=dict(zip(edited.events, analysis.events, strict=True)),
        signature=signature,
        can_edit=is_current,
        can_undo=is_current and bool(steps),
        can_redo=is_current and bool(reading and reading.undone),
        changed_by=reading.changed_by if reading else None,
        changed_at=reading.changed_at if reading else None,
    )


def standing(session: Session, row: StoredAnalysis, machine: Analysis | None = None) -> Analysis:
    """For lists, cards and documents: the last signed version, or until there is one, the edits so far."""
    return as_signed(session, row, machine) if row.verdict else desk(session, row, machine).preliminary


def as_signed(
    session: Session, row: StoredAnalysis, machine: Analysis | None = None, version: int | None = None
) -> Analysis:
    """For the EHR and the patient: that signed version, by default the last; or else the machine's result."""
    machine, reviews = machine or load_analysis(session, row), versions(session, row)[:version]
    if (signature := signature_of(reviews)) is None:
        return machine
    return charts.as_reviewed(session, row, signed(overlay(machine, edits_of(reviews)).analysis, signature))


def versions(session: Session, row: StoredAnalysis) -> Sequence[Review]:
    """The first one first."""
    return session.scalars(select(Review).filter_by(analysis_id=row.id).order_by(Review.version)).all()


def signature_of(reviews: Iterable[Review]) -> Signature | None:
    """The last of these versions, with those before it."""
    signature = None
    for review in reviews:
        signature = Signature(
            clinician=review.full_name or review.user_name,
            at=review.created_at,
            verdict=cast(Verdict, review.verdict),
            conclusion=review.conclusion,
            note=review.note,
            urgency=cast(Urgency | None, review.urgency),
            practitioner=review.practitioner,
            reason=review.reason,
            changes_findings=bool(review.changes_findings),
            earlier=signature,
        )
    return signature


def edits_of(reviews: Sequence[Review], steps: Iterable[list[dict[str, Any]]] = ()) -> list[Edit]:
    """Those of the last of these versions, and then those of the steps."""
    stored = [*(reviews[-1].edits or [] if reviews else []), *(edit for step in steps for edit in step)]
    return [Edit(**edit | {"ids": tuple(edit.get("ids", ()))}) for edit in stored]


def as_stored(edits: Iterable[Edit]) -> list[dict[str, Any]]:
    return [{name: value for name, value in vars(edit).items() if value not in (None, ())} for edit in edits]


def machine_column(name: str) -> ColumnElement[Any]:
    """What the machine put in a column that `Reading` keeps, for a query that has `.outerjoin(Reading)`."""
    return case(
        (Reading.analysis_id.is_(None), getattr(StoredAnalysis, name)), else_=getattr(Reading, name)
    ).label(name)
