import re
import subprocess
import sys
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from auricle.core.model.analysis import Step
from auricle.core.model.beats import Beats
from auricle.core.model.recording import Lead, Recording
from auricle.core.model.signature import Signature
from auricle.core.model.spans import Span
from auricle.core.review.edits import Edit
from auricle.core.review.overlay import overlay, signed
from auricle.reports.content.chart_sections import chart_blocks
from auricle.reports.content.clinical_report import clinical_report
from auricle.reports.content.document import Abreast
from auricle.reports.content.event_strips import steadiest
from auricle.reports.content.header import Header
from auricle.reports.render.html import render_html
from auricle.reports.render.pdf import render_pdf
from tests.support.analyses import PRIOR, analysis_of, event, holter, strip, with_chart, with_events
from tests.support.reports import in_every_format, pages

HEADER = Header(
    patient_name="Ana Test", patient_id="Patient/7", record_number="A-12", birth_date="1953-06-14"
)
SIGNATURE = Signature(clinician="Dr A", at=datetime(2026, 3, 2, 14, 5, tzinfo=UTC), verdict="corrected")
# Three hours at 60 a minute, with spikes for beats.
BEATS = Beats(times_s=np.arange(10_800.0), duration_s=10_800, lead="II", types="NNNV" * 2700)
ECG = Recording(
    leads=(Lead(name="II", fs_hz=50, samples=np.resize([1.0, *[0] * 49], 540_000), in_millivolts=True),)
)
EPISODES = [Span(600, 900), Span(7199.6, 9000)]
VT = event("ventricular-tachycardia", "urgent", 30, 4, beats=12, rate_bpm=180)
HOLTER = with_chart(with_events(analysis_of(BEATS, EPISODES), event(start_s=3000), VT))
HOLTER = replace(HOLTER, detection=replace(HOLTER.detection, confidences=(0.61, 0.97)))


def cards(analysis, recording):
    (findings,) = (s for s in clinical_report(analysis, recording, HEADER).summary if s.title == "Findings")
    return [card for row in findings.blocks if isinstance(row, Abreast) for (card,) in row.columns]


def test_page_one_of_a_holter_stands_alone():
    first, *rest = pages(render_pdf(HOLTER, ECG, HEADER))
    expected = [
        "Holter report",
        "Record number A-12 Born 1953-06-14",
        "Critical: pause of 7.2 s",
        "Mean heart rate 60 a minute",
        "AF burden 19.4%",
        "Longest episode 30 min From 11:30:00",
        "Ventricular beats 2,700",
        "Findings",
        "If confirmed, consider anticoagulation.",
        "Signature and date",
    ]
    places = [first.index(said) for said in expected]
    assert places == sorted(places)
    assert all("Ana Test, record number A-12, born 1953-06-14" in page for page in rest)
    assert "Patient/7" not in first


def test_each_finding_has_its_strip_the_most_dangerous_first():
    shown = cards(HOLTER, ECG)
    assert [(card.heading.split(",")[0], card.drawings[0].description) for card in shown[:3]] == [
        ("Pause of 7.2 s", "ECG from 10:19:56"),
        ("Ventricular tachycardia", "ECG from 09:30:28"),
        ("Atrial fibrillation", "ECG from 11:44:56"),
    ]
    assert shown[0].drawings[0].width > 2 * shown[1].drawings[0].width
    assert all(card.drawings[0].description.startswith("Intervals") for card in cards(HOLTER, None))


def test_findings_that_do_not_fit_give_way_to_the_signature():
    many = [event(f"kind-{letter}", "urgent", 100 + 60 * n, 20) for n, letter in enumerate("abcdefghijkl")]
    analysis = signed(
        replace(HOLTER, events=tuple(many)), replace(SIGNATURE, conclusion="A long story. " * 60)
    )
    first, second, *_ = pages(render_pdf(analysis, ECG, HEADER))
    assert "Continued on the next page." in first and "Final report, signed by Dr A" in first
    assert second.startswith("Findings, continued")
    assert (first + second.partition("Events")[0]).count("Urgent. From") == 12


