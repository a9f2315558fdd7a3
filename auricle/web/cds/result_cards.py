"""A stored result, a patient's unfinished jobs and their outdated reports, as cards."""

from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.core.model.advice import Advice
from auricle.core.model.analysis import Analysis
from auricle.reports.content import wording
from auricle.reports.content.clock import Clock, when
from auricle.service.analyses import alerts
from auricle.service.analyses.reviews import recorded_on
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.ehr import write_notices
from auricle.service.retention import erased
from auricle.web.cds.cards import RESULT_REASONS, Card, Indicator, card_id, fitted

_LISTED_JOBS = 5
_RESTRICTED = "A reason is needed to open it. This does not mean that it is normal."


@dataclass(frozen=True)
class Result:
    row: StoredAnalysis
    analysis: Analysis  # with its advice as of now
    stale_since: datetime | None  # when the chart was last read, if it could not be read just now

    @property
    def chart_age(self) -> str | None:
        if self.stale_since:
            return (
                "The chart could not be read just now. This goes by the chart of "
                f"{when(self.stale_since)}, without any drug or diagnosis added since."
            )
        return wording.chart_read(self.analysis.chart) if self.analysis.chart else None

    @property
    def recording(self) -> str:
        """Such as "ECG of 2025-03-04"."""
        began = Clock.of(self.analysis.started_at, recorded_on(self.row)).began
        day = f"of {began[:10]}" if began else f"analysed on {when(self.row.created_at)[:10]}"
        return f"{'ECG' if self.analysis.has_waveform else 'Recording'} {day}"

    @property
    def review(self) -> str:
        """In a few words, such as "not yet reviewed" or "corrected"."""
        if (signature := self.analysis.signature) is None:
            return self.row.verdict or (
                "edited, not yet signed" if self.analysis.is_corrected else "not yet reviewed"
            )
        if signature.verdict == "invalid":
            return "cancelled"
        return "amended" if signature.earlier and signature.is_final else signature.verdict

    @property
    def found(self) -> Analysis:
        """What was found, even where the report is cancelled, and so states nothing."""
        return (
            replace(self.analysis, signature=None) if wording.is_cancelled(self.analysis) else self.analysis
        )

    def says(self, advice: Advice) -> bool:
        """Whether the result's own card holds this advice. A card more would only tire the reader."""
        waits_for_signature = advice.code == "new-af" and self.row.verdict is None
        return waits_for_signature or advice.code in ("urgent-review", "confirm-on-ecg")


def result_card(result: Result, tally: str | None) -> Card:
    row, analysis, indicator = result.row, result.analysis, _indicator(result)
    paragraphs = _paragraphs(result) if not row.restricted else [_RESTRICTED]
    # An override must not quiet findings that its clinician never saw.
    is_changed = analysis.is_corrected or (analysis.signature and analysis.signature.earlier)
    changes = [analysis.findings, analysis.signature and analysis.signature.version] if is_changed else []
    return Card(
        uuid=card_id(row.server, row.id, row.result_sha256, row.verdict, indicator, *changes),
        summary=_summary(result),
        indicator=indicator,
        paragraphs=[*paragraphs, tally, wording.disclaimer(analysis)],
        override_reasons=RESULT_REASONS if indicator == "warning" else (),
        insists=indicator == "critical",
        analysis_id=row.id,
    )


def _paragraphs(result: Result) -> list[str | None]:
    row, analysis = result.row, result.analysis
    paragraphs: list[str | None] = []
    if words := wording.own_words(analysis):
        paragraphs.append(f"The clinician's conclusion: {words}")
    if row.verdict != "rejected" or alerts.is_open(row):
        paragraphs += _findings(result)
    if row.state != "current":
        paragraphs.append("The recording has changed since, and a later analysis has replaced this one.")
    if row.acknowledged_at:
        paragraphs.append(f"Acknowledged by {row.acknowledged_by} on {when(row.acknowledged_at)}.")
    if signature := analysis.signature:
        paragraphs.append(wording.signature_line(analysis))
        paragraphs.append(f"Note: {signature.note}" if signature.note and not signature.is_final else None)
    elif analysis.is_corrected:
        paragraphs.append("A reader has edited these findings, which reach the report once they are signed.")
    return [*paragraphs, None if row.verdict == "rejected" else wording.history(analysis)]


def _indicator(result: Result) -> Indicator:
    row = result.row
    if alerts.is_open(row):
        return "critical"
    found = row.status == "af" or row.af_on_ecg or result.analysis.urgency in ("critical", "urgent")
    return "warning" if found and row.verdict != "rejected" else "info"


