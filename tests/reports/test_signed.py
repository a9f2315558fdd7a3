import json
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from auricle.core.model.advice import Advice
from auricle.core.model.analysis import Step
from auricle.core.model.beats import Beats
from auricle.core.model.signature import Signature
from auricle.core.model.spans import Span
from auricle.core.review.edits import Edit
from auricle.core.review.overlay import overlay, signed
from auricle.fhir.write.observations.advice import advice_results
from auricle.fhir.write.observations.events import event_results
from auricle.reports.content import wording
from auricle.reports.content.clinical_report import clinical_report
from auricle.reports.content.header import ANONYMOUS
from auricle.reports.content.patient_summary import patient_summary
from auricle.reports.render.json import render_json
from tests.support.analyses import analysis_of, event, strip, with_chart, with_events, with_forecast
from tests.support.reports import in_every_format

POSSIBLE = with_events(strip(ratio=10)[0])
SINUS = with_events(strip("sinus")[0])
WORDS = "Paroxysmal AF, <b>new</b>"


def signature(verdict="confirmed", **fields):
    return Signature(clinician="Dr A", at=datetime(2026, 3, 2, 14, 5, tzinfo=UTC), verdict=verdict, **fields)


def test_a_confirmed_report_is_the_clinicians_and_the_probability_is_history():
    warned = replace(
        POSSIBLE, warnings=("The mean rate is 125 a minute. Have a clinician read this recording.",)
    )
    analysis = signed(warned, signature(conclusion=WORDS))
    assert wording.conclusion(analysis).startswith(f"{WORDS}. Atrial fibrillation. 1 episode")
    for said in in_every_format(analysis, pdf=True):
        assert said.index(WORDS) < said.index("Before review, the automated probability of AF was 35%")
        assert "Final report, signed by Dr A on 2026-03-02 14:05 UTC." in said
        for doubt in (
            "possible atrial",
            "to confirm",
            "must review",
            "have a clin",
            "probability that",
            "preliminary",
        ):
            assert doubt not in said.lower()
    result = json.loads(render_json(analysis))
    assert (result["signature"]["conclusion"], result["automated"]["category"]) == (WORDS, "af-possible")


def test_a_corrected_and_amended_report_says_so():
    first = signature("corrected")
    read = replace(SINUS, original=with_events(POSSIBLE, event()))
    assert wording.report_status(signed(read, first)) == "Final, corrected"
    analysis = signed(read, signature("corrected", earlier=first, reason="a slip"))
    assert wording.conclusion(analysis).startswith("No atrial fibrillation seen.")
    said = wording.conclusion(analysis)
    assert "Amended report, version 2" in said and "Reason: a slip. The clinician corrected" in said
    assert "had been: pause of 7.2 s (critical); possible atrial fibrillation, in 1 episode." in said


@pytest.mark.parametrize("verdict", ["invalid", "rejected"])
def test_a_cancelled_report_states_no_finding(verdict):
    analysis = signed(with_events(POSSIBLE, event()), signature(verdict, note="Another patient's"))
    assert wording.lead_line(analysis).startswith("Cancelled: ")
    for said in in_every_format(analysis, pdf=True):
        assert "Another patient's." in said and "Cancelled by Dr A" in said
        assert "Critical" not in said and "review this" not in said and "20 s analysed" not in said


def test_an_urgency_that_only_the_clinician_saw_leads_with_their_words():
    analysis = signed(SINUS, signature("corrected", conclusion="Ventricular flutter", urgency="critical"))
    assert wording.lead_line(analysis) == "Critical: Ventricular flutter"
    said = wording.conclusion(analysis)
    assert said.startswith("Critical: Ventricular flutter. A clinician") and "No event" not in said


def test_a_critical_finding_comes_before_the_clinicians_words():
    said = wording.conclusion(signed(with_events(SINUS, event()), signature(conclusion="Sinus arrest")))
    assert said.startswith("Critical: pause of 7.2 s. Sinus arrest. A clinician has confirmed")


@pytest.mark.parametrize(
    ("lost", "said"),
    [
        ([Span(60, 63)], None),
        ([Span(60, 105)], "A stretch of 45 s from 09:31:00 could not be analysed, and may hide AF."),
        (
            [Span(t, t + 5) for t in range(10, 290, 20)],
            "14 stretches, 1 min 10 s in all, could not be analysed",
        ),
    ],
)
def test_lost_signal_that_may_hide_af_is_in_the_conclusion(lost, said):
    conclusion = wording.conclusion(analysis_of(Beats.from_times(np.arange(301), unanalysable=lost)))
    assert said in conclusion if said else "may hide" not in conclusion


def test_an_episode_with_lost_signal_has_one_length():
    beats = Beats.from_times(np.arange(301), unanalysable=[Span(60, 80)])
    analysis = with_events(analysis_of(beats, [Span(0, 200)]))
    for said in in_every_format(analysis)[:2]:
        assert "1 episode of 3 min 20 s, including 20 s of lost signal" in said
        assert said.count("3 min 20 s") >= 2 and "of 3 min:" not in said
    assert "uneven for 3 min 20 s" in str(
        patient_summary(replace(analysis, detection=replace(analysis.detection, burden=180 / 280)))
    )


def test_the_ehr_has_the_reports_clock_and_is_not_asked_to_review_what_is_signed():
    review = Advice(code="urgent-review", summary="Review the recording now.", source="A rule")
    paused = replace(with_events(SINUS, event()), advice=(review,))
    assert "The worst: Pause of 7.2 s, from 09:30:05." in str(list(event_results(paused)))
    assert list(advice_results(paused)) and not list(advice_results(signed(paused, signature())))


def test_the_patient_is_told_of_signed_af_without_a_doubt():
    summary = patient_summary(signed(POSSIBLE, signature()))
    assert summary.verdict.headline == "Your recording shows atrial fibrillation (AF)"


def test_a_report_dates_a_chart_that_is_older_than_its_signature():
    charted = with_chart(POSSIBLE)
    for day, name in [("2026-02-01", "Chart of 2026-02-01:"), ("2026-03-02", "Chart:")]:
        analysis = replace(charted, chart=replace(charted.chart, read_on=day))
        assert name in wording.conclusion(signed(analysis, signature()))


def test_no_one_is_monitored_for_af_that_is_known():
    raised = with_forecast(SINUS)
    assert "longer monitoring" in wording.advice(raised)
    assert "longer monitoring" not in wording.advice(with_chart(raised, known_af=True))


def test_rejected_af_is_not_said_to_have_been_found():
    declined = Step(kind="forecaster", plugin="forecaster", outcome="declined", reason="AF was found")
    read = overlay(replace(POSSIBLE, steps=(declined,)), [Edit(action="reject", ids=("af-0",))]).analysis
    assert "AF was found" not in wording.left_out(read)


def test_the_alert_leaves_the_times_of_other_events_to_their_strips():
    analysis = with_events(SINUS, event(), event("bradycardia", "urgent", 12, 6, rate_bpm=30))
    assert "6.0 s at 30 a minute (urgent), from 09:30:12" in wording.conclusion(analysis)
    assert "6.0 s at 30 a minute (urgent)." in clinical_report(analysis, None, ANONYMOUS).alert.text


def test_a_clinicians_doubt_is_not_blamed_on_the_recording():
    read = overlay(POSSIBLE, [Edit(action="conclude", answer="inconclusive")]).analysis
    said = str(patient_summary(signed(read, signature("corrected"))))
    assert "A clinician could not tell" in said and "Ask your clinic" in said and "Sit still" not in said
