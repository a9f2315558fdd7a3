"""Changing a reading. Every change names the revision that its reader saw, and fails if that is not the latest."""

import hashlib
import json
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict

from sqlalchemy import update
from sqlalchemy.orm import Session

from auricle.core.model.analysis import Analysis
from auricle.core.model.events import Event, highest
from auricle.core.review.edits import MAX_LABEL, OTHER, Edit
from auricle.errors import InputError
from auricle.reports.content.clock import when
from auricle.service.analyses import reviews, stored_analyses
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.reviews import Reading
from auricle.service.patients import symptoms
from auricle.service.reviews import results

MAX_EDITS = 50_000  # between two signatures, since each page applies them all
_MACHINE_COLUMNS = (
    "status", "category", "event_urgency", "probability", "burden", "af_on_ecg", "analysable_share", "advice_codes",
)  # fmt: skip


class Conflict(InputError):
    """The result has changed since the reader's page showed it."""


def edit(
    session: Session,
    row: StoredAnalysis,
    user: User,
    revision: int,
    edits: Sequence[Edit],
    machine: Analysis | None = None,
) -> results.Desk:
    """Make these edits, as one step to undo. After an InputError, roll back."""
    if not edits:
        raise InputError("give at least one edit")
    reading, step = claim(session, row, user, revision), results.as_stored(edits)
    reading.steps, reading.undone = [*reading.steps, step], []
    if sum(map(len, reading.steps)) > MAX_EDITS:
        raise InputError(f"a result takes at most {MAX_EDITS:,} edits before it is signed")
    actions = Counter[str]()
    for each in edits:
        actions[each.action] += len(each.ids) or 1
    return _changed(
        session, row, user, machine, "review.edited", actions=dict(actions), edits_sha256=digest(step)
    )


def undo(
    session: Session, row: StoredAnalysis, user: User, revision: int, machine: Analysis | None = None
) -> results.Desk:
    """Take back the last step. What is signed is not undone, but amended."""
    reading = claim(session, row, user, revision)
    if not reading.steps:
        raise InputError("there is nothing to undo")
    reading.steps, reading.undone = reading.steps[:-1], [*reading.undone, reading.steps[-1]]
    return _changed(session, row, user, machine, "review.undone")


def redo(
    session: Session, row: StoredAnalysis, user: User, revision: int, machine: Analysis | None = None
) -> results.Desk:
    reading = claim(session, row, user, revision)
    if not reading.undone:
        raise InputError("there is nothing to do again")
    reading.steps, reading.undone = [*reading.steps, reading.undone[-1]], reading.undone[:-1]
    return _changed(session, row, user, machine, "review.redone")


def discard(session: Session, row: StoredAnalysis, user: User, revision: int) -> results.Desk:
    """Undo every step that is not signed."""
    reading = claim(session, row, user, revision)
    if not reading.steps:
        raise InputError("there are no edits to discard")
    reading.steps, reading.undone = [], [*reading.undone, *reversed(reading.steps)]
    return _changed(session, row, user, None, "review.discarded")


def claim(session: Session, row: StoredAnalysis, user: User, revision: int) -> Reading:
    """Take the next revision. Other readers, and a job that would replace the result, wait for the commit."""
    session.execute(update(StoredAnalysis).filter_by(id=row.id).values(state=StoredAnalysis.state))
    session.refresh(row)
    if row.state != "current":
        fate = "replaced by a later analysis" if row.state == "superseded" else "withdrawn"
        raise Conflict(f"this result has been {fate}, and can no longer be edited or signed")
    reading = session.get(Reading, row.id, populate_existing=True)
    if revision != (reading.revision if reading else 0):
        who = f"{reading.changed_by} at {when(reading.changed_at)}" if reading else "someone else"
        raise Conflict(f"this result was changed by {who}, after your page showed it: look at it again first")
    if reading is None:
        columns = {name: getattr(row, name) for name in _MACHINE_COLUMNS}
        session.add(reading := Reading(analysis_id=row.id, steps=[], undone=[], **columns))
    reading.revision, reading.changed_by, reading.changed_at = (
        revision + 1,
        user.full_name or user.name,
        now(),
    )
    return reading


def follow(session: Session, row: StoredAnalysis, analysis: Analysis) -> None:
    """Let the columns, which lists, alerts and later advice go by, say what this analysis does."""
    columns = stored_analyses.result_columns(analysis)
    if analysis.original and analysis.original.status != analysis.status:
        columns["probability"] = None  # it would stand beside a finding that it is not about
    signature = analysis.signature
    if signature and signature.urgency and signature.urgency != highest(e.urgency for e in analysis.events):
        label = textwrap.shorten(signature.conclusion or "", MAX_LABEL, placeholder="…")
        columns["worst_event"] = asdict(
            Event(kind=OTHER, start_s=0, end_s=0, label=label, urgency=signature.urgency)
        )
    for name, value in columns.items():
        setattr(row, name, value)
    symptoms.keep_place(session, row)


def digest(value: object) -> str | None:
    """Clinical text is no auditor's business; its hash shows that it has not been altered."""
    text = value if isinstance(value, str) else json.dumps(value, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest() if value else None


def _changed(
    session: Session,
    row: StoredAnalysis,
    user: User,
    machine: Analysis | None,
    action: str,
    **details: object,
) -> results.Desk:
    desk = results.desk(session, row, machine)
    if row.verdict is None:  # else the signed version stands until it is amended
        follow(session, row, desk.preliminary)
    reviews.record(
        session, row, action, user, revision=desk.revision, event_urgency=row.event_urgency, **details
    )
    return desk
