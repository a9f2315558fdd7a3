import base64
import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from auricle.core.model.analysis import RegressionResult
from auricle.core.model.results import Finding
from auricle.errors import AuricleError
from auricle.fhir import codes
from auricle.fhir.client.connection import Connection
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.errors import FhirError
from auricle.fhir.read.fetching import fetch
from auricle.fhir.write.audit_events import audit_bundle, audit_event
from auricle.fhir.write.report import Draft, report_bundle
from auricle.fhir.write.withdrawing import retract_report
from auricle.fhir.write.writing import write_report
from tests.support.analyses import as_signed, holter, strip, with_forecast, with_screen
from tests.support.fhir_server import add_ecg, add_patient, reports
from tests.support.fhir_validators import assert_valid, faults

AF, RECORDING = strip("af")
SINUS, _ = strip("sinus")
INCONCLUSIVE = replace(SINUS, status="inconclusive", reason="too noisy", detection=None, hrv=None)
AT = datetime(2025, 3, 5, 8, 0, tzinfo=UTC)
NOTES_ONLY = ("transaction", "updateCreate", "conditionalCreate", "DiagnosticReport.create")
SERVERS = {
    "everything": (),
    "no transactions": ("transaction",),
    "its own ids": ("transaction", "updateCreate"),
    "single creates": ("transaction", "updateCreate", "conditionalCreate"),
}
RENDER_FORMS = Draft._forms

pytestmark = pytest.mark.usefixtures("text_form_only")


@pytest.fixture
def source(client, fhir_server, patient):
    return fetch(FhirClient(Connection(fhir_server.url)), add_ecg(fhir_server, patient, duration_s=2)).source


def code(resource):
    return resource["code"]["coding"][0]["code"]


def results(server, source):
    found = server.search("Observation", **{"derived-from": source.reference})
    assert len(found) == len({code(observation) for observation in found}), "a result was written twice"
    return {code(observation): observation for observation in found}


def note_text(note):
    return base64.b64decode(note["content"][0]["attachment"]["data"]).decode()


def test_one_transaction_writes_a_valid_report_and_a_second_run_nothing(
    client, proxy, fhir_server, source, monkeypatch
):
    monkeypatch.setattr(Draft, "_forms", RENDER_FORMS)
    written = write_report(client, source, AF, RECORDING)
    assert write_report(client, source, AF, RECORDING) == replace(written, action="unchanged", resources=())
    assert [request.method for request in proxy.requests if request.method != "GET"] == ["POST"]

    stored = {reference.partition("/")[0]: fhir_server.get(reference) for reference in written.resources}
    (report,), found = reports(fhir_server, source.patient), results(fhir_server, source)
    device = fhir_server.get(found["af-burden"]["device"]["reference"])
    assert_valid(*stored.values(), *found.values(), device)
    assert (report["status"], report["meta"]["security"][0]["code"]) == ("preliminary", "AIAST")
    assert report["conclusion"].startswith("Atrial fibrillation detected.")
    assert "not a certified medical device" in report["conclusion"]
    assert report["conclusionCode"][0]["coding"][0]["code"] == "49436004"
    forms = [base64.b64decode(form["data"]) for form in report["presentedForm"]]
    assert (
        b"ATRIAL FIBRILLATION DETECTED" in forms[0] and b"<svg" in forms[1] and forms[2].startswith(b"%PDF")
    )
    assert {link["reference"] for link in report["result"]} == {
        f"Observation/{o['id']}" for o in found.values()
    }

    percent = pytest.approx(100 * AF.detection.probability, abs=0.05)
    assert found["af-probability"]["valueQuantity"]["value"] == percent
    assert found["af-prior"]["valueQuantity"] == {
        "value": 5.1,
        "unit": "%",
        "system": codes.UCUM,
        "code": "%",
    }
    assert (found["af-burden"]["valueQuantity"]["value"], found["af-episodes"]["valueInteger"]) == (100, 1)
    (prediction,) = stored["RiskAssessment"]["prediction"]
    assert prediction["probabilityDecimal"] == percent
    assert prediction["whenPeriod"] == {
        "start": "2025-03-04T09:30:00+00:00",
        "end": "2025-03-04T09:30:20+00:00",
    }
    assert stored["Provenance"]["entity"][0]["what"]["reference"] == f"{source.reference}/_history/1"


