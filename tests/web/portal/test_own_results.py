"""What a patient may see and take away, and what is left once they are erased."""

import io
import json
import zipfile
from datetime import timedelta

import pytest

from auricle.fhir import codes
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.patients import PatientAccount
from tests.support import reviews, traces
from tests.support.analyses import strip, with_events
from tests.support.console import PASSWORD, fields_of, store
from tests.support.fhir_server import add_patient
from tests.support.patients import BORN, invite, set_rules, strap, watch
from tests.support.reports import pages
from tests.support.service import rows
from tests.web.portal.test_joining import change

AF = with_events(strip("af", 40)[0])
SHOWS_AF, SIGNED_AF = "signs of atrial fibrillation", "shows atrial fibrillation"


def downloaded(phone):
    archive = zipfile.ZipFile(io.BytesIO(phone.get("/patient/my-data.zip").data))
    return {name: archive.read(name) for name in archive.namelist()}


def everything(phone, page):
    return phone.read() + phone.read(page) + b"".join(downloaded(phone).values()).decode()


def test_a_result_waits_for_its_signature_unless_the_site_allows(phone):
    page = phone.send(watch("af"))
    assert "fibrillation" not in everything(phone, page)
    assert phone.get(f"{page}/result.pdf").status_code == 404
    set_rules(results="at-once")
    assert SHOWS_AF in phone.read(page) and "A clinician has not read it yet" in phone.read(page)
    set_rules(results="signed")
    reviews.sign(1)
    assert SIGNED_AF in phone.read(page) and "A clinician has read this recording" in phone.read(page)
    assert SIGNED_AF in pages(phone.get(f"{page}/result.pdf").data)[0]


def test_the_patient_sees_the_clinicians_finding_and_no_edit_before_it_is_signed(phone):
    set_rules(results="at-once")
    page = phone.send(watch("af"))
    reviews.edit(1, {"action": "conclude", "answer": "no-af"})
    assert SHOWS_AF in phone.read(page)
    reviews.sign(1, conclusion="Sinus rhythm with atrial extrasystoles.")
    said = everything(phone, page)
    assert SHOWS_AF not in said and "The clinician did not find AF" in said and "atrial extrasystoles" in said

    reviews.sign(1, answer="af", reason="Mixed up with Mr Other")
    said = everything(phone, page)
    assert SIGNED_AF in said and "has changed this result" in said and "Mr Other" not in said
    reviews.cancel(1, "This is the recording of Mr Other")
    said = everything(phone, page)
    assert "could not use this recording" in said and SIGNED_AF not in said and "Mr Other" not in said


def test_of_the_clinics_recordings_only_signed_and_open_ones_are_shown(phone, patient):
    def stored(name, **columns):
        return store(AF, name, server="hospital", patient=patient, reference=f"Observation/{name}", **columns)

    hidden = [
        stored("restricted", restricted=True),
        stored("not-for-them", fhir_source={"labels": [f"{codes.HL7}/v3-ActCode|NOPAT"]}),
    ]
    for number in *hidden, (shown := stored("open")):
        reviews.sign(number)
    for number in *hidden, stored("unsigned"):
        assert phone.get(f"/patient/recordings/{number}").status_code == 404
    assert phone.read().count(SIGNED_AF) == 1 and SIGNED_AF in phone.read(f"/patient/recordings/{shown}")
    set_rules(clinic_recordings=False)
    assert SIGNED_AF not in everything(phone, f"/patient/recordings/{shown}")


@pytest.mark.parametrize(
    "hidden", [{"restricted": True}, {"fhir_source": {"labels": [f"{codes.HL7}/v3-ActCode|NOPAT"]}}]
)
def test_a_hidden_results_af_does_not_show_through_another(phone, patient, clinician, hidden):
    set_rules(results="at-once")
    reviews.sign(store(AF, server="hospital", patient=patient, reference="Observation/hidden", **hidden))
    page = phone.send(watch())
    assert "already lists AF" not in everything(phone, page) + clinician.get("/analyses/2/summary.html").text
    assert rows(StoredAnalysis)[1].known_af is ("restricted" not in hidden)


def test_a_clear_result_that_is_taken_away_keeps_the_warning_on_symptoms(phone):
    set_rules(results="at-once")
    page = phone.send(strap(), symptoms="fainting")
    (printed,) = pages(phone.get(f"{page}/result.pdf").data)
    for copy in printed, downloaded(phone)["data.json"].decode():
        assert "You told us how you felt: fainting" in copy


def test_a_long_recordings_danger_is_news_for_a_week_from_its_end(phone, patient):
    began = now() - timedelta(days=15)
    store(AF, server="hospital", patient=patient, event_urgency="critical", recorded_at=began)
    assert "get medical help now" not in phone.read()
    change(StoredAnalysis, duration_s=14 * 86_400)
    assert "get medical help now" in phone.read()


