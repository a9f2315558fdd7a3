"""Signing, cancelling and amending a report. A job then writes it to the FHIR server, which survives an outage."""

import re
from collections.abc import Iterable
from typing import Any, cast, get_args

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.core.model.analysis import Analysis
from auricle.core.model.events import URGENCIES
from auricle.core.review.edits import AfAnswer, Edit
from auricle.core.review.marks import Mark
from auricle.core.review.overlay import overlay
from auricle.errors import InputError
from auricle.service.analyses import reviews
from auricle.service.analyses.stored_analyses import load_analysis
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.reviews import Review
from auricle.service.jobs import job_queue
from auricle.service.patients import exports
from auricle.service.reviews import editing, results

MAX_TEXT = 2000
_SOUNDS_URGENT = re.compile(r"(?<!not )(?<!non-)(?<!no )\b(urgent(ly)?|critical|emergency)\b", re.IGNORECASE)


def sign(
    session: Session,
    row: StoredAnalysis,
    user: User,
    revision: int,
    *,
    answer: str = "",
    urgency: str = "",
    conclusion: str = "",
    reason: str = "",
) -> Review:
    """Make the findings final, or amend them. After an InputError, roll back.

    Without an `answer` on AF or an `urgency`, those follow from the marks. `reason` is for an amendment.
    """
    if answer not in ("", *get_args(AfAnswer)):
        raise InputError(f"answer: choose one of {', '.join(get_args(AfAnswer))}")
    if urgency not in ("", *URGENCIES):
        raise InputError(f"urgency: choose one of {', '.join(URGENCIES)}")
    words, machine = _text("conclusion", conclusion), load_analysis(session, row)
    reading, earlier = editing.claim(session, row, user, revision), results.versions(session, row)
    edits = results.edits_of(earlier, reading.steps)
    edited = overlay(machine, edits)
    if answer and answer != edited.analysis.status:
        edits.append(Edit(action="conclude", answer=cast(AfAnswer, answer)))
        edited = overlay(machine, edits)
    _check(edited.analysis, urgency, words)
    differs = edited.analysis.is_corrected or urgency not in ("", machine.urgency or "routine")
    review = Review(
        verdict="corrected" if differs else "confirmed",
        conclusion=words,
        urgency=urgency or None,
        edits=results.as_stored(edits),
        status=edited.analysis.status,
        kinds=_tally(edited.marks),
    )
    reading.steps = reading.undone = []
    return _add(session, row, user, machine, review, reason)


def cancel(session: Session, row: StoredAnalysis, user: User, revision: int, note: str) -> Review:
    """Cancel the report, since the recording is not valid. Edits that are not signed are dropped."""
    if not (why := _text("note", note)):
        raise InputError("note: say why the recording is not valid")
    if word := _SOUNDS_URGENT.search(why):
        raise InputError(
            f"note: it says “{word[0]}”, but a cancelled report alerts no one. "
            "Sign what the recording shows, or else say only why it is not valid"
        )
    machine, reading = load_analysis(session, row), editing.claim(session, row, user, revision)
    edits = results.as_stored(results.edits_of(results.versions(session, row)))
    reading.steps = reading.undone = []
    return _add(session, row, user, machine, Review(verdict="invalid", note=why, edits=edits), why)


def confirm_or_reject(session: Session, row: StoredAnalysis, user: User, verdict: str, note: str) -> Review:
    """Sign as the first release's form does: all or nothing, of a result that no one has edited or signed."""
    if verdict not in ("confirmed", "rejected"):
        raise InputError("verdict: confirm or reject the result")
    if not (remark := _text("note", note)) and verdict == "rejected":
        raise InputError("note: say why you reject the result")
    if row.verdict:
        raise editing.Conflict(f"this result has already been {row.verdict}")
    editing.claim(session, row, user, revision=0)
    return _add(session, row, user, load_analysis(session, row), Review(verdict=verdict, note=remark), "")


def signed_before(session: Session, row: StoredAnalysis) -> StoredAnalysis | None:
    """The last signed result that this one replaced, when its ECG changed. Never one of another patient."""
    if row.reference is None:
        return None
    same = select(StoredAnalysis).filter_by(server=row.server, reference=row.reference, patient=row.patient)
    signed = same.where(StoredAnalysis.id < row.id, StoredAnalysis.verdict.is_not(None))
    return session.scalar(signed.order_by(StoredAnalysis.id.desc()).limit(1))


def _check(analysis: Analysis, urgency: str, conclusion: str | None) -> None:
    graded = analysis.urgency or "routine"
    if analysis.status == "error":
        raise InputError(
            "answer: the check for AF failed, so say whether you see AF, or that you cannot tell"
        )
    if not conclusion and urgency not in ("", graded):
        raise InputError(f"conclusion: say what makes this report {urgency}")
    if not urgency and graded == "routine" and (word := _SOUNDS_URGENT.search(conclusion or "")):
        raise InputError(
            f"urgency: your conclusion says “{word[0]}”, but no finding is urgent. Choose the urgency"
        )


def _add(
    session: Session, row: StoredAnalysis, user: User, machine: Analysis, review: Review, reason: str
) -> Review:
    review.version = 1
    if last := reviews.review_of(session, row):
        before = results.as_signed(session, row, machine)
        review.version, review.reason, last.amended_at = last.version + 1, _text("reason", reason), now()
        if not review.reason:
            raise InputError("reason: say why you amend the signed report")
    review.analysis_id, review.user_name, review.full_name = row.id, user.name, user.full_name or user.name
    review.practitioner = user.fhir_user  # who has one sees only that server's results
    session.add(review)
    analysis = results.as_signed(session, row, machine)
    if last:
        review.changes_findings = _substance(before) != _substance(analysis)
        if not review.changes_findings and (last.conclusion, last.note) == (review.conclusion, review.note):
            raise InputError("nothing differs from the signed report, so there is nothing to amend")
    row.verdict = "confirmed" if analysis.is_final else "rejected"
    editing.follow(session, row, analysis)
    job_queue.queue_review(session, row, user.name)
    exports.queue_if_allowed(session, row)
    reviews.record(
        session,
        row,
        "review.amended" if last else f"review.{review.verdict}",
        user,
        full_name=review.full_name,
        practitioner=review.practitioner,
        verdict=review.verdict,
        version=review.version,
        category=row.category,
        event_urgency=row.event_urgency,
        **{
            f"{name}_sha256": editing.digest(getattr(review, name))
            for name in ("conclusion", "note", "reason", "edits")
        },
    )
    return review


def _substance(analysis: Analysis) -> tuple[object, ...]:
    grades = [(event.urgency, event.doubtful) for event in analysis.events]
    unread = analysis.beats.unanalysable if analysis.beats else ()
    return analysis.is_final, analysis.findings, analysis.urgency, grades, unread


def _tally(marks: Iterable[Mark]) -> dict[str, Any]:
    """As `Review.kinds`."""
    counts: dict[str, list[int]] = {}
    for mark in marks:
        found = None if mark.id.startswith("added-") else (mark.proposed or mark).kind
        if found:
            counts.setdefault(found, [0, 0, 0])[0] += 1
        if mark.stands:
            counts.setdefault(mark.kind, [0, 0, 0])[1 if mark.kind == found else 2] += 1
    return counts


def _text(name: str, text: str) -> str | None:
    text = "".join(
        c for c in text.replace("\r\n", "\n") if c.isprintable() or c in "\n\t\u00a0\u200c\u200d"
    ).strip()
    if len(text) > MAX_TEXT:
        raise InputError(f"{name}: use at most {MAX_TEXT:,} characters")
    return text or None
