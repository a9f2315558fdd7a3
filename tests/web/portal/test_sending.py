"""A patient sends a recording: what they are told, and what the clinic and the EHR get."""

import os
from pathlib import Path

import pytest

from auricle.core.model.recording import Patient
from auricle.fhir import codes
from auricle.fhir.write.patient_recordings import IDENTIFIER
from auricle.service.analyses import analysing
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount
from auricle.service.jobs import job_queue, worker
from auricle.service.patients import recordings
from auricle.service.retention import erasure
from auricle.service.retention.holdings import Person
from tests.support import device_files, reviews
from tests.support.console import MARKUP, listed, text_of
from tests.support.fhir_server import add_ecg, add_patient, reports
from tests.support.patients import BORN, invite, set_rules, strap, watch
from tests.support.service import drain_without_waiting, rows
from tests.web.portal.test_joining import change

pytestmark = pytest.mark.usefixtures("text_form_only")


def analyse(reference):
    with transaction() as session:
        job_queue.queue_observation(session, "hospital", reference, trigger="notification")
    worker.drain()


def sent_by(server, patient):
    return [each for each in server.search("Observation", patient=patient) if IDENTIFIER in str(each)]


def test_a_recording_joins_the_worklist_with_its_symptoms(phone, patient, clinician, fhir_server):
    page = phone.send(watch("af"), symptoms=["palpitations", "none", "made-up"], note=MARKUP)
    assert "Waiting for a clinician" in phone.read(page) and "No one watches this page live" in phone.read(
        page
    )
    (row,) = rows(StoredAnalysis)
    assert (row.server, row.patient, row.status, int(row.age_years)) == ("hospital", patient, "af", 70)
    assert row.known_af is False  # so the chart was read
    assert "From the patient: palpitations" in text_of(clinician.get("/worklist"))
    reading = clinician.get(f"/analyses/{row.id}")
    assert f"Sent by the patient. Palpitations. {MARKUP}" in text_of(reading)
    assert MARKUP not in reading.text + phone.get(page).text
    assert fhir_server.search("Observation", patient=patient) == []


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("apple_fr.csv", "signs of atrial fibrillation"),
        ("kardia.atc", "signs of atrial fibrillation"),
        ("withings.csv", "signs of atrial fibrillation"),
        ("garmin.fit", "an ECG is needed to be sure"),
        ("ble_sinus_quoted.csv", "did not find AF"),
    ],
)
def test_files_as_devices_write_them_need_no_options(phone, name, said):
    if not (folder := os.environ.get("AURICLE_TEST_INPUTS")):
        pytest.skip("needs the sample files: set AURICLE_TEST_INPUTS")
    set_rules(results="at-once")
    assert said in phone.read(phone.send(Path(folder, name).read_bytes(), name))


def test_a_critical_finding_is_told_at_once_on_every_page_though_the_ehr_is_down(phone, hospital, clinician):
    set_rules(emergency_number="112")
    hospital.fail(503, times=1000)
    page = phone.send(watch(pause_s=8))
    for path in page, "/patient/", "/patient/send", "/patient/account":
        assert "get medical help now" in phone.read(path) and 'href="tel:112"' in phone.get(path).text
    assert "Critical: open and acknowledge" in clinician.get("/worklist").text

    reviews.sign(1, urgency="routine", conclusion="The watch lost contact.")
    said = phone.read(page)
    assert "get medical help now" not in said and "the clinician found that it is not" in said


def test_alarming_symptoms_call_for_help_whatever_the_file(phone, clinician):
    refused = phone.offer(b"%PDF-1.4\n" + bytes(200), "ecg.pdf", symptoms="chest-pain")
    assert refused.status_code == 400
    assert "Call the emergency number now" in text_of(refused).partition("Nothing was sent")[0]
    phone.send(watch("af"))
    assert "Call the emergency number now" in phone.read(phone.send(watch(), symptoms="fainting"))
    reviews.edit(2, {"action": "add", "kind": "artefact", "start_s": 1, "end_s": 2})
    worklist = clinician.get("/worklist")
    assert listed(worklist) == [2, 1] and "Alarming symptoms" in worklist.text


