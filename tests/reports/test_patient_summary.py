from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from auricle.core.model.beats import Beats
from auricle.core.model.events import STANDARD_KINDS
from auricle.core.model.recording import Patient
from auricle.core.model.spans import Span
from auricle.reports.content import wording
from auricle.reports.content.header import Header
from auricle.reports.content.patient_summary import patient_summary
from auricle.reports.render.html import to_html
from auricle.reports.render.pdf import to_pdf
from tests.support.analyses import (
    CHECKED,
    analysis_of,
    as_signed,
    event,
    strip,
    with_chart,
    with_events,
    with_forecast,
)
from tests.support.console import text_of
from tests.support.reports import pages

SINUS, AF = strip("sinus", 60)[0], strip("af", 60)[0]
STOPPED = replace(SINUS, reason="it broke", detection=None, hrv=None)
RESULTS = [
    SINUS,
    AF,
    with_forecast(SINUS),
    replace(STOPPED, status="inconclusive"),
    replace(STOPPED, status="error"),
]
REASSURANCES = [
    "Not because of this",
    "ordinary appointment",
    "few days",
    "does not mean that",
    "Only if",
    "unless exercise",
]


def read(analysis, verdict=None):
    return text_of(to_html(patient_summary(as_signed(analysis, verdict=verdict) if verdict else analysis)))


@pytest.mark.parametrize(("urgency", "when"), [("critical", "now"), ("urgent", "today")])
def test_nothing_reassures_over_a_finding_that_cannot_wait(urgency, when):
    for analysis, kind, verdict in product(
        RESULTS, [*STANDARD_KINDS, "a-new-kind"], [None, "confirmed", "rejected"]
    ):
        said = read(with_events(analysis, event(kind, urgency)), verdict)
        assert [words for words in REASSURANCES if words in said] == []
        assert (
            f"contact it {when}" if verdict == "rejected" else f"Yes, {when}, even if you feel well"
        ) in said


def test_fast_af_is_for_today():
    said = read(with_events(analysis_of(Beats.from_times(np.arange(200) / 3), [Span(0, 66)])))
    assert "Yes, today" in said and "fast: about 180" in said


@pytest.mark.parametrize(
    ("seen", "found", "doctor"),
    [
        (event("flutter", "routine"), "signs of atrial flutter", "within the next few days"),
        (event("ventricular-tachycardia", "routine"), "a run of fast beats", "within the next few days"),
        (event("pause", "routine", length_s=2.6), "a pause of about 3 seconds", "ordinary appointment"),
        (event("pause", "urgent", doubtful=True), "A poor signal can look the same", "Yes, today"),
        (event("paced", "routine"), "pacemaker", "Not because of this result"),
    ],
)
def test_an_event_is_told_in_plain_words(seen, found, doctor):
    said = read(with_events(SINUS, seen))
    assert found in said and doctor in said


@pytest.mark.parametrize("annotators", [(), (CHECKED, replace(CHECKED, outcome="failed", reason="it broke"))])
def test_a_recording_that_was_not_checked_is_not_cleared(annotators):
    said = read(with_events(SINUS, annotators=annotators))
    assert "was not checked for all heart rhythm problems" in said
    assert "Not because of this result" not in said


def test_no_one_is_cleared_of_af_beneath_a_pacemaker():
    paced = with_events(SINUS, event("paced", "routine"))
    assert "A pacemaker can hide AF" in read(paced)
    assert "AF can be missed in the" in wording.conclusion(paced)
    assert "paced" not in wording.conclusion(with_events(SINUS))


def test_many_extra_beats_are_a_reason_for_an_appointment():
    beats = Beats(times_s=np.arange(60.0), duration_s=60, lead="II", types="NNV" * 20)
    said = read(with_events(analysis_of(beats)))
    assert "many extra beats" in said and "ordinary appointment" in said


def test_advice_is_conditional_until_signed_and_never_the_clinicians_words():
    analysis = with_chart(with_events(AF))
    assert "If the result is confirmed, ask your doctor whether you need a medicine" in read(analysis)
    assert "If the result is confirmed" not in read(analysis, "confirmed")
    assert "medicine that prevents" not in read(analysis, "rejected")
    assert "anticoagulation" not in read(analysis)


def test_known_af_without_protection_is_a_reason_to_see_a_doctor_though_none_was_seen():
    said = read(with_chart(with_events(SINUS), known_af=True))
    assert "already lists AF" in said and "Not because of this result" not in said


def test_the_fullest_summary_is_one_page():
    events = [
        event(kind, "critical" if n else "urgent", doubtful=True) for n, kind in enumerate(STANDARD_KINDS)
    ]
    analysis = with_chart(with_events(strip(ratio=2)[0], *events), known_af=True)
    header = Header(patient_name="Ёлкина Анна-Мария", patient_id="Patient/" + "x" * 36)
    assert len(pages(to_pdf(patient_summary(replace(analysis, patient=Patient(age_years=16)), header)))) == 1
