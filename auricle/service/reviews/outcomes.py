"""What the machine said of each result beside what a clinician signed, for learning from the two."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Row, and_, case, func, select
from sqlalchemy.orm import Session

from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.reviews import Reading, Review
from auricle.service.reviews.results import machine_column

CONCLUSIVE = ("af", "no-af")
Outcome = Row[*tuple[Any, ...]]

_OWN = ("id", "server", "patient", "age_years", "sex", "known_af", "prior_by_hand", "created_at")


def outcomes(session: Session, *conditions: ColumnElement[bool]) -> Sequence[Outcome]:
    """Oldest first. `status` and `probability` are the machine's; `verdict`, `answer` and `kinds` the signature's.

    `answer` is None where the report is unsigned or cancelled.
    """
    status = machine_column("status")
    # The first release's reviews hold no answer of their own.
    answer = case(
        (Review.verdict.in_(["confirmed", "corrected"]), func.coalesce(Review.status, status.element))
    )
    query = select(
        *(getattr(StoredAnalysis, name) for name in _OWN),
        status,
        machine_column("probability"),
        Review.verdict,
        Review.kinds,
        answer.label("answer"),
    )
    standing = and_(Review.analysis_id == StoredAnalysis.id, Review.amended_at.is_(None))
    query = query.select_from(StoredAnalysis).outerjoin(Reading).outerjoin(Review, standing)
    return session.execute(query.where(*conditions).order_by(StoredAnalysis.id)).all()