def test_a_file_that_cannot_be_used_is_refused_in_plain_words(phone):
    for content, name, said in [
        (b"%PDF-1.4\n" + bytes(200), "ecg.pdf", "This is a PDF"),
        (b"\x89PNG\r\n\x1a\n" + bytes(200), "ecg.png", "a photo or a screenshot"),
        (b"", "ecg.csv", "This file is empty"),
        (bytes(range(256)) * 8, "ecg.bin", "cannot read this kind of file"),
        (strap(), "..", "name cannot be used"),
        (b"", "", "Choose the file"),
    ]:
        response = phone.offer(content, name, note="kept as typed")
        assert response.status_code == 400 and said in text_of(response) and "kept as typed" in response.text
    assert "in the future" in text_of(phone.offer(strap(), recorded_at="2999-01-01T10:00"))
    assert rows(Job) == []


def test_uploads_are_limited_in_size_and_rate(each_database, phone):
    set_rules(max_upload_mb=0.01, uploads_per_day=2)
    assert [phone.offer(bytes(size)).status_code for size in (11_000, 200_000)] == [413, 413]
    assert [phone.offer(file).status_code for file in (b"", strap(1), strap(2))] == [400, 303, 429]
    change(PatientAccount, uploads_since=rows(PatientAccount)[0].created_at.replace(year=2020))
    assert [phone.offer(strap(seed)).status_code for seed in (2, 3, 4)] == [303, 303, 429]
    assert len(rows(Job)) == 3


def test_the_same_file_again_adds_only_what_is_newly_said(phone):
    page = phone.send(strap(), symptoms="none", recorded_at="2025-01-02T10:00")
    assert phone.send(strap(), symptoms="dizziness", note="On the stairs") == page
    assert "A little dizzy On the stairs" in phone.read(page)
    assert [row.started[:16] for row in rows(StoredAnalysis)] == ["2025-01-02T10:00"]
    reviews.sign(1)
    assert "No one will be shown" in phone.read(phone.send(strap(), symptoms="palpitations"))


def test_an_erasure_while_the_file_is_read_leaves_nothing(phone, patient, monkeypatch):
    def erase_meanwhile(*_):
        erasure.erase(Person("hospital", patient), actor="test", reason="meanwhile")
        return "hash", Patient(), None

    monkeypatch.setattr(recordings, "_read", erase_meanwhile)
    assert phone.offer(strap()).status_code == 410
    assert rows(Job) == []


def test_removing_the_server_loses_no_recording(phone, cli):
    page = phone.offer(watch(pause_s=8)).location
    assert cli("server", "remove", "hospital").exit_code == 0
    worker.drain()
    assert "get medical help now" in phone.read(page)


def test_a_record_restricted_since_the_invitation_restricts_what_is_sent(
    phone, patient, fhir_server, clinician, monkeypatch
):
    fhir_server.change(
        patient, meta={"security": [{"system": f"{codes.HL7}/v3-Confidentiality", "code": "R"}]}
    )
    phone.send(strap())
    assert rows(StoredAnalysis)[0].restricted
    monkeypatch.setattr(analysing.pipeline, "analyze", lambda *_: 1 / 0)
    phone.send(strap(1), symptoms="chest-pain", note="Private-note-x")
    said = text_of(clinician.get("/worklist/failed"))
    assert "with alarming symptoms" in said and "Chest pain" not in said and "Private-note-x" not in said


def test_a_failed_check_reaches_the_patient_and_the_clinic(phone, clinician, monkeypatch):
    page = phone.offer(strap(), symptoms="chest-pain").location
    assert "is checking your recording" in phone.read(page)
    monkeypatch.setattr(analysing.pipeline, "analyze", lambda *_: 1 / 0)
    worker.drain()
    assert "could not be checked" in phone.read(page)
    assert "Sent by the patient. Chest pain" in text_of(clinician.get("/worklist/failed"))