def test_one_patient_never_reaches_anothers(phone, patient, fhir_server, new_phone):
    set_rules(results="at-once")
    (twin := new_phone()).join(invite(add_patient(fhir_server, BORN, name="Ashdown")))
    theirs = phone.send(watch("af"), symptoms="tiredness", note="Private-note-x")
    own = twin.send(watch("af"), patient=patient, server="hospital", account_id=1)  # the very same file
    assert own != theirs and len({row.patient for row in rows(StoredAnalysis)}) == 2
    for path in theirs, f"{theirs}/result.pdf", "/patient/recordings/1", "/patient/recordings/1/result.pdf":
        assert twin.get(path).status_code == 404
    said = everything(twin, own)
    assert "Private-note-x" not in said and "Unusually tired" not in said and patient not in said


def test_a_page_for_one_known_from_files_holds_only_those_with_their_name(
    hospital, clinician, new_phone, cli
):
    for name in "Ashdown", "Birch":
        reviews.sign(store(AF, name, patient="12", patient_name=name))
    made = clinician.post("/analyses/1/invitation", action="invite")
    assert "whoever opens the link first" in made.text
    (phone := new_phone()).post(fields_of(made)["link"])
    assert [phone.get(f"/patient/recordings/{number}").status_code for number in (1, 2)] == [200, 404]
    assert "under another name" in clinician.post("/analyses/2/invitation", action="invite").text
    assert "Waiting for a clinician" in phone.read(phone.send(strap()))
    cli("patient", "erase", "12", "--uploads", "--reason", "asked", "--no-compact")
    assert rows(PatientAccount) == []


def test_a_series_counts_each_recording_once_and_keeps_its_class_for_the_clinician(phone, clinician):
    rule = {"measurements": 2, "cutoffs": [1], "classes": ["class-low", "class-high"]}
    set_rules({"screens": ["spectral"], "series_rules": {"spectral": rule}})
    assert "0 of 2 recordings; make your first one today" in phone.read()
    for _ in range(2):
        phone.send(strap(1))
    assert "1 of 2 recordings; record again tomorrow" in phone.read()
    assert "could not be counted" in phone.read(phone.send(strap(2, beats=50)))
    page = phone.send(strap(3))
    reviews.sign(3)
    assert "2 of 2 recordings; your series is complete" in phone.read()
    assert "class-" not in everything(phone, page) and "class-" in clinician.get("/analyses/3/patient").text


def test_the_download_holds_what_was_sent_said_and_signed(phone):
    phone.send(watch("af"), "Моя запись.csv", symptoms="palpitations", note="After coffee")
    reviews.sign(1)
    files = downloaded(phone)
    (recording,) = json.loads(files["data.json"])["recordings"]
    assert files[recording["file"]] == watch("af") and recording["file"].endswith("Моя запись.csv")
    assert (recording["note"], recording["signed"]) == ("After coffee", True)
    assert SIGNED_AF in files[f"{recording['folder']}/result.html"].decode()


def test_a_dry_run_names_one_who_has_only_a_page(phone, patient, cli):
    assert "Ashdown" in cli("patient", "erase", patient, "--server", "hospital", "--dry-run").stdout


@pytest.mark.usefixtures("text_form_only")
def test_erasure_leaves_nothing_of_the_page(each_database, phone, patient, cli):
    set_rules(write_to_ehr=True)
    phone.post("/patient/account", password=PASSWORD, again=PASSWORD)
    phone.send(watch("af"), "Own-file-x.csv", symptoms="palpitations", note="Private-note-x")
    phone.offer(strap(), "Own-file-x.txt", note="Private-note-x")  # not yet analysed
    phone.offer(b"", "Own-file-x.txt", note="Private-note-x")  # refused
    link, marks = invite(patient), ("Ashdown", BORN, "Own-file-x", "Private-note-x", "palpitations")
    assert all(traces.holding(traces.tables(), mark) for mark in marks)

    assert cli("patient", "erase", patient, "--server", "hospital", "--reason", "asked").exit_code == 0
    left = traces.tables()
    assert traces.holding(left | traces.files(), *marks) == set()
    assert traces.holding(left, patient) == {"audit_entries"}
    assert not any(left[name] for name in left if name.startswith("patient_"))
    assert traces.holding(left, strap(), watch("af")[-200:]) == set()
    assert (phone.get("/patient/").status_code, phone.get(link).status_code) == (303, 410)
    with pytest.raises(Exception, match="was erased"):
        invite(patient)
    assert cli("audit", "verify").exit_code == 0
