"""The clinician's report: anything dangerous, the answer on AF, a summary that fills page 1, and the detail."""

from dataclasses import replace

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Recording
from auricle.reports.content import details, summary_page, wording
from auricle.reports.content.chart_sections import CHART, advice_blocks, chart_blocks
from auricle.reports.content.clock import Clock
from auricle.reports.content.document import Document, Section, Verdict, paragraph, section
from auricle.reports.content.event_strips import af_moments, strip_span
from auricle.reports.content.header import Header
from auricle.reports.content.wording.events import has_flutter

_MOST_MOMENTS = 3


def clinical_report(
    analysis: Analysis, recording: Recording | None, header: Header, with_summary: bool = True
) -> Document:
    """Lay out the report. Without the recording it has no ECG strips; a screen needs no summary."""
    ecg = recording if recording and recording.leads else None
    is_holter = analysis.has_waveform and (analysis.duration_s or 0) >= summary_page.LONG_S
    facts = identity(analysis, header)
    blank = Document(
        title="Holter report"
        if is_holter
        else "ECG report"
        if analysis.has_waveform
        else "Heart rhythm report",
        subject=header.subject or facts[0][1],
        status=wording.report_status(analysis),
        facts=[fact for fact in facts if fact[0] != "Status"],
        footer=wording.disclaimer(analysis),
    )
    if wording.is_cancelled(analysis):
        cancelled = Verdict("inconclusive", *wording.cancellation(analysis))
        return replace(blank, verdict=cancelled, sections=summary_page.signature(analysis))
    alert = _alert(analysis)
    document = replace(blank, alert=alert, warnings=wording.warnings(analysis))
    if not with_summary:
        posterior = (
            None if wording.is_readers(analysis) else analysis.detection and analysis.detection.posterior
        )
        briefly = f"Probability of AF: {wording.probability(posterior)}." if posterior else None
        verdict = _af_verdict(analysis, alert, briefly, wording.chart_conclusion(analysis))
        return replace(document, verdict=verdict, sections=_on_screen(analysis))
    words = wording.own_words(analysis)
    certainty = None if wording.is_readers(analysis) else wording.certainty(analysis)
    return replace(
        document,
        conclusion=Verdict("routine", "Clinician's conclusion", words) if words else None,
        verdict=_af_verdict(analysis, alert, certainty),
        summary=summary_page.summary(analysis, ecg),
        sections=[
            *details.findings(analysis, ecg, after_summary=True),
            *section("Reasons for the advice", *advice_blocks(analysis)),
            *section(CHART, *chart_blocks(analysis)),
            *details.measures(analysis),
            *details.provenance(analysis, header.patient_id),
        ],
    )


def identity(analysis: Analysis, header: Header) -> list[tuple[str, str]]:
    """Whose recording it is, and when it was made. Only without a patient does its source stand for one."""
    age = analysis.patient.age_years
    person = [None if age is None else wording.count(int(age), "year"), analysis.patient.sex]
    patient = header.patient_name or header.patient_id or (analysis.chart and analysis.chart.patient)
    # A name alone does not tell two patients apart.
    is_ambiguous = header.patient_name and not header.record_number
    clock = Clock.of(analysis.started_at, header.recorded_on)
    facts = {
        "Patient": header.patient if is_ambiguous else patient,
        "Source": None if patient else analysis.source,
        "Record number": header.record_number,
        "Born": header.birth_date,
        "Age and sex": ", ".join(filter(None, person)) or "unknown",
        "Recorded": clock.began,
        # 14:28:20 would pass for a time of day.
        "Times": "from the start, not by the clock"
        if not clock.start and (analysis.duration_s or 0) > 3600
        else None,
        "Length": _length(analysis),
        "Status": wording.signature_line(analysis),
    }
    return [(label, value) for label, value in facts.items() if value]


def telling_moments(analysis: Analysis, most: int = _MOST_MOMENTS) -> list[tuple[str, float]]:
    """What a clinician would look at first, and the time from which to show it."""
    events = [(f"{wording.event_name(e)}.", strip_span(e).start_s) for e in wording.worst_events(analysis)]
    af = af_moments(analysis, most)
    return [*events, *af][:most] if wording.alert(analysis) else [*af, *events][:most]


def _on_screen(analysis: Analysis) -> list[Section]:
    return [
        *section("Advice", paragraph(wording.next_step(analysis), "strong"), *advice_blocks(analysis)),
        *section("The automated result", paragraph(wording.history(analysis))),
        *details.findings(analysis, None, after_summary=False),
        *section(CHART, *chart_blocks(analysis)),
        *details.measures(analysis),
        *details.provenance(analysis, None),
    ]


def _length(analysis: Analysis) -> str | None:
    if not analysis.duration_s:
        return None
    length, beats = wording.duration(analysis.duration_s), analysis.beats
    if (days := analysis.duration_s / 86_400) >= 2:
        length += f" ({days:.3g} days)"
    if beats is None or not beats.unanalysable:
        return length
    return f"{length}, {wording.percent(beats.analysable_s / beats.duration_s)} analysable"


def _alert(analysis: Analysis) -> Verdict | None:
    if (said := wording.alert(analysis, with_times=False)) is None:
        return None
    if analysis.urgency == "routine" and has_flutter(analysis):
        return Verdict("af-possible", *said)
    return Verdict(analysis.urgency or "af-possible", *said)


def _af_verdict(
    analysis: Analysis, alert: Verdict | None, certainty: str | None = None, advice: str = ""
) -> Verdict:
    # Green would say that all is well.
    may_hide = wording.hidden_af(analysis) or wording.under_pacing(analysis)
    clear = analysis.urgency == "routine" and not (alert or analysis.advice or may_hide)
    tone = "inconclusive" if analysis.category == "no-af" and not clear else analysis.category
    text = [wording.observed(analysis), certainty, "" if alert else wording.events_seen(analysis), advice]
    return Verdict(tone, wording.af_headline(analysis), " ".join(filter(None, text)))