def test_the_summary_follows_a_readers_edits():
    edits = [Edit(action="reject", ids=("af-1", "event-0", "event-1"))]
    first = pages(render_pdf(signed(overlay(HOLTER, edits).analysis, SIGNATURE), ECG, HEADER))[0]
    stated, history = first.split("The automated result had been")
    assert "Final, corrected" in stated and "AF burden 2.8%" in stated and "Longest episode 5 min" in stated
    assert "ause" not in stated and "pause of 7.2 s (critical)" in history


def test_an_episode_has_one_time_one_length_and_its_confidence(monkeypatch):
    monkeypatch.setenv("AURICLE_TIME_ZONE", "Europe/Berlin")
    analysis = replace(HOLTER, notes=("Taken from the recording: start time 2025-03-04 09:30:00+00:00.",))
    for said in in_every_format(analysis, ECG)[:2]:
        assert "(the longest 30 min)" in said and "2025-03-04 10:30 CET" in said
        assert "1 10:40:00 10:45:00 5 min 60 0.61 2 12:30:00 13:00:00 30 min 60 0.97" in said
        assert not re.search(r"\b(09|\d):\d\d", said)


def test_a_long_recording_has_a_row_for_each_day():
    said = " ".join(pages(render_pdf(holter(48, 0))))
    assert re.search(r"4 Mar 13 h 32 min \d+ \d+ \d+ 0% 5 Mar 24 h \d+ \d+ \d+ 0% 6 Mar", said)


def test_a_short_ecg_is_whole_on_page_one_and_light():
    analysis, recording = strip(duration_s=30)
    analysis = with_events(analysis)
    content = render_pdf(analysis, recording, HEADER)
    first, _ = pages(content)
    assert "09:30:28" in first and "Signature" in first
    assert len(content) + len(render_html(analysis, recording, HEADER).encode()) < 40_000


@pytest.mark.parametrize("outcome", ["declined", "failed"])
def test_only_a_measure_that_failed_has_a_section_without_a_result(outcome):
    step = Step(kind="forecaster", plugin="f", outcome=outcome, reason="too little")
    analysis = replace(HOLTER, steps=(*HOLTER.steps, step), format="fhir-observation")
    analysis = replace(analysis, detection=replace(analysis.detection, prior=replace(PRIOR, derived=True)))
    for said in in_every_format(analysis)[:2]:
        assert ("Forecast Failed: too little." in said) == (outcome == "failed")
        assert ("Left out: the forecast of unseen AF (too little)." in said) == (outcome == "declined")
        assert "The prior is an estimate, based on A survey." in said
        assert not re.search("Not given|fhir-observation|epocha|derived|Condition/12", said)


def test_text_and_json_import_nothing_that_draws():
    code = (
        "import sys, auricle.reports.render.text, auricle.reports.render.json;"
        "print({'jinja2', 'pydyf', 'uharfbuzz', 'bidi', 'simplification', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_the_strip_of_af_avoids_a_wandering_baseline():
    analysis, recording = strip("af", 100)
    (lead,) = recording.leads
    times_s = np.arange(len(lead.samples)) / lead.fs_hz
    wandering = replace(lead, samples=lead.samples + 2 * np.sin(times_s) * (times_s < 65))
    assert steadiest(analysis, Recording(leads=(wandering,)), Span(0, 100)) == Span(69, 71)


def test_a_score_that_could_not_be_worked_out_takes_one_line():
    charted = with_chart(strip()[0])
    score = replace(charted.scores[0], value=None, at_most=None, note="It needs the weight.")
    (line,) = chart_blocks(replace(charted, chart=None, scores=(score,)))
    assert line.text.endswith(": not known. It needs the weight.")