def _summary(result: Result) -> str:
    """An EHR may show it alone, so it leads with the urgency and counts the warnings."""
    row, analysis = result.row, result.found
    finding, is_alert = wording.leading_finding(analysis), alerts.is_open(row)
    is_over = row.verdict == "rejected" and not is_alert
    is_pressing = analysis.urgency in ("critical", "urgent") and not is_over
    opening = f"{wording.urgency_label(analysis.urgency)}. " if is_pressing else ""
    if row.restricted:
        return f"{opening}{result.recording}: restricted result, open it in Auricle"
    if is_over and result.review == "cancelled":
        return f"{result.recording}: a clinician cancelled the report, as the recording is not valid"
    if is_over:
        return f'{result.recording}: a clinician rejected the result "{finding}"'
    clauses = [_af_verdict(analysis)]
    if wording.alert(analysis):
        clauses.insert(0, wording.mid_sentence(finding))
    return fitted(
        f"{opening}{result.recording}: {clauses[0]}",
        "not yet acknowledged" if is_alert else None,
        *clauses[1:],
        "since replaced" if row.state != "current" else result.review,
        wording.count(len(analysis.warnings), "warning") if analysis.warnings else None,
    )


def _af_verdict(analysis: Analysis) -> str:
    verdict = wording.mid_sentence(wording.af_headline(analysis))
    probability = analysis.detection and analysis.detection.probability
    if analysis.status == "af" and probability and not wording.is_readers(analysis):
        return f"{verdict} (probability {wording.chance(probability)})"
    return f"{verdict}, consider longer monitoring" if wording.needs_monitoring(analysis) else verdict


def _findings(result: Result) -> list[str | None]:
    analysis, alert = result.found, wording.alert(result.found)
    is_settled = result.row.verdict == "confirmed" and result.row.af_on_ecg  # with nothing left to confirm
    return [
        alert and f"{alert[0]}. {alert[1]}",
        f"{wording.af_headline(analysis)}. {wording.observed(analysis)}",
        None if wording.is_readers(analysis) else wording.certainty(analysis),
        wording.forecast(analysis) if wording.needs_monitoring(analysis) else None,
        None if alert else wording.events_seen(analysis),
        None if is_settled else wording.later_steps(analysis),
        wording.chart_conclusion(replace(analysis, advice=tuple(filter(result.says, analysis.advice)))),
        result.chart_age,
        *(f"Warning: {warning}" for warning in wording.warnings(analysis)),
    ]


def job_cards(session: Session, server: str, patient: str) -> list[Card]:
    columns = select(Job.id, Job.kind, Job.state, Job.reference, Job.reason)
    jobs = session.execute(columns.where(Job.server == server, Job.patient == patient, Job.state != "done"))
    latest = {job.reference: job for job in sorted(jobs, key=lambda job: job.id) if job.kind == "observation"}
    failed = [job for job in latest.values() if job.state == "failed"]
    running = [job for job in latest.values() if job.state != "failed"]
    cards = []
    if failed:
        causes = [f"{job.reference}: {wording.sentence(job.reason or 'no reason')}" for job in failed]
        caution = "This does not exclude atrial fibrillation. Have a clinician read the recording."
        cards.append(
            Card(
                uuid=card_id(server, patient, "failed", *(job.id for job in failed)),
                summary=f"Analysis failed for {wording.count(len(failed), 'ECG')} of this patient",
                indicator="warning",
                paragraphs=[*causes[-_LISTED_JOBS:], caution],
                override_reasons=RESULT_REASONS,
                job_id=failed[-1].id,
            )
        )
    if running:
        cards.append(
            Card(
                uuid=card_id(server, patient, "running", running[-1].id),
                summary=f"Analysis still running for {wording.count(len(running), 'ECG')} of this patient",
                indicator="info",
                paragraphs=["The result is not in yet. Open the chart again shortly."],
                job_id=running[-1].id,
            )
        )
    return cards


def erasure_cards(session: Session, server: str, patient: str) -> list[Card]:
    """For a patient who is erased. Without a card, a new ECG would pass for one with nothing to report."""
    if not (skipped := session.scalars(erased.skipped_jobs(server=server, patient=patient)).all()):
        return []
    return [
        Card(
            uuid=card_id(server, "skipped", *sorted(skipped)),
            summary=f"Auricle did not analyse {wording.count(len(skipped), 'new ECG')} of this patient",
            indicator="warning",
            paragraphs=[
                "Their data in Auricle was erased, so none of their ECGs is checked, not even for a dangerous "
                "rhythm. Have a clinician read each one."
            ],
        )
    ]


def stale_report_cards(session: Session, server: str, patient: str) -> list[Card]:
    return [
        Card(
            uuid=card_id(server, patient, "stale", notice.reference, notice.message),
            summary="An Auricle ECG report in this chart is out of date: do not rely on it",
            indicator="warning",
            paragraphs=[notice.message],
            insists=True,  # the next reader of that report must be told too
        )
        for notice in write_notices.stale_charts(session, server, patient)
    ]
