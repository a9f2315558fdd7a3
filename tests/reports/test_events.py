import json
from dataclasses import replace

import numpy as np
import pytest

from auricle.core.model.beats import Beats
from auricle.core.model.recording import Lead, Recording
from auricle.core.model.results import Finding
from auricle.core.model.spans import Span
from auricle.reports.content import wording
from auricle.reports.content.clinical_report import clinical_report, telling_moments
from auricle.reports.content.document import Figure
from auricle.reports.content.event_sections import EVENTS
from auricle.reports.content.header import ANONYMOUS
from auricle.reports.figures.drawing import Text
from auricle.reports.render.html import render_html
from auricle.reports.render.json import render_json
from auricle.reports.render.pdf import render_pdf
from auricle.reports.render.text import render_text
from tests.support.analyses import CHECKED, analysis_of, event, holter, strip, with_events
from tests.support.reports import in_every_format, pages

SINUS, RECORDING = strip("sinus", 60)
AF, _ = strip("af", 60)
STOPPED = replace(SINUS, reason="it broke", detection=None, hrv=None)
BY_STATUS = {
    "af": AF,
    "no-af": SINUS,
    "inconclusive": replace(STOPPED, status="inconclusive"),
    "error": replace(STOPPED, status="error"),
}
VT = event("ventricular-tachycardia", "urgent", 30, 4, beats=12, rate_bpm=180)
FAILED = replace(
    CHECKED, plugin="ventricular", title="Ventricular rhythms", outcome="failed", reason="no memory"
)


def as_json(analysis):
    return json.loads(render_json(analysis))


def event_strips(analysis, recording):
    (events,) = (s for s in clinical_report(analysis, recording, ANONYMOUS).sections if s.title == EVENTS)
    return [block for block in events.blocks if isinstance(block, Figure)]


@pytest.mark.parametrize("status", BY_STATUS)
def test_the_urgency_leads_whatever_the_af_status(status):
    analysis = with_events(BY_STATUS[status], event(), VT, event(urgency="urgent", start_s=40, length_s=3.1))
    for said in map(str.lower, in_every_format(analysis, RECORDING, pdf=status == "error")):
        places = [
            said.index("critical: pause of 7.2 s"),
            said.index("review this recording now"),
            said.index("the worst of 2"),
            said.index("ventricular tachycardia, 12 beats at 180 a minute (urgent)"),
            said.index(wording.af_headline(analysis).lower()),
        ]
        assert places == sorted(places)
        assert "record again" not in said
        assert "not a real-time monitor" in said
    assert wording.conclusion(analysis).startswith("Critical: pause")
    assert telling_moments(analysis, most=1) == [("Pause of 7.2 s.", 2)]
    result = as_json(analysis)
    assert (result["urgency"], result["status"], len(result["events"])) == ("critical", status, 3)
    expected = {"kind": "pause", "start_s": 5.0, "end_s": 12.2, "rate_bpm": None, "urgency": "critical"}
    assert result["events"][0].items() >= expected.items()


def test_fast_af_leads_with_its_rate_and_hides_no_event():
    fast = analysis_of(Beats.from_times(np.arange(200) / 3, lead="II"), [Span(0, 66)])
    said = wording.conclusion(with_events(fast, event("bigeminy", "routine")))
    assert said.startswith("Urgent: fast atrial fibrillation, at a mean of 180 a minute.")
    assert "bigeminy" in said
    assert "Fast atrial fibrillation" in wording.conclusion(with_events(fast, event()))


def test_a_routine_event_comes_after_af_but_before_its_absence():
    run = replace(VT, urgency="routine", beats=3)
    assert wording.conclusion(with_events(SINUS, run)).startswith("Ventricular tachycardia, 3 beats")
    said = wording.conclusion(with_events(AF, run))
    assert said.startswith("Atrial fibrillation detected.") and "ventricular tachycardia, 3 beats" in said


@pytest.mark.parametrize("analysis", [SINUS, AF], ids=["no-af", "af"])
def test_flutter_is_named_as_flutter(analysis):
    said = wording.conclusion(with_events(analysis, event("flutter", "routine", 0, 60, rate_bpm=75)))
    assert said.startswith("Atrial flutter, 1 min at 75 a minute.")
    assert ("two readings of the same stretch" in said) == (analysis is AF)


@pytest.mark.parametrize(
    ("seen", "name"),
    [
        (event(doubtful=True), "A pause or lost signal of 7.2 s"),
        (replace(VT, doubtful=True), "Ventricular tachycardia, or artefact, 12 beats at 180 a minute"),
        (
            event("av-block", label="complete AV block", rate_bpm=35),
            "Complete AV block, 7.2 s at 35 a minute",
        ),
        (event("long-qt"), "Long qt, 7.2 s"),
    ],
)
def test_an_events_name(seen, name):
    assert wording.event_name(seen) == name


def test_a_third_partys_kind_and_findings_show_as_text():
    label = "<b>Torsades</b>\x1b[2J " + "very " * 100
    analysis = with_events(SINUS, event("torsades", label=label))
    analysis = replace(
        analysis, annotator_findings={"qt": (Finding(name="qtc", label="QTc", value=510, unit="ms"),)}
    )
    *documents, conclusion = in_every_format(analysis, RECORDING)
    assert all("<b>Torsades</b>" in said for said in (*documents, conclusion))
    assert all("510 ms" in said for said in documents)
    assert "\x1b" not in render_text(analysis)
    assert len(wording.leading_finding(analysis)) <= 90


