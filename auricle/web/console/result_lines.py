"""What a list says of a result: the clinician's finding once it is signed, and next to nothing while it is withheld."""

from dataclasses import dataclass
from functools import partial
from typing import cast

from auricle.core.model.analysis import Category
from auricle.reports.content import wording
from auricle.service.analyses import reviews, stored_analyses
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.reviews import Reading, Review
from auricle.service.patients import symptoms
from auricle.web.console import access
from auricle.web.database import db

_ENDED = {"superseded": "Replaced", "retracted": "Withdrawn"}
_MOST_WORDS_LENGTH = 70


@dataclass(frozen=True, kw_only=True)
class Line:
    review: str
    withheld: bool = False
    is_void: bool = False  # cancelled, so that it states nothing
    alarming: bool = False  # by the patient's symptoms
    urgency: str | None = None
    event: str = ""
    result: str = "Restricted"
    tone: str = ""  # the class of the result's badge
    words: str = ""  # the start of the clinician's conclusion
    probability: str = ""
    burden: str = ""
    reported: symptoms.Reported | None = None  # with a recording that the patient sent


def line_of(row: StoredAnalysis) -> Line:
    review = reviews.review_of(db(), row) if row.verdict else None
    reported = symptoms.symptoms_of(db(), row)
    line = partial(Line, urgency=row.event_urgency, alarming=bool(reported and reported.alarming))
    if access.is_withheld(row):
        # Its urgency shows, or a critical result could wait unseen.
        state = _ENDED.get(row.state) or ("Signed" if row.verdict else "Waiting")
        return line(review=state, withheld=True)
    state, event = _ENDED.get(row.state) or _review_state(row, review), _event(row)
    if row.verdict == "rejected":
        # "Routine" and "no finding" would read as a normal ECG.
        result = "Not valid" if review and review.verdict == "invalid" else "Rejected"
        return line(
            review=state,
            event=event if row.event_urgency != "routine" else "",
            result=result,
            is_void=True,
            reported=reported,
        )
    words = " ".join(((review and review.conclusion) or "").split())
    words = (
        words
        if len(words) <= _MOST_WORDS_LENGTH
        else f"{words[:_MOST_WORDS_LENGTH].rsplit(' ', 1)[0].rstrip('.,;')}…"
    )
    # Green beside an event would say that all is well.
    misleads = row.category == "no-af" and (
        row.worst_event or row.event_urgency != "routine" or (reported and reported.alarming)
    )
    return line(
        review=state,
        event=event,
        result=_result(row),
        tone=row.category if row.state == "current" and not misleads else "",
        words="" if event and words.casefold().startswith(event.rstrip("…").casefold()) else words,
        probability="" if row.verdict or row.probability is None else wording.chance(row.probability),
        burden=wording.percent(row.burden) if row.burden else "",
        reported=reported,
    )


def _review_state(row: StoredAnalysis, review: Review | None) -> str:
    if row.verdict is None:
        reading = db().get(Reading, row.id)
        return "Edited, not signed" if reading and reading.steps else "Waiting"
    if row.verdict == "rejected":
        return "Cancelled"
    if review and review.version > 1:
        return "Amended"
    return "Signed, corrected" if review and review.verdict == "corrected" else "Signed"


def _result(row: StoredAnalysis) -> str:
    if row.verdict and row.status == "af":  # intervals alone can only suggest it, whoever signs
        return "AF" if row.af_on_ecg else "Suggests AF"
    return wording.CATEGORY_LABELS[cast(Category, row.category)]


def _event(row: StoredAnalysis) -> str:
    """What gives a result its urgency. Where no event does, it is the rate in AF."""
    event = stored_analyses.worst_event(row)
    if event and event.urgency == (row.event_urgency or "routine"):
        return wording.event_name(event)
    return "Rate in AF" if row.event_urgency == "urgent" else ""
