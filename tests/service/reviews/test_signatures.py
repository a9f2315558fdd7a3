import base64
from concurrent.futures import ThreadPoolExecutor

import pytest

from auricle.core.review.edits import Edit
from auricle.errors import InputError
from auricle.service.analyses import replay
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.reviews import Reading, Review
from auricle.service.jobs import worker
from auricle.service.reviews import editing, results
from tests.support import cds
from tests.support.analyses import event, strip, with_events
from tests.support.console import store, trail
from tests.support.fhir_server import add_ecg, reports, simulated_observation
from tests.support.fhir_validators import assert_valid
from tests.support.reviews import READER, cancel, edit, sign, undo
from tests.support.service import rows
from tests.support.vendor_proxy import refusal

pytestmark = pytest.mark.usefixtures("text_form_only")

NO_EPISODE = {"action": "reject", "ids": ("af-0",)}
PAUSED = with_events(strip("af")[0], event())


@pytest.fixture
def ecg(fhir_server, hospital, patient, trigger):
    """An ECG of AF, with its preliminary report."""
    reference = add_ecg(fhir_server, patient)
    trigger(reference)
    return reference


@pytest.fixture
def chart(fhir_server, patient):
    """Gives the report once the jobs have run, and by code the results that software would find."""

    def read():
        worker.drain()
        assert not rows(Job, state="failed")
        (report,) = reports(fhir_server, patient)
        found = [
            r for kind in ("Observation", "RiskAssessment") for r in fhir_server.search(kind, patient=patient)
        ]
        found = [
            r for r in found if r.get("subject") == report["subject"]
        ]  # it cannot search risks by patient
        ours = [r for r in found if "identifier" in r and r["status"] != "entered-in-error"]
        assert {result["status"] for result in ours} == {report["status"]}
        return report, {result["code"]["coding"][0]["code"]: result for result in ours}

    return read


def coded(report):
    return [coding["code"] for concept in report.get("conclusionCode", []) for coding in concept["coding"]]


def test_a_report_is_corrected_amended_and_cancelled_in_the_ehr(each_database, ecg, chart, fhir_server):
    practitioner = fhir_server.add({"resourceType": "Practitioner"})
    edit(1, NO_EPISODE)
    report, found = chart()
    assert report["status"] == "preliminary" and "49436004" in coded(report), (
        "only a signature leaves Auricle"
    )

    sign(
        1,
        User(name="a", full_name="Dr Пример", fhir_user=practitioner),
        conclusion="Sinus rhythm with ectopy",
    )
    report, found = chart()
    assert_valid(report, *found.values())
    assert (report["status"], coded(report)) == ("final", ["no-af"])
    assert report["conclusion"].startswith("Sinus rhythm with ectopy.")
    assert "Before review, the automated probability of AF was" in report["conclusion"]
    assert b"Sinus rhythm with ectopy" in base64.b64decode(report["presentedForm"][0]["data"])
    signer = [{"reference": practitioner, "display": "Dr Пример"}]
    assert report["resultsInterpreter"] == found["af-burden"]["performer"] == signer
    assert found["af-burden"]["valueQuantity"]["value"] == 0
    assert not {"af-probability", "af-in-recording", "advice.consider-anticoagulation"} & found.keys()

    sign(1, conclusion="Sinus rhythm with atrial ectopy", reason="A word was missing")
    report, _ = chart()
    assert report["status"] == "amended" and "A word was missing" in report["conclusion"]

    sign(1, answer="af", reason="On a second look")
    report, found = chart()
    assert (report["status"], coded(report)) == ("corrected", ["49436004", "af-likely"])
    assert found["advice.consider-anticoagulation"]["valueString"].startswith("Consider")
    assert "performer" not in found["af-probability"] and "af-in-recording" in found

    cancel(1)
    report, found = chart()
    assert (report["status"], coded(report)) == ("cancelled", [])
    assert not [
        name for result in found.values() for name in result if name.startswith(("value", "prediction"))
    ]
    history = fhir_server.search("Provenance", target=f"DiagnosticReport/{report['id']}")
    assert_valid(*history)
    assert len(history) == 5 and all(review.written_at for review in rows(Review))
    with transaction() as session:
        assert replay.replay(session, 1, "test").matches


def test_a_signer_whom_the_server_does_not_know_is_named(ecg, chart, proxy):
    proxy.intercept = lambda request: refusal("no such one") if b"Practitioner/x" in request.body else None
    sign(1, User(name="a", full_name="Dr Gone", fhir_user="Practitioner/x"))
    report, found = chart()
    assert (report["status"], report["resultsInterpreter"]) == ("final", [{"display": "Dr Gone"}])
    assert found["af-burden"]["performer"] == [{"display": "Dr Gone"}]