@pytest.mark.parametrize(
    ("annotators", "stated"),
    [
        ((), "Checked for AF only"),
        ((CHECKED, FAILED), "Not checked (the check failed): ventricular rhythms."),
        (
            (replace(CHECKED, outcome="declined", reason="needs an ECG"),),
            "Not checked (needs an ECG): pauses and rates.",
        ),
    ],
    ids=["absent", "failed", "declined"],
)
def test_a_missing_check_never_reads_as_nothing_found(annotators, stated):
    analysis = with_events(SINUS, annotators=annotators)
    for said in in_every_format(analysis):
        assert stated in said
        assert "No event was" not in said
    assert 'class="verdict no-af"' not in render_html(analysis)
    result = as_json(analysis)
    assert (result["urgency"], result["events"], result["beats"]["ventricular"]) == (None, None, None)


def test_nothing_found_names_the_checks_that_ran():
    analysis = with_events(SINUS)
    assert all(
        "No event was listed by these checks: pauses and rates." in s for s in in_every_format(analysis)
    )
    assert 'class="verdict no-af"' in render_html(analysis)
    assert (as_json(analysis)["urgency"], as_json(analysis)["events"]) == ("routine", [])
    assert "cannot exclude one" in wording.conclusion(with_events(BY_STATUS["inconclusive"]))


def test_a_pause_that_outlasts_the_recording_says_so():
    for start_s in 5, 55:
        said = wording.conclusion(with_events(SINUS, event(start_s=start_s, length_s=5)))
        assert ("The recording ends during the pause" in said) == (start_s == 55)


def test_rates_and_ectopy():
    times_s = np.concatenate([np.arange(100), 100 + np.arange(100) / 2])
    types = ("NVNVVNVVVVNS" + "N" * 200)[:200]
    beats = Beats(times_s=times_s, duration_s=150, lead="II", types=types)
    analysis = with_events(analysis_of(beats, [Span(100, 150)]))
    for said in in_every_format(analysis)[:2]:
        assert "Overall 80 60 at 09:30:00 120 at 09:31:40 In AF 120 120 at 09:31:40" in said
        assert "Ventricular 7 3.5% 1 1 1 4 beats Supraventricular 1 0.5% 1 0 0" in said
    expected = {
        "min_rate_bpm": 60,
        "max_rate_bpm": 120,
        "max_rate_at_s": 100,
        "ventricular": 7,
        "supraventricular": 1,
    }
    assert as_json(analysis)["beats"].items() >= expected.items()
    assert as_json(analysis)["detection"]["mean_rate_bpm"] == 120


def test_noise_has_no_rates_or_counts():
    noise = with_events(BY_STATUS["inconclusive"])
    beats = as_json(replace(noise, beats=replace(noise.beats, types="V" * len(noise.beats))))["beats"]
    assert (beats["max_rate_bpm"], beats["ventricular"]) == (None, None)


def test_untyped_beats_are_not_counted_as_no_ectopy():
    analysis = with_events(replace(SINUS, beats=replace(SINUS.beats, types="Q" * len(SINUS.beats))))
    assert "Ectopic beats were not counted, since too few" in render_text(analysis)
    assert as_json(analysis)["beats"]["ventricular"] is None


def leads(**samples):
    return Recording(
        leads=tuple(Lead(name=n, fs_hz=100, samples=s, in_millivolts=True) for n, s in samples.items())
    )


WAVE, FLAT = np.sin(np.arange(12_000) / 10), np.zeros(12_000)
TYPED = Beats(times_s=np.arange(120.0), duration_s=120, lead="I", types="NV" * 60)


@pytest.mark.parametrize(
    ("seen", "main", "borrowed", "shown"),
    [
        (event("bigeminy", "routine"), WAVE, (), "Lead I,"),
        (event("bigeminy", "routine"), FLAT, (), "Lead V5,"),
        (event("bigeminy", "routine"), WAVE, (("II", Span(0, 30)),), "Lead II,"),
        (event("flutter", "routine"), WAVE, (), "Leads II and I,"),
        (event(), WAVE, (), "Leads I and V5,"),
    ],
)
def test_a_strip_is_in_a_lead_that_shows_the_event(seen, main, borrowed, shown):
    analysis = with_events(analysis_of(replace(TYPED, borrowed=borrowed)), seen)
    (figure,) = event_strips(analysis, leads(I=main, V5=WAVE, II=WAVE))
    assert shown in figure.caption


@pytest.mark.parametrize("start_s", [0, 50.4, 104])
def test_a_strip_holds_the_whole_of_the_worst_pause_with_its_beats_labelled(start_s):
    pauses = event(start_s=start_s, length_s=16), event(urgency="urgent", start_s=30, length_s=3)
    (figure,) = event_strips(with_events(analysis_of(TYPED), *pauses), leads(I=WAVE))
    *_, minute, second = figure.drawings[0].description.split(":")
    first_s = 60 * (int(minute) - 30) + int(second)
    assert first_s <= start_s and start_s + 16 <= first_s + 7 * len(figure.drawings) <= 120
    assert figure.heading.startswith("Pause of 16.0 s") and "beyond" not in figure.heading
    assert {"N", "V"} <= {shape.text for shape in figure.drawings[0].shapes if isinstance(shape, Text)}


def test_thousands_of_events_in_two_weeks_make_a_short_report():
    kinds = ["pause", "bradycardia", "bigeminy", *(f"kind-{n}" for n in range(40))]
    events = [event(kinds[n % len(kinds)], "routine", 200.0 * n, 2.6) for n in range(6000)]
    analysis = with_events(holter(14 * 24, 1), *events, event(start_s=1_000_000))
    assert wording.conclusion(analysis).startswith("Critical: pause of 7.2 s")
    assert len(wording.conclusion(analysis)) < 1200
    assert len(render_text(analysis).splitlines()) < 80
    assert len(render_html(analysis)) < 300_000
    assert len(pages(render_pdf(analysis))) <= 4
    assert len(as_json(analysis)["events"]) == 6001