def test_the_ehr_gets_the_recording_and_one_report(each_database, phone, patient, hospital, fhir_server, cli):
    set_rules(write_to_ehr=True)
    hospital.fail(503, method="POST", path="Observation", after=True)  # stored, but the answer is lost
    page = phone.send(watch("af"), symptoms="palpitations", note="After coffee")
    drain_without_waiting()
    (observation,) = sent_by(fhir_server, patient)
    assert observation["performer"] == [{"reference": patient}]
    assert observation["meta"]["security"][0]["code"] == "PATRPT"
    assert "Palpitations" in str(observation["note"]) and "After coffee" in str(observation["note"])

    analyse(reference := f"Observation/{observation['id']}")
    (row,) = rows(StoredAnalysis)
    assert (row.reference, [each["status"] for each in reports(fhir_server, patient)]) == (
        reference,
        ["preliminary"],
    )
    reviews.sign(row.id)
    worker.drain()
    assert [each["status"] for each in reports(fhir_server, patient)] == ["final"]
    assert phone.read().count("shows atrial fibrillation") == 1
    assert cli("audit", "replay", row.id).exit_code == 0

    fhir_server.change(reference, subject={"reference": add_patient(fhir_server)})
    analyse(reference)
    assert "taken back" in phone.read(page) and "shows atrial" not in phone.read(page)


def test_a_file_that_may_be_anothers_stays_out_of_the_ehr_until_signed(
    hospital, fhir_server, new_phone, clinician
):
    set_rules(write_to_ehr=True)
    younger, phone = add_patient(fhir_server, "1980-01-02"), new_phone()
    phone.join(invite(younger), "1980-01-02")
    assert "another age or sex" in phone.read(phone.send(watch()))
    assert "check whose recording it is" in clinician.get("/analyses/1").text
    assert sent_by(fhir_server, younger) == []
    reviews.sign(1)
    worker.drain()
    assert len(sent_by(fhir_server, younger)) == 1
    assert [each["status"] for each in reports(fhir_server, younger)] == ["final"]


def test_signed_af_from_a_watch_counts_as_known_beside_a_later_ecg(phone, patient, fhir_server):
    phone.send(watch("af"))
    reviews.sign(1)
    assert "already lists AF" not in phone.read(phone.send(watch("af")))  # it is no evidence for itself
    analyse(add_ecg(fhir_server, patient, "sinus"))
    assert rows(StoredAnalysis)[1].known_af


def test_a_patient_is_told_when_only_one_recording_of_a_file_was_checked(phone):
    both = [(f"2021-03-0{day} 10:11:12", device_files.FS_HZ, device_files.ECG_UV) for day in (5, 6)]
    page = phone.send(device_files.withings(both).encode(), "signal.csv")
    assert "only one was checked" in phone.read(page)
    set_rules(results="at-once")
    assert "only one was checked" in phone.read(page)


def test_a_restricted_patients_recording_is_restricted_but_its_alarm_shows(
    hospital, fhir_server, new_phone, clinician
):
    set_rules(write_to_ehr=True, results="at-once")
    label = {"system": f"{codes.HL7}/v3-Confidentiality", "code": "R"}
    private = fhir_server.add({"resourceType": "Patient", "birthDate": BORN, "meta": {"security": [label]}})
    (phone := new_phone()).join(invite(private))
    assert "signs of atrial fibrillation" in phone.read(phone.send(watch("af"), symptoms="chest-pain"))
    said = text_of(clinician.get("/worklist"))
    assert "Restricted result" in said and "Alarming symptoms" in said and "chest pain" not in said
    for written in *sent_by(fhir_server, private), *reports(fhir_server, private):
        assert label in written["meta"]["security"]
    assert rows(StoredAnalysis)[0].written_at