@pytest.mark.parametrize("lacking", SERVERS.values(), ids=SERVERS)
def test_a_report_is_amended_signed_and_retracted(client, proxy, fhir_server, source, lacking):
    proxy.without(*lacking)
    assert write_report(client, source, AF).action == "created"
    assert write_report(client, source, AF).action == "unchanged"

    changed = replace(source, sha256="1" * 64)
    assert write_report(client, changed, INCONCLUSIVE).action == "amended"
    (report,) = reports(fhir_server, source.patient)
    assert report["status"] == "preliminary"
    assert report["conclusion"].startswith("Amended: ") and "Inconclusive" in report["conclusion"]
    assert "result" not in report
    stale = results(fhir_server, source).values()
    assert {(o["status"], "valueQuantity" in o) for o in stale} == {("entered-in-error", False)}

    write_report(client, source, SINUS)
    signed = write_report(client, source, as_signed(SINUS, clinician="Dr Пример", note="agreed"))
    assert write_report(client, source, SINUS).action == "unchanged", "a repeat must not undo the signature"
    (report,) = reports(fhir_server, source.patient)
    assert (signed.action, report["status"]) == ("reviewed", "final")
    assert report["resultsInterpreter"] == [{"display": "Dr Пример"}]
    assert {fhir_server.get(link["reference"])["status"] for link in report["result"]} == {"final"}

    retracted = retract_report(client, source.reference, "the ECG was entered in error", source.patient)
    assert retract_report(client, source.reference, "again", source.patient).action == "unchanged"
    (report,) = reports(fhir_server, source.patient)
    assert report["status"] == "entered-in-error"
    assert "the ecg was entered in error" in report["conclusion"].lower()
    assert "conclusionCode" not in report
    assert {o["status"] for o in results(fhir_server, source).values()} == {"entered-in-error"}
    assert_valid(*map(fhir_server.get, {*signed.resources, *retracted.resources}))
    with pytest.raises(AuricleError, match="amended or withdrawn"):
        write_report(client, source, as_signed(SINUS, clinician="Dr Late"))


def test_a_rejection_leaves_no_result_standing(client, fhir_server, source):
    write_report(client, source, AF)
    written = write_report(client, source, as_signed(AF, verdict="rejected", note="frequent ectopy"))
    stored = [fhir_server.get(reference) for reference in written.resources]
    assert_valid(*stored)
    assert {resource.get("status") for resource in stored} == {"cancelled", None}
    assert not any(key.startswith(("value", "prediction", "conclusionCode")) for r in stored for key in r)
    conclusion = fhir_server.get(written.report)["conclusion"]
    assert conclusion.startswith("Cancelled: a clinician rejected the result.")
    assert "frequent ectopy" in conclusion and "by Dr Placeholder on 2025-03-05 08:00 UTC" in conclusion


@pytest.mark.parametrize("lacking", [*SERVERS.values(), NOTES_ONLY], ids=[*SERVERS, "notes"])
def test_losing_the_answer_to_every_write_makes_no_duplicate(proxy, fhir_server, source, lacking):
    proxy.without(*lacking)
    proxy.fail(502, times=99, method="POST", after=True)
    proxy.fail(502, times=99, method="PUT", after=True)
    client, crashes = FhirClient(Connection(proxy.url), attempts=1), 0
    while crashes < 20:
        try:
            written = write_report(client, source, replace(AF, hrv=None))
            break
        except FhirError:
            crashes += 1
    assert 0 < crashes < 20
    assert len(fhir_server.search(written.report.partition("/")[0], patient=source.patient)) == 1
    if lacking != NOTES_ONLY:
        assert len(results(fhir_server, source)) == len(fhir_server.get(written.report)["result"]) == 4
        assert len(fhir_server.search("Provenance", target=written.report)) == 1


def test_a_failure_hidden_in_a_200_is_found_and_mended(client, proxy, fhir_server, source):
    def as_batch(request):
        if request.method == "POST":
            bundle = json.loads(request.body) | {"type": "batch"}
            next(e for e in bundle["entry"] if "valueInteger" in e["resource"])["request"]["ifMatch"] = (
                'W/"9"'
            )
            return proxy.forward(replace(request, body=json.dumps(bundle).encode()))
        return None

    proxy.intercept = as_batch
    with pytest.raises(FhirError, match=r"PUT Observation/\S+ failed with 4"):
        write_report(client, source, AF)
    assert "af-episodes" not in results(fhir_server, source)
    proxy.intercept = lambda request: None
    assert len(write_report(client, source, AF).resources) == 1
    assert "af-episodes" in results(fhir_server, source)


def test_a_server_that_refuses_a_type_it_does_not_list_gets_the_rest(client, proxy, fhir_server, source):
    proxy.intercept = lambda request: (404, {}, b"") if b'"RiskAssessment"' in request.body else None
    written = write_report(client, source, AF)
    assert "RiskAssessment" not in json.dumps([fhir_server.get(reference) for reference in written.resources])
    assert len(reports(fhir_server, source.patient)) == 1


