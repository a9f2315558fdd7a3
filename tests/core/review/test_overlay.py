import json
import random
from dataclasses import replace

import numpy as np
import pytest

from auricle.core.model.beats import Beats
from auricle.core.model.spans import Span
from auricle.core.review.edits import KINDS, Edit
from auricle.core.review.marks import marks_of
from auricle.core.review.overlay import overlay
from auricle.errors import InputError
from auricle.fhir.write.report import Draft
from auricle.reports.render.json import to_document
from auricle.reports.render.text import render_text
from auricle.service.analyses.stored_analyses import to_bytes
from tests.support.analyses import analysis_of, as_signed, event, with_events, with_forecast
from tests.support.fhir_server import RECORDED_AT

BEATS = Beats(times_s=np.arange(0, 200, 0.5), duration_s=200, lead="II", types="N" * 400)
SINUS = with_events(analysis_of(BEATS))
AF = with_events(analysis_of(BEATS, [Span(20, 60), Span(100, 160)], ratio=8), event(start_s=180))
UNREAD = replace(
    SINUS,
    status="inconclusive",
    reason="too noisy",
    detection=None,
    hrv=None,
    beats=Beats.from_times([], duration_s=200, unanalysable=[Span(0, 200)], lead="II"),
)
FAILED = replace(UNREAD, status="error", beats=None)


def edited(machine, *edits):
    return overlay(machine, [Edit(**each) for each in edits]).analysis


def add(kind, start_s, end_s, **more):
    return {"action": "add", "kind": kind, "start_s": start_s, "end_s": end_s, **more}


def reject(*ids):
    return {"action": "reject", "ids": ids}


@pytest.mark.parametrize(
    ("edit", "burden"),
    [
        ({"action": "accept", "ids": ("af-0", "af-1")}, 0.5),
        (reject("af-0"), 0.3),
        ({"action": "move", "ids": ("af-0",), "start_s": 0}, 0.6),
        ({"action": "relabel", "ids": ("af-1",), "kind": "flutter"}, 0.2),
        ({"action": "relabel", "ids": ("af-0",), "kind": "artefact"}, 60 / 160),
        (add("af", 50, 110), 0.7),
    ],
)
def test_the_burden_follows_each_kind_of_edit(edit, burden):
    analysis = edited(AF, edit)
    assert analysis.detection.burden == pytest.approx(burden)
    assert analysis.original is AF and analysis.is_corrected == (edit["action"] != "accept")


def test_the_answer_follows_the_episodes():
    assert edited(AF, reject("af-0", "af-1")).category == "no-af"
    assert edited(SINUS, add("af", 0, 40)).category == "af-likely"
    nothing_left = edited(AF, reject("af-0", "af-1"), add("artefact", 0, 195))
    assert (nothing_left.status, nothing_left.detection) == ("inconclusive", None)


def test_the_urgency_follows_the_events():
    assert (AF.urgency, edited(AF, reject("event-0")).urgency) == ("critical", "routine")
    assert edited(AF, {"action": "move", "ids": ("event-0",), "end_s": 184}).urgency == "urgent"
    assert edited(SINUS, add("ventricular-fibrillation", 5, 25)).urgency == "critical"
    assert edited(SINUS, add("other", 5, 25, label="Pre-excitation", urgency="urgent")).urgency == "urgent"


def test_signed_af_is_no_longer_only_possible():
    assert (AF.category, as_signed(AF).category) == ("af-possible", "af-likely")


@pytest.mark.parametrize("machine", [UNREAD, FAILED])
def test_what_a_reader_could_read_counts_as_analysed(machine):
    assert edited(machine, {"action": "conclude", "answer": "no-af"}).beats.analysable_s == 200
    assert edited(machine, add("af", 0, 200)).detection.burden == 1


def test_what_was_measured_as_sinus_rhythm_goes_when_it_was_af():
    analysis = edited(with_forecast(SINUS), add("af", 0, 100))
    assert (analysis.hrv, analysis.forecast) == (None, None)
    assert edited(with_forecast(SINUS), add("pause", 5, 7)).forecast


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (reject("af-7"), "no episode or event 'af-7'"),
        (reject(), "give ids"),
        (add("af", 190, 210), "within the recording"),
        (add("af", float("nan"), 10), "within the recording"),
        (add("af", 30, 20), "after the start"),
        (add("afib", 20, 30), "the kind is one of"),
        (add("other", 20, 30), "in its label"),
        ({"action": "conclude", "answer": "af"}, "mark the episodes"),
    ],
)
def test_a_bad_edit_names_its_cause(edit, cause):
    with pytest.raises(InputError, match=cause):
        edited(SINUS, edit)


@pytest.mark.parametrize("machine", [AF, SINUS, UNREAD, FAILED], ids=lambda machine: machine.status)
def test_any_edits_give_a_report_and_leave_the_machines_result_alone(machine):
    chance, before = random.Random(0), to_bytes(machine)
    for _ in range(15):
        edits = []
        for _ in range(chance.randint(1, 6)):
            start_s, end_s = sorted(chance.sample(range(0, 201, 5), 2))
            kind = chance.choice(KINDS)
            named = {"kind": kind, "label": "Mine" if kind == "other" else None}
            choices = [add(start_s=start_s, end_s=end_s, **named), {"action": "conclude", "answer": "no-af"}]
            for mark in marks_of(machine, [Edit(**each) for each in edits])[:3]:
                choices += [
                    reject(mark.id),
                    {"action": "relabel", "ids": (mark.id,), **named},
                    {"action": "move", "ids": (mark.id,), "start_s": start_s, "end_s": end_s},
                ]
            edits.append(chance.choice(choices))
        analysis = as_signed(machine, *edits)
        detection = analysis.detection
        assert (analysis.status == "af") == bool(detection and detection.episodes), edits
        assert 0 <= (detection.burden if detection else 0) <= 1
        resources = Draft(analysis=analysis, recording=None, source=None, issued=RECORDED_AT).resources(False)
        json.dumps([resources, to_document(analysis)], allow_nan=False)
        assert "Final report, signed by" in render_text(analysis)
    assert to_bytes(machine) == before
