"""Advice as cards, with what the EHR can do about it in one click."""

from auricle.core.model.advice import Advice
from auricle.fhir import codes
from auricle.reports.content import wording
from auricle.reports.content.clock import when
from auricle.service.analyses import anticoagulation
from auricle.web.cds.cards import ADVICE_REASONS, Card, Indicator, Suggestion, card_id, fitted
from auricle.web.cds.result_cards import Result

_AF = ("49436004", "Atrial fibrillation")
_FLUTTER = ("5370000", "Atrial flutter")
_AMBULATORY_ECG = ("164850009", "Ambulatory ECG")


def advice_cards(af: Result | None, latest: Result | None) -> list[Card]:
    """One card for each advice of the patient's firmest AF result, and of their latest result."""
    # An old recording's rate is not today's.
    given = [
        (advice, result)
        for result in filter(None, (af, latest))
        for advice in result.analysis.advice
        if result is latest or advice.code != "review-rate-control"
    ]
    # AF that was already seen needs no more looking for, and goes on the problem list once.
    settled = {"monitor-longer"} if af else set()
    cards = []
    for advice, result in given:
        if advice.code not in settled and not result.says(advice):
            cards.append(_card(advice, result))
            settled |= {advice.code, *(("record-af",) if advice.code == "new-af" else ())}
    return cards


def _card(advice: Advice, result: Result) -> Card:
    row, analysis = result.row, result.analysis
    summary = advice.summary
    if result.stale_since:
        summary = fitted(summary.removesuffix("."), f"by the chart of {when(result.stale_since)[:10]}")
    return Card(
        uuid=card_id(row.server, row.id, row.result_sha256, row.verdict, advice.fingerprint),
        summary=summary,
        indicator=_indicator(advice),
        paragraphs=[
            f"{result.recording}: {wording.leading_finding(analysis)}; {result.review}.",
            *(wording.score_line(score) for score in analysis.scores if score.applies),
            *wording.advice_paragraphs(advice),
            result.chart_age,
            wording.disclaimer(analysis),
        ],
        override_reasons=ADVICE_REASONS,
        suggestion=_suggestion(advice, result),
        analysis_id=row.id,
        advice=advice.code,
    )


def _indicator(advice: Advice) -> Indicator:
    if advice.urgency == "critical":
        return "critical"
    return "warning" if advice.urgency == "urgent" or advice.code in anticoagulation.ADVICE_CODES else "info"


def _suggestion(advice: Advice, result: Result) -> Suggestion | None:
    row = result.row
    subject, reports = {"reference": row.patient}, [{"reference": row.report}] if row.report else []
    if advice.code == "monitor-longer":
        order = {
            "resourceType": "ServiceRequest",
            "status": "draft",
            "intent": "proposal",
            "code": codes.concept(codes.SNOMED, *_AMBULATORY_ECG),
            "subject": subject,
            "reasonCode": [{"text": advice.summary}],
            "reasonReference": reports,
        }
        return Suggestion("Order longer ECG monitoring", order)
    # Only a clinician's signature on an ECG makes a diagnosis.
    if advice.code in ("new-af", "record-af") and row.af_on_ecg and row.verdict == "confirmed":
        code, name = _AF if row.status == "af" else _FLUTTER
        problem = {
            "resourceType": "Condition",
            "clinicalStatus": codes.concept(f"{codes.HL7}/condition-clinical", "active"),
            "verificationStatus": codes.concept(f"{codes.HL7}/condition-ver-status", "confirmed"),
            "category": [codes.concept(f"{codes.HL7}/condition-category", "problem-list-item")],
            "code": codes.concept(codes.SNOMED, code, name),
            "subject": subject,
            "evidence": [{"detail": reports or ([{"reference": row.reference}] if row.reference else [])}],
        }
        return Suggestion(f"Add {name.lower()} to the problem list", problem)
    return None
