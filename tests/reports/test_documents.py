import io
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pypdf import PdfReader

from auricle.core.model.analysis import Analysis
from auricle.core.model.beats import Beats
from auricle.core.model.recording import Lead, Recording
from auricle.core.model.spans import Span
from auricle.core.model.study import Table
from auricle.reports.content import wording
from auricle.reports.content.document import tables_document
from auricle.reports.content.header import Header
from auricle.reports.content.patient_summary import patient_summary
from auricle.reports.render.html import render_html, to_html
from auricle.reports.render.pdf import render_pdf, to_pdf
from auricle.reports.render.text import render_text
from tests.support.analyses import (
    analysis_of,
    as_signed,
    holter,
    strip,
    with_events,
    with_forecast,
    with_screen,
)
from tests.support.console import text_of
from tests.support.reports import pages

NAME = "Ёлкина Анна-Мария, Nguyễn Müller"
MARKUP = '<b id="x">**bold** {nb} {{ 7*7 }}</b>'


def cases():
    af, recording = strip()
    return {
        "af-likely": (af, recording),
        "af-possible": strip(ratio=2, duration_s=60),
        "no-af": strip("sinus", 60),
        "monitor": (with_forecast(holter(1, 0)), None),
        "inconclusive": (replace(af, status="inconclusive", reason="noise", detection=None), recording),
        "error": (Analysis(source="broken", status="error", reason="a plugin failed"), None),
    }


@pytest.fixture(scope="module", params=list(cases()))
def case(request):
    analysis, recording = cases()[request.param]
    assert analysis.category == request.param
    return analysis, recording


def test_html_and_pdf_say_what_the_wording_says(case):
    analysis, _ = case
    header = Header(patient_name=NAME, record_number=MARKUP)
    sentences = [f(analysis) for f in (wording.headline, wording.observed, wording.certainty, wording.advice)]
    for text in text_of(render_html(*case, header)), " ".join(pages(render_pdf(*case, header))):
        places = [text.index(sentence) for sentence in sentences if sentence]
        assert places == sorted(places)
        for expected in NAME, MARKUP, wording.DISCLAIMER, "Preliminary", wording.forecast(analysis) or "":
            assert expected in text


def test_the_patients_summary_is_one_page_without_the_note(case):
    analysis = as_signed(case[0], note="for colleagues", reason="also for colleagues")
    (page,) = pages(to_pdf(patient_summary(analysis, Header(patient_name=NAME * 4))))
    for expected in (
        "What was found?",
        "see a doctor?",
        "record again?",
        "emergency",
        wording.disclaimer(analysis),
    ):
        assert expected in page
    assert "for colleagues" not in page
    assert ("did not find AF" in page) == (case[0].status == "no-af")


def test_a_rejected_result_is_kept_from_the_patient():
    text = text_of(to_html(patient_summary(as_signed(strip()[0], verdict="rejected"))))
    assert "did not agree" in text
    assert "looks like AF" not in text


def test_html_needs_nothing_else():
    assert not re.search(r"<script|<link|<img|src=|href=|url\(|@import", render_html(*strip()))


def test_a_plugins_findings_are_shown_as_experimental():
    analysis = with_screen(holter(1))
    for text in text_of(render_html(analysis)), " ".join(pages(render_pdf(analysis))):
        assert text.index(wording.EXPERIMENTAL) < text.index("Width 3.5 ms")


@given(st.lists(st.floats(0, 6), max_size=12), st.sampled_from([0, 1, 40, 20_000]), st.booleans())
@example([0, 6e-8], 0, True)
def test_any_scrap_of_a_recording_has_a_report(steps_s, samples, with_beats):
    lead = Lead(name="I", fs_hz=250, samples=np.zeros(samples))
    beats = Beats.from_times(np.cumsum(steps_s)) if with_beats else None
    analysis = Analysis(source="scrap", status="inconclusive", reason="too little", duration_s=1, beats=beats)
    content = render_html(analysis, Recording(leads=(lead,)))
    assert "Too little." in content
    assert not re.search(r"\bnan\b|\binf\b|\d{10}", content)


def test_each_episode_has_its_own_rate_and_the_longest_are_shown():
    beats = Beats.from_times([*range(100), *(100 + n / 2 for n in range(200))])
    text = text_of(render_html(analysis_of(beats, [Span(0, 40), Span(120, 190)], started_at=None)))
    assert "1 0:00:00 0:00:40 40 s 60 2 0:02:00 0:03:10 1 min 10 s 120" in text
    assert "The 20 longest of 30 episodes. All episodes" in text_of(render_html(holter(1)))


def test_the_same_report_gives_the_same_pdf_on_a4():
    content = render_pdf(*strip())
    assert content == render_pdf(*strip())
    assert float(PdfReader(io.BytesIO(content)).pages[0].mediabox.width) == pytest.approx(595.28, abs=0.01)


def test_long_tables_repeat_their_heading_and_lose_no_text():
    rows = [{"who": f"{NAME} {n}", "count": 1000 * n, "share": None, "why": "y" * 300} for n in range(30)]
    rows.append({"who": "last", "count": 1, "share": 0.25, "why": "word " * 3000})
    document = tables_document(
        "Audit", [Table(title="Empty", rows=()), Table(title="Views", rows=tuple(rows))]
    )
    printed = pages(to_pdf(document))
    assert len(printed) > 2
    assert all("Who Count Share Why" in page for page in printed)
    assert sum(page.count("word") for page in printed) == 3000
    assert f"{NAME} 29 29,000 –" in text_of(to_html(document))


@pytest.mark.parametrize(("rate_bpm", "said"), [(30, "slow: about 30"), (150, "fast: about 150"), (70, None)])
def test_no_af_does_not_reassure_a_patient_whose_rate_is_extreme(rate_bpm, said):
    analysis = with_events(analysis_of(Beats.from_times(np.arange(100) * 60 / rate_bpm)))
    (page,) = pages(to_pdf(patient_summary(analysis)))
    assert ("Not because of this result" in page) == (said is None)
    assert said is None or (said in page and "Contact a doctor today" in page)


@pytest.mark.parametrize(
    ("lost", "subject"), [((), "this recording"), ((Span(40, 100),), "the analysable 40% of this recording")]
)
def test_the_probability_claims_nothing_of_what_was_not_analysed(lost, subject):
    analysis = analysis_of(Beats.from_times(np.arange(101), unanalysable=lost))
    assert analysis.status == "no-af"
    page = text_of(render_html(analysis))
    for said in (wording.conclusion(analysis), render_text(analysis), page):
        assert re.findall("Probability that (.*?) shows AF", said) == [subject]


def test_af_that_a_clinician_confirmed_is_not_called_a_false_alarm():
    possible, _ = strip(ratio=2)
    assert "false alarm" in text_of(to_html(patient_summary(possible)))
    assert "false alarm" not in text_of(to_html(patient_summary(as_signed(possible))))