@pytest.mark.parametrize("refusing", [(), ("transaction", "updateCreate")])
def test_a_server_that_does_not_say_whether_it_takes_our_ids(client, proxy, fhir_server, source, refusing):
    statement = fhir_server.get("metadata")
    for resource in statement["rest"][0]["resource"]:
        del resource["updateCreate"]
    proxy.intercept = lambda request: (200, {}, statement) if request.path.endswith("/metadata") else None
    proxy.without(*refusing)
    actions = [write_report(client, source, analysis).action for analysis in (AF, AF, SINUS)]
    assert actions == ["created", "unchanged", "amended"]
    assert len(reports(fhir_server, source.patient)) == 1
    assert results(fhir_server, source)["af-episodes"]["valueInteger"] == 0


def test_a_note_stands_in_for_the_report(client, proxy, fhir_server, source):
    proxy.without(*NOTES_ONLY)
    write_report(client, source, AF)
    write_report(client, source, as_signed(SINUS))
    (note,) = fhir_server.search("DocumentReference", patient=source.patient)
    assert note["docStatus"] == "final"
    assert "signed by Dr Placeholder" in note_text(note) and "NO ATRIAL FIBRILLATION" in note_text(note)
    withdrawn = fhir_server.get(retract_report(client, source.reference, "wrong ECG", source.patient).report)
    assert withdrawn["status"] == "entered-in-error"
    assert_valid(note, withdrawn)
    assert results(fhir_server, source) == {}


def test_where_notes_cannot_change_each_correction_is_a_new_one(client, proxy, fhir_server, source):
    proxy.without(*NOTES_ONLY, "DocumentReference.update")
    first, again, second, back = (write_report(client, source, analysis) for analysis in (AF, AF, SINUS, AF))
    assert (again.action, back.action) == ("unchanged", "amended")
    assert fhir_server.get(second.report)["relatesTo"][0]["target"]["reference"] == first.report

    other = add_patient(fhir_server)
    write_report(client, replace(source, patient=other, sha256="2" * 64), AF, previous=back.report)
    notes = sorted(
        fhir_server.search("DocumentReference", patient=source.patient), key=lambda note: note["date"]
    )
    assert len(notes) == 4
    assert "belongs to another patient" in note_text(notes[-1])
    assert len(fhir_server.search("DocumentReference", patient=other)) == 1


@pytest.mark.parametrize("lacking", [(), SERVERS["single creates"]])
def test_a_report_follows_its_ecg_to_the_right_patient(client, proxy, fhir_server, source, lacking):
    proxy.without(*lacking)
    first, other = write_report(client, source, AF), add_patient(fhir_server)
    write_report(client, replace(source, patient=other, sha256="2" * 64), AF, previous=first.report)
    assert (len(reports(fhir_server, source.patient)), len(reports(fhir_server, other))) == (0, 1)
    assert {o["subject"]["reference"] for o in results(fhir_server, source).values()} == {other}


def test_screens_stay_out_of_the_ehr_unless_turned_on(client, fhir_server, source):
    written = write_report(client, source, with_screen(SINUS))
    report = fhir_server.get(written.report)
    assert b"third-party" not in base64.b64decode(report["presentedForm"][0]["data"])
    assert "third-party" not in json.dumps([fhir_server.get(reference) for reference in written.resources])
    write_report(client, source, with_screen(SINUS), screens=True)
    assert "Experimental" in results(fhir_server, source)["screen.third-party"]["note"][0]["text"]


def test_a_failed_analysis_writes_nothing_and_nothing_is_nothing_to_retract(client, proxy, source):
    with pytest.raises(AuricleError, match="the detector broke"):
        write_report(client, source, replace(INCONCLUSIVE, status="error", reason="the detector broke"))
    assert retract_report(client, source.reference, "withdrawn", source.patient) is None
    assert {request.method for request in proxy.requests} == {"GET"}


def test_every_plugins_findings_reach_a_valid_bundle():
    findings = (
        Finding(name="width", label="Width", value=3.5, unit="ms", interval=(2, 5)),
        Finding(name="seen", label="Seen", value=False),
        Finding(name="shape", label="Shape", value="<b>flat</b>"),
    )
    analysis = with_screen(with_forecast(holter(hours=2, episodes=250)))
    analysis = replace(
        analysis,
        started_at=datetime(2025, 3, 4, 9, 30),
        detection=replace(analysis.detection, findings=findings),
        regression=RegressionResult(plugin="hrv-regression", findings=findings[:1]),
    )
    bundle = json.loads(json.dumps(report_bundle(analysis)))
    assert_valid(bundle)
    found = {code(e["resource"]): e["resource"] for e in bundle["entry"] if "code" in e["resource"]}
    assert {"hrv-sinus", "hrv-expected-in-af", "paf-resemblance", "screen.third-party"} <= found.keys()
    values = {code(part): part for part in found["detector-findings"]["component"]}
    assert values["rhythm-net.width"]["valueQuantity"]["value"] == 3.5
    assert values["rhythm-net.width.interval"]["valueRange"]["high"]["value"] == 5
    assert values["rhythm-net.seen"]["valueBoolean"] is False
    assert values["rhythm-net.shape"]["valueString"] == "<b>flat</b>"
    assert (found["af-episodes"]["valueInteger"], len(found["af-episodes"]["component"])) == (250, 200)
    assert "49436004" not in json.dumps(found["11524-6"]["conclusionCode"]), "intervals only suggest AF"
    assert found["11524-6"]["effectiveDateTime"] == "2025-03-04", "no zone is made up"


