"""Which of a patient's results, and what advice, a clinician sees on opening the chart."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, get_args

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.service.analyses import alerts
from auricle.service.analyses.reviews import recorded_on
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.ehr import charts
from auricle.service.reviews.results import standing
from auricle.web.cds.advice_cards import advice_cards
from auricle.web.cds.cards import Card, Indicator
from auricle.web.cds.result_cards import Result, job_cards, result_card, stale_report_cards

_MOST_ALERTS = 3
_COLUMNS = (
    *("id", "state", "reference", "status", "verdict", "af_on_ecg", "urgency", "event_urgency"),
    *("acknowledged_at", "recorded_at", "created_at", "fhir_source", "restricted"),
)
_OUTCOMES = {
    "af": "with AF",
    "no-af": "with no AF seen",
    "inconclusive": "inconclusive",
    "error": "not analysed for AF",
    "rejected": "cancelled by a clinician",
    "restricted": "restricted",
}


def cards_for(session: Session, server: str, patient: str) -> list[Card]:
    """Most urgent first. A later clear recording hides neither AF nor a dangerous event."""
    # The state is tested here and not in SQL, where it would draw SQLite to the worklist's index.
    query = select(*(getattr(StoredAnalysis, name) for name in _COLUMNS))
    rows = list(session.execute(query.filter_by(patient=patient, server=server)))
    rows.sort(key=lambda row: (_taken(row), row.id), reverse=True)
    cards = [
        *_of_results(session, server, patient, rows),
        *stale_report_cards(session, server, patient),
        *job_cards(session, server, patient),
    ]
    return sorted(cards, key=lambda card: get_args(Indicator).index(card.indicator))


def _of_results(session: Session, server: str, patient: str, rows: Sequence[Any]) -> list[Card]:
    current = [row for row in rows if row.state == "current"]
    if not current:
        return []  # and the chart of someone with no result is none of Auricle's business
    # A replaced result still calls for acknowledgement, unless its recording was withdrawn or is another patient's.
    theirs = {row.reference for row in current}
    critical = [
        row for row in rows if alerts.is_open(row) and row.state != "retracted" and row.reference in theirs
    ]
    valid = [row for row in current if row.verdict != "rejected"]
    urgent = [row for row in valid if row.event_urgency in ("critical", "urgent") and row not in critical]
    with_af = [row for row in valid if row.status == "af" or row.af_on_ecg]
    with_af.sort(key=lambda row: (not row.af_on_ecg, row.verdict != "confirmed", row.urgency))
    # Advice would tell what a restricted result says.
    open_af = [row for row in with_af if not row.restricted][:1]

    old_chart = None if charts.refresh(server, patient) else charts.stored(session, server, patient)
    results = {}
    for number in dict.fromkeys(
        row.id for row in (*critical[:_MOST_ALERTS], *urgent[:1], *with_af[:1], *open_af, current[0])
    ):
        row = session.get_one(StoredAnalysis, number)
        analysis = charts.advised(session, row, standing(session, row))
        results[number] = Result(row, analysis, old_chart.read_at if old_chart else None)
    tally = _tally(current, len(critical))
    return [
        *(result_card(result, tally) for result in results.values()),
        *advice_cards(
            results[open_af[0].id] if open_af else None,
            None if current[0].restricted else results[current[0].id],
        ),
    ]


def _taken(row: Any) -> str:
    """Sorts as text, since a source may give only a day or a year."""
    return str(row.recorded_at or recorded_on(row) or row.created_at)


def _tally(rows: Sequence[Any], critical: int) -> str | None:
    """An inconclusive or rejected result is not one without AF."""
    counts = Counter(map(_outcome, rows))
    parts = [f"{counts[outcome]} {said}" for outcome, said in _OUTCOMES.items() if counts[outcome]]
    waiting = f" {critical} critical results wait to be acknowledged." if critical > 1 else ""
    return f"This patient's {len(rows)} results: {', '.join(parts)}.{waiting}" if len(rows) > 1 else None


def _outcome(row: Any) -> str:
    return "restricted" if row.restricted else "rejected" if row.verdict == "rejected" else str(row.status)