def test_a_changed_ecg_is_not_signed_and_its_report_says_so(ecg, chart, fhir_server, patient, trigger):
    sign(1)
    chart()
    fhir_server.change(ecg, component=simulated_observation(patient, "sinus")["component"])
    trigger(ecg)
    report, _ = chart()
    assert report["status"] == "preliminary" and "resultsInterpreter" not in report
    assert "That result was signed, and this one is not yet." in report["conclusion"]
    with pytest.raises(editing.Conflict, match="replaced by a later analysis"):
        edit(1, NO_EPISODE)


def test_cards_and_the_api_say_what_was_signed(ecg, patient, web, cli, tmp_path):
    cds.trust(cli, "hospital", tmp_path)
    bearer = {"Authorization": f"Bearer {cli('token', 'add', 'lab').stdout.split()[-1]}"}

    def cards():
        return cds.call(web, context={"patientId": patient}).json["cards"]

    edit(1, {"action": "move", "ids": ("af-0",), "end_s": 15})
    assert cards()[0]["summary"].endswith("edited, not yet signed")
    assert web.get("/api/v1/jobs/1", headers=bearer).json["analysis"]["signature"] is None

    sign(1, conclusion="Paroxysmal AF")
    (first,) = (card for card in cards() if card["summary"].endswith("atrial fibrillation; corrected"))
    assert first["detail"].startswith("The clinician's conclusion: Paroxysmal AF")
    assert "must review" not in first["detail"]
    cds.override(web, first)
    assert first["uuid"] not in str(cards())
    sign(1, conclusion="AF throughout", reason="Misread")
    assert "AF throughout" in str(cards()), "an override does not quiet an amendment"

    sign(1, answer="no-af", urgency="critical", conclusion="Ventricular flutter", reason="Misread")
    assert cards()[0]["indicator"] == "critical" and "entricular flutter" in cards()[0]["summary"]
    view = web.get("/api/v1/jobs/1", headers=bearer).json["analysis"]
    assert (view["verdict"], view["urgency"], view["signature"]["version"]) == ("confirmed", "critical", 3)
    assert (view["result"]["status"], view["machine_result"]["status"]) == ("no-af", "af")


def test_of_two_readers_at_once_one_is_told(each_database):
    number = store(PAUSED)

    def reject(mark):
        try:
            with transaction() as session:
                row = session.get_one(StoredAnalysis, number)
                editing.edit(session, row, READER, 0, [Edit(action="reject", ids=(mark,))])
        except editing.Conflict as conflict:
            return str(conflict)

    with ThreadPoolExecutor() as pool:
        (told,) = filter(None, pool.map(reject, ["af-0", "event-0"]))
    assert "changed by Dr Test" in told
    assert [(reading.revision, len(reading.steps)) for reading in rows(Reading)] == [(1, 1)]


def test_lists_follow_the_edits_until_a_signature_and_then_the_signed_version():
    number = store(PAUSED)

    def listed():
        (row,) = rows(StoredAnalysis)
        return row.status, row.event_urgency

    edit(number, NO_EPISODE, {"action": "accept", "ids": ("event-0",)})
    assert listed() == ("no-af", "critical")
    undo(number)
    assert listed() == ("af", "critical"), "many edits at once are one step"
    assert sign(number).verdict == "confirmed"
    assert edit(number, NO_EPISODE).analysis.status == "no-af"
    with transaction() as session:
        assert (
            results.standing(session, session.get_one(StoredAnalysis, number)).status == listed()[0] == "af"
        )
    undo(number)
    with pytest.raises(InputError, match="nothing to undo"):
        undo(number)


def test_what_a_signature_refuses():
    number = store(with_events(strip("sinus")[0]))
    for act, statement, cause in [
        (sign, {"conclusion": "Ventricular flutter, URGENT"}, "Choose the urgency"),
        (cancel, {"note": "Ventricular flutter, URGENT"}, "alerts no one"),
        (cancel, {"note": " "}, "why the recording is not valid"),
        (sign, {"urgency": "urgent"}, "what makes this report urgent"),
        (sign, {"answer": "maybe"}, "answer: choose"),
        (sign, {"conclusion": "x" * 2001}, "at most 2,000"),
    ]:
        with pytest.raises(InputError, match=cause):
            act(number, **statement)
    sign(number, conclusion="Private words, not urgent")
    with pytest.raises(InputError, match="say why you amend"):
        sign(number, conclusion="Others")
    with pytest.raises(InputError, match="nothing to amend"):
        sign(number, conclusion="Private words, not urgent", reason="Again")
    assert len(rows(Review)) == 1 and "Private" not in str(trail("review.confirmed")[0].details)