@pytest.mark.parametrize("ratio", [1e-30, 1e30])
def test_a_probability_is_never_0_or_100(ratio):
    bundle = report_bundle(strip(ratio=ratio, started_at=None)[0])
    assert_valid(bundle)
    (risk,) = (e["resource"] for e in bundle["entry"] if e["resource"]["resourceType"] == "RiskAssessment")
    assert 0 < risk["prediction"][0]["probabilityDecimal"] < 100


def test_without_a_probability_there_is_no_risk_assessment():
    for analysis in (INCONCLUSIVE, replace(AF, detection=replace(AF.detection, posterior=None))):
        bundle = report_bundle(analysis)
        assert_valid(bundle)
        assert "DiagnosticReport" in json.dumps(bundle)
        assert not any(word in json.dumps(bundle) for word in ("RiskAssessment", "af-probability"))


def test_audit_entries_are_valid_events():
    viewed = audit_event(id=1, at=AT, action="analysis.viewed", actor="Пример", patient="Patient/1")
    details = {"reason": "not an ECG", "attempts": 2, "empty": "", "none": None}
    failed = audit_event(
        id=2,
        at=AT,
        action="job.failed",
        actor=None,
        failed=True,
        entities=["Observation/1", "a.edf"],
        details=details,
    )
    assert_valid(audit_bundle([viewed, failed]), audit_bundle([]))
    assert (viewed["action"], viewed["outcome"], failed["outcome"]) == ("R", "0", "8")
    assert [detail["type"] for detail in failed["entity"][-1]["detail"]] == ["reason", "attempts"]


def test_each_validator_catches_a_planted_fault():
    found = faults({"resourceType": "DiagnosticReport", "status": "done", "conclusions": 1})
    assert {fault.partition(":")[0] for fault in found} == {"fhirkit", "pyrofile", "fhir.resources"}


def test_another_result_for_the_same_input_leaves_a_signature_standing(client, fhir_server, source):
    write_report(client, source, as_signed(AF, verdict="rejected", note="pAF?"))
    assert write_report(client, source, strip("af", ratio=500)[0]).action == "kept"
    (report,) = reports(fhir_server, source.patient)
    assert report["status"] == "cancelled" and "pAF?" in report["conclusion"]
    assert write_report(client, replace(source, sha256="1" * 64), AF).action == "amended"


def test_where_reports_cannot_change_a_withdrawal_is_one_that_the_chart_shows(
    client, proxy, fhir_server, source
):
    proxy.without(*SERVERS["single creates"], "DiagnosticReport.update")
    first = write_report(client, source, AF)
    second = retract_report(client, source.reference, "wrong ECG", source.patient)
    notice = fhir_server.get(second.report)
    assert second.report != first.report
    assert (notice["status"], notice["conclusion"][:10]) == ("preliminary", "Withdrawn:")
    assert retract_report(client, source.reference, "again", source.patient).action == "unchanged"
    assert_valid(notice)


def test_a_server_that_will_not_move_a_report_keeps_none_on_the_wrong_patient(
    client, proxy, fhir_server, source
):
    first, other = write_report(client, source, AF), add_patient(fhir_server)
    proxy.intercept = lambda request: (422, {}, b"") if other.encode() in request.body else None
    with pytest.raises(FhirError, match="422"):
        write_report(client, replace(source, patient=other, sha256="2" * 64), AF, previous=first.report)
    assert [report["status"] for report in reports(fhir_server, source.patient)] == ["entered-in-error"]
    assert {o["status"] for o in results(fhir_server, source).values()} == {"entered-in-error"}


@pytest.mark.parametrize("withdrawn_first", [False, True])
def test_a_conditional_create_does_not_settle_for_another_patients_resource(
    client, proxy, fhir_server, source, withdrawn_first
):
    proxy.without(*SERVERS["its own ids"])
    first, other = write_report(client, source, AF), add_patient(fhir_server)
    if withdrawn_first:
        retract_report(client, source.reference, "no patient", source.patient)
    moved = replace(source, patient=other, sha256="2" * 64)
    write_report(client, moved, AF, previous=first.report if withdrawn_first else None)
    (report,) = reports(fhir_server, other)
    found = [fhir_server.get(link["reference"]) for link in report["result"]]
    assert {(o["subject"]["reference"], o["status"]) for o in found} == {(other, "preliminary")}
    assert reports(fhir_server, source.patient) == []
