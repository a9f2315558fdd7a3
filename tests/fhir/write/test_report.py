"""What the resources say of events, scores and advice."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from auricle.core.model.beats import Beats
from auricle.core.model.spans import Span
from auricle.fhir import codes
from auricle.fhir.read.fetching import fetch
from auricle.fhir.write.report import Draft
from auricle.fhir.write.writing import write_report
from auricle.reports.content import wording
from tests.support.analyses import (
    CHECKED,
    analysis_of,
    as_signed,
    event,
    with_chart,
    with_events,
    with_forecast,
)
from tests.support.fhir_server import add_ecg
from tests.support.fhir_validators import assert_valid

AT = datetime(2025, 3, 5, 8, 0, tzinfo=UTC)
BEATS = Beats(times_s=np.arange(100.0), duration_s=100, lead="II", types="NNNVS" * 20)
SINUS, AF = analysis_of(BEATS), analysis_of(BEATS, [Span(10, 70)])
VT = event("ventricular-tachycardia", "urgent", 30, 4, beats=12, rate_bpm=180)


def draft(analysis, **fields):
    return Draft(analysis=analysis, recording=None, source=None, issued=AT, **fields)


def written(analysis, **fields):
    """The report, and the Observations by their own code."""
    resources = draft(analysis, **fields).resources(forms=False)
    (report,) = (r for r in resources if r["resourceType"] == "DiagnosticReport")
    return report, {
        r["code"]["coding"][0]["code"]: r for r in resources if r["resourceType"] == "Observation"
    }


def coded(concepts):
    return [coding["code"] for concept in concepts for coding in concept["coding"]]


def test_a_critical_finding_leads_and_is_coded():
    analysis = with_chart(with_events(AF, event(), VT, event("long-qt", "routine")), unknown_diabetes=True)
    report, found = written(analysis)
    assert_valid(report, *found.values())
    assert report["conclusion"].startswith("Critical: pause of 7.2 s.")
    assert coded(report["conclusionCode"]) == [
        *["critical", "pause", "25569003", "ventricular-tachycardia", "long-qt"],
        *["49436004", "af-likely"],
    ]
    flags = {code: coded(result.get("interpretation", [])) for code, result in found.items()}
    assert {code: flag for code, flag in flags.items() if flag} == {
        "urgency": ["AA"],
        "event.pause": ["AA"],
        "event.ventricular-tachycardia": ["A"],
    }
    assert report["result"][0]["reference"] == f"Observation/{found['urgency']['id']}"
    assert (found["ventricular-beats"]["valueInteger"], found["heart-rate-af"]["valueQuantity"]["value"]) == (
        20,
        60,
    )


def test_the_probability_stays_the_basis_of_the_risk():
    analysis = with_events(AF, event())
    (risk,) = (r for r in draft(analysis).resources(forms=False) if r["resourceType"] == "RiskAssessment")
    assert {"reference": f"Observation/{written(analysis)[1]['af-probability']['id']}"} in risk["basis"]


def test_the_urgency_comes_before_an_amendment_and_a_clinicians_words():
    analysis = with_events(SINUS, event())
    for report, _ in written(analysis, replaces="earlier"), written(as_signed(analysis, conclusion="Yes")):
        assert report["conclusion"].startswith("Critical: pause")


def test_what_may_be_artefact_has_no_diagnosis_code_until_it_is_confirmed():
    analysis = with_events(SINUS, replace(VT, doubtful=True))
    assert "25569003" not in coded(written(analysis)[0]["conclusionCode"])
    assert "25569003" in coded(written(as_signed(analysis))[0]["conclusionCode"])


def test_a_rejected_result_keeps_no_flag_or_value():
    report, found = written(as_signed(with_chart(with_events(AF, event())), verdict="rejected", note="no"))
    assert report["conclusion"].startswith("Cancelled: ") and "conclusionCode" not in report
    assert not [n for result in found.values() for n in result if n.startswith(("value", "interpretation"))]


def test_an_unknown_urgency_is_absent_and_not_routine():
    urgency = written(with_events(SINUS, annotators=[replace(CHECKED, outcome="failed", reason="x")]))[1][
        "urgency"
    ]
    assert_valid(urgency)
    assert "valueCodeableConcept" not in urgency and coded([urgency["dataAbsentReason"]]) == ["unknown"]


def test_a_score_has_its_items_and_its_basis():
    _, found = written(with_chart(with_events(AF), unknown_diabetes=True))
    score = found["score.cha2ds2-vasc"]
    assert (codes.SNOMED, "735259005") in codes.codes_of(score)
    assert (score["valueQuantity"]["comparator"], score["valueQuantity"]["value"]) == (">=", 1)
    hypertension, diabetes = score["component"]
    assert (hypertension["valueInteger"], coded([diabetes["dataAbsentReason"]])) == (1, ["unknown"])
    assert [link["valueReference"].get("reference") for link in score["extension"]] == ["Condition/12", None]
    assert "score.charge-af" not in found
    assert found["advice.consider-anticoagulation"]["valueString"].startswith("If confirmed")


def test_the_state_follows_the_result_and_not_its_wording(monkeypatch):
    analysis = with_chart(with_events(AF, event()))
    others = [
        with_events(AF, event()),
        with_chart(with_events(AF, event(length_s=7.3))),
        with_chart(with_events(analysis_of(BEATS, [Span(10, 70)], ratio=5), event())),
        with_forecast(analysis),
        as_signed(analysis),
        as_signed(analysis, conclusion="Mine"),
        as_signed(analysis, {"action": "move", "ids": ("af-0",), "end_s": 60}),
        as_signed(analysis, {"action": "move", "ids": ("af-0",), "end_s": 61}),
    ]
    state, said = draft(analysis).state, written(analysis)
    assert len({state, *(draft(other).state for other in others)}) == 1 + len(others)

    for name in "conclusion", "certainty", "events_seen", "event_name", "score_line":
        monkeypatch.setattr(wording, name, lambda *_, **__: "Other words")
    reworded = replace(analysis, advice=(replace(analysis.advice[0], summary="Other words."),))
    assert draft(reworded).state == state and written(reworded) != said


def test_a_report_of_the_first_release_is_labelled_and_not_amended(
    client, fhir_server, patient, text_form_only
):
    source = fetch(client, add_ecg(fhir_server, patient, duration_s=2)).source
    first = write_report(client, source, AF)
    for reference in first.resources:
        if marks := [
            m for m in fhir_server.get(reference).get("identifier", []) if "Device" not in reference
        ]:
            marks[-1]["value"] = f"{source.sha256[:16]}.259a925657c8d1f7"
            fhir_server.change(reference, identifier=marks)
    assert first.report not in write_report(client, source, AF, progress="written").resources
    write_report(
        client, replace(source, labels=(f"{codes.HL7}/v3-Confidentiality|R",)), AF, progress="written"
    )
    report = fhir_server.get(first.report)
    assert "Amended" not in report["conclusion"] and "R" in [c["code"] for c in report["meta"]["security"]]
    assert write_report(client, source, as_signed(AF), progress="written").action == "reviewed"


def test_a_server_takes_events_and_scores_and_loses_those_that_no_longer_hold(
    client, fhir_server, patient, monkeypatch
):
    monkeypatch.setattr(Draft, "_forms", lambda draft: [draft._text_form])
    client.update({"resourceType": "Condition", "id": "12", "subject": {"reference": patient}})
    source = fetch(client, add_ecg(fhir_server, patient, duration_s=2)).source

    def held(analysis):
        write_report(client, source, analysis)
        found = fhir_server.search("Observation", **{"derived-from": source.reference})
        return {result["code"]["coding"][0]["code"]: result for result in found}

    first = held(with_chart(with_events(AF, event())))
    assert first["score.cha2ds2-vasc"]["extension"][0]["valueReference"]["reference"] == "Condition/12"
    assert coded(first["event.pause"]["interpretation"]) == ["AA"]
    second = held(with_events(AF))
    for code in "event.pause", "score.cha2ds2-vasc", "advice.consider-anticoagulation":
        assert second[code]["status"] == "entered-in-error"
    assert "interpretation" not in second["event.pause"] | second["urgency"]
