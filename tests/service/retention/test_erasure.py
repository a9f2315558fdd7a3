import sqlite3
import threading
from contextlib import closing

import pytest
from sqlalchemy import NullPool, create_engine, make_url, update

from auricle.config import environment
from auricle.fhir import codes
from auricle.fhir.read.fetching import fetch
from auricle.service.analyses import analysing, inputs, stored_analyses, waveforms, worklist
from auricle.service.auth.scope import Scope
from auricle.service.db import blobs, scrubbing
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables import Base
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import LoginSession, User
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount, PatientRecording, PatientSession
from auricle.service.db.tables.servers import Backfill, PatientLookup, SeriesMember, Server, WriteNotice
from auricle.service.ehr import charts, servers
from auricle.service.ehr.triggers import backfills, patient_lookups
from auricle.service.jobs import worker
from auricle.service.retention import erased, erasure
from auricle.service.retention.holdings import Person, holdings
from tests.support import cds, reviews, traces
from tests.support.analyses import strip
from tests.support.console import store, trail
from tests.support.fhir_server import LocalServer, add_ecg, add_patient, reports
from tests.support.service import add_server, eventually, rows, service_url

pytestmark = pytest.mark.usefixtures("text_form_only")

NAME, NUMBER, BORN, WORDS = "Zyxwvut", "MRN-90817263", "1947-11-23", "quokka"
# The tables that erasure deletes no rows from by a condition, and why.
OTHERWISE = {
    "blob_parts": "files go when nothing else needs them",
    "watched_observations": "the patient is taken out",
    "backfills": "the patient is taken out",
    "audit_entries": "it stays, as the guide says",
    "servers": "configuration; the command says if it names the patient",
    **dict.fromkeys(("audit_head", "policy_versions", "models", "cds_issuers", "cds_tokens"), "no patients"),
    **dict.fromkeys(("users", "identity_providers", "group_roles", "login_attempts", "api_tokens"), "staff"),
}
ANALYSIS = strip(duration_s=5)[0]


@pytest.fixture
def erase(cli):
    def run(patient, *options, where=("--server", "hospital")):
        result = cli("patient", "erase", patient, *where, "--reason", "They asked.", *options)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.fixture(scope="module")
def ehr(tmp_path_factory):
    """A server of its own, to poll and backfill: the person, and a bystander."""
    with LocalServer(tmp_path_factory.mktemp("ehr")) as server:
        server.person, server.bystander = add_patient(server, BORN, name=NAME), add_patient(server)
        server.change(server.person, identifier=[{"system": "urn:placeholder:mrn", "value": NUMBER}])
        server.ecg = add_ecg(server, server.person, duration_s=15, seed=1)
        add_ecg(server, server.bystander, duration_s=15, seed=2)
        diagnosis = codes.concept(codes.SNOMED, "38341003") | {"text": f"Hypertension {WORDS}"}
        active = codes.concept(f"{codes.HL7}/condition-clinical", "active")
        about = {"subject": {"reference": server.person}, "clinicalStatus": active}
        server.add({"resourceType": "Condition", "code": diagnosis, **about})
        yield server


def backfill():
    with transaction() as session:
        backfills.start(session, "hospital", None, actor="test")

    def is_done():
        with transaction() as session:
            session.execute(update(Backfill).where(Backfill.due_at.is_not(None)).values(due_at=now()))
        worker.drain()
        return rows(Backfill)[0].state == "done"

    eventually(is_done, 30)


def fill_every_table(ehr, web, upload):
    """Gives their result."""
    (row,), who = rows(StoredAnalysis, patient=ehr.person), {"server": "hospital", "patient": ehr.person}
    reviews.sign(row.id, conclusion=f"Seen with a {WORDS}.")
    worker.drain()
    assert cds.call(web, context={"patientId": ehr.person}).json["cards"]
    sent = upload({f"{NAME}.txt": f"no recording, but a {WORDS}".encode()}, patient_id=ehr.person)
    with transaction() as session:
        waveforms.load_recording(session, row, stored_analyses.load_analysis(session, row))
        blobs.put(
            session, b'{"entry":[{"fullUrl":"%s","note":"left by a failed job"}]}' % ehr.person.encode()
        )
        session.add(account := PatientAccount(number="1", name=NAME, birth_date=BORN, **who))
        session.add(user := User(name="doctor", role="clinician", password_hash=""))
        session.flush()
        own = {"account_id": account.id}
        session.add(PatientSession(token_hash="t", remembered=True, **own))
        session.add(PatientRecording(key="k", job_id=sent.id, file_sha256="", symptoms="", note=WORDS, **own))
        session.add(LoginSession(token_hash="t", user_id=user.id, **who))
        session.add(WriteNotice(reference=ehr.ecg, stale=True, message=NAME, **who))
        session.add(SeriesMember(server="hospital", member="Observation/part", series=ehr.ecg))
        failed = {"kind": "observation", "trigger": "poll", "actor": "test", "state": "failed"}
        session.add(
            Job(**failed, server="hospital", reference="Observation/x", reason=f"no {ehr.person}, sorry")
        )
        (left := inputs.cache_folder() / "of-a-killed-worker").mkdir()
        (left / "observation.json").write_bytes(blobs.get(session, row.input_sha256))
    return row


def test_every_table_is_accounted_for():
    """A new table goes in `holdings` if it can hold anything of a patient's, and else in OTHERWISE."""
    with transaction() as session:
        emptied = {table.__tablename__ for _, table, _ in holdings(session, Person("a", "Patient/1")).rows}
    assert sorted([*emptied, *OTHERWISE]) == sorted(Base.metadata.tables)


def test_no_trace_is_left_and_nothing_brings_the_person_back(
    each_database, ehr, cli, erase, web, upload, trigger, tmp_path
):
    add_server(ehr.url)
    cds.trust(cli, "hospital", tmp_path)
    backfill()
    row, (other,) = fill_every_table(ehr, web, upload), rows(StoredAnalysis, patient=ehr.bystander)
    personal = (
        NAME,
        NAME.lower(),
        NUMBER,
        BORN,
        WORDS,
        *map(traces.packed_piece, (row.input_sha256, row.result_sha256)),
    )
    with transaction() as session:
        for name, table, theirs in holdings(session, Person("hospital", ehr.person)).rows:
            assert session.query(table).where(theirs).count(), f"this test stores no {name}"
    assert all(traces.holding(traces.files(), trace) for trace in personal)

    before = traces.tables(), sorted(inputs.cache_folder().rglob("*"))
    foreseen = erase(ehr.person, "--dry-run")
    assert (traces.tables(), sorted(inputs.cache_folder().rglob("*"))) == before
    assert f"{NAME}, record {NUMBER}, born {BORN}" in foreseen
    said = erase(ehr.person)
    assert [line for line in said.splitlines() if line[0] == " "] == [
        line for line in foreseen.splitlines() if line[0] == " "
    ]
    assert row.report in said and "1  cached files" in said

    def check():
        assert traces.holding(traces.tables() | traces.files(), *personal) == set()
        assert traces.holding(traces.tables(), ehr.person) == {"audit_entries"}
        assert [each.id for each in rows(StoredAnalysis)] == [other.id]

    check()
    assert list(inputs.cache_folder().iterdir()) == []
    written = reports(ehr, ehr.person)
    with transaction() as session:
        session.execute(update(Server).values(poll_cursor=None, poll_at=now(), recheck_at=None))
        patient_lookups.poll(session, "hospital", [ehr.person])
    assert cds.call(web, context={"patientId": ehr.person}).json == {"cards": []}
    client = servers.client(rows(Server)[0])
    assert charts.read(client, "hospital", (ecg := fetch(client, ehr.ecg)).source.patient, ecg) is None
    backfill()
    assert rows(Job, reference=ehr.ecg) == rows(PatientLookup) == []
    assert "the patient was erased" in trigger(ehr.ecg).reason
    ehr.change(ehr.ecg, note=[{"text": each_database}])
    backfill()
    assert [job.outcome for job in rows(Job, reference=ehr.ecg)] == ["ignored", "ignored"]
    check()
    assert reports(ehr, ehr.person) == written

    assert cli("audit", "verify").exit_code == cli("audit", "replay", other.id).exit_code == 0
    assert f"analysis {row.id} was erased on" in cli("audit", "replay", row.id).stderr
    assert cli("audit", "report", "--patient", ehr.person, "--output", tmp_path / "a.html").exit_code == 0
    assert trail("patient.erased")[0].details["reason"] == "They asked."
    assert "holds nothing" in erase(ehr.person, "--no-compact")

    assert cli("patient", "resume", ehr.person, "--server", "hospital", "--reason", "Back.").exit_code == 0
    assert trigger(ehr.ecg).analysis_id == 3


def test_clinicians_hear_of_a_new_ecg_that_goes_unread(
    each_database, hospital, fhir_server, patient, trigger, erase, cli, web, tmp_path
):
    def told():
        cards = cds.call(web, context={"patientId": patient}).json["cards"]
        with transaction() as session:
            listed = session.scalars(worklist.unanalysed(Scope(servers=frozenset(["hospital"]))))
            return [job.reference for job in listed], [card["summary"] for card in cards]

    cds.trust(cli, "hospital", tmp_path)
    trigger(old := add_ecg(fhir_server, patient, duration_s=2))
    erase(patient, "--no-compact")
    trigger(old)
    assert told() == ([], [])
    trigger(new := add_ecg(fhir_server, patient, duration_s=2, seed=1))
    trigger(new)
    assert told() == ([new], ["Auricle did not analyse 1 new ECG of this patient"])
    assert traces.holding(traces.tables(), patient) == {"audit_entries"}
    cli("patient", "resume", patient, "--server", "hospital", "--reason", "Back.")
    trigger(new)
    assert told()[0] == []


def test_a_job_under_way_stores_nothing(hospital, fhir_server, patient, trigger, monkeypatch):
    def erase_then_cache(*arguments):
        erasure.erase(Person("hospital", patient), actor="test", reason="meanwhile")
        (inputs.cache_folder() / "any-input.lead").touch()

    monkeypatch.setattr(analysing.waveforms, "keep", erase_then_cache)
    with pytest.raises(IndexError):  # the job is gone too
        trigger(add_ecg(fhir_server, patient, duration_s=2))
    assert traces.holding(traces.tables(), patient) == {"audit_entries"}
    assert reports(fhir_server, patient) == list(inputs.cache_folder().iterdir()) == []


def test_an_erasure_waits_for_one_who_stores_and_then_takes_that_too(each_database):
    person = Person("hospital", "Patient/1")
    eraser = threading.Thread(target=erasure.erase, args=(person,), kwargs={"actor": "test", "reason": "now"})
    with transaction() as session:
        erased.guard(session, "hospital", "Patient/1")
        eraser.start()
        eraser.join(0.3)
        session.add(PatientAccount(number="1", server="hospital", patient="Patient/1"))
    eraser.join()
    assert rows(PatientAccount) == []
    with transaction() as session, pytest.raises(erased.PatientErased):
        erased.guard(session, "hospital", "Patient/1")


def test_an_ecg_that_moves_to_an_erased_patient_leaves_the_other_chart(
    hospital, fhir_server, patient, trigger, erase
):
    erase(gone := add_patient(fhir_server), "--no-compact")
    trigger(ecg := add_ecg(fhir_server, patient, duration_s=2))
    fhir_server.change(ecg, subject={"reference": gone})
    assert trigger(ecg).outcome == "ignored"
    assert [report["status"] for report in reports(fhir_server, patient)] == ["entered-in-error"]
    assert traces.holding(traces.tables(), gone) == {"audit_entries"}


def test_only_what_is_surely_theirs_goes_and_the_rest_is_named(erase):
    add_server("http://127.0.0.1:1/fhir")  # never requested
    here, them = {"server": "hospital"}, {"patient": "Patient/1", "patient_name": NAME}
    store(
        ANALYSIS,
        "a",
        **here,
        **them,
        reference="Observation/moved-away",
        record_number="7",
        state="superseded",
    )
    store(ANALYSIS, "b", **here, patient="Patient/2", reference="Observation/moved-away")
    store(ANALYSIS, "c", **here, patient="Patient/2", reference="Observation/moved-here", state="superseded")
    store(ANALYSIS, "d", **here, **them, reference="Observation/moved-here", event_urgency="critical")
    store(ANALYSIS, "e", **here, patient="Patient/10")
    store(ANALYSIS, "f", server="other", patient="Patient/1")
    store(ANALYSIS, "g", patient="Patient/1")  # which of the two servers' is not known
    store(ANALYSIS, "h", patient="7")
    said = erase("1")
    assert [row.id for row in rows(StoredAnalysis)] == [2, 5, 6, 7, 8]
    assert "no clinician has acknowledged 1 critical result" in said
    assert [line.split("erase ")[1] for line in said.splitlines() if "--dry-run" in line] == [
        "Patient/1 --uploads --dry-run",
        "7 --uploads --dry-run",
    ]
    with transaction() as session:  # they all have the same stored result
        assert stored_analyses.load_analysis(session, rows(StoredAnalysis)[0]).status == "af"


def test_uploads_go_and_no_number_is_used_again(each_database, analysed, erase, cli, tmp_path, monkeypatch):
    kept = analysed(patient_id="kept")
    analysed(patient_id="gone"), analysed(seed=1, patient_name=NAME)
    assert "1 file that was also stored under another id" in erase(
        "gone", "--no-compact", where=["--uploads"]
    )
    erase("--job=3", "--no-compact", where=[])
    assert traces.holding(traces.tables(), NAME) == set()
    assert cli("audit", "replay", kept.id).exit_code == cli("backup", "create", tmp_path / "b").exit_code == 0
    assert analysed().id == 4

    monkeypatch.setenv("AURICLE_HOME", str(tmp_path / "restored"))
    monkeypatch.delenv("AURICLE_DATABASE_URL", raising=False)
    cli("backup", "restore", tmp_path / "b")
    assert (analysed().id, rows(Job)[-1].id) == (4, 4)


def test_what_an_earlier_release_left_in_free_pages_goes_or_the_command_says_so(erase, cli, monkeypatch):
    store(ANALYSIS, patient="p")
    with closing(sqlite3.connect(environment.embedded_database(), isolation_level=None)) as earlier:
        earlier.execute("PRAGMA secure_delete = OFF")
        earlier.execute("UPDATE analyses SET patient_name = ?", [NAME * 20_000])
        earlier.execute("UPDATE analyses SET patient_name = NULL")
        earlier.execute("BEGIN")
        earlier.execute("SELECT * FROM analyses")
        monkeypatch.setattr(scrubbing, "_WAIT_S", 0.05)
        result = cli("patient", "erase", "p", "--uploads", "--reason", "They asked.")
        assert (result.exit_code, "is erased, but" in result.stderr) == (1, True)
    erase("p", where=["--uploads"])
    assert traces.holding(traces.files(), NAME) == set()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("Patient/1 --server hospital", "give a --reason"),
        ("Patient/1 --reason r", "with --server NAME"),
        ("Patient/1 --server hospital --uploads --reason r", "with --server NAME"),
        ("Patient/1 --server hopsital --reason r", "no server named 'hopsital'"),
        ("Observation/1 --server hospital --reason r", "give Patient/ID"),
        ("http://127.0.0.1:2/fhir/Patient/1 --server hospital --reason r", "not a patient on hospital"),
        ("--job 9 --reason r", "no job 9"),
    ],
)
def test_a_doubtful_request_erases_nothing(cli, arguments, cause):
    add_server("http://127.0.0.1:1/fhir")  # never requested
    store(ANALYSIS, server="hospital", patient="Patient/1")
    result = cli("patient", "erase", *arguments.split())
    assert result.exit_code and cause in result.stderr
    assert len(rows(StoredAnalysis)) == 1 and not trail("patient.erased")


def test_a_mistyped_home_does_not_pass_for_an_erasure(cli, home):
    assert "there is no site" in cli("patient", "erase", "p", "--uploads", "--reason", "r").stderr
    assert list(home.iterdir()) == []


def test_a_writer_in_another_database_of_the_server_leaves_no_remnant_unsaid(postgres, cli, monkeypatch):
    store(strip()[0], patient="p", patient_name=NAME)
    elsewhere = make_url(service_url("AURICLE_TEST_POSTGRES_URL")).set(drivername="postgresql+psycopg")
    with create_engine(elsewhere, poolclass=NullPool).connect() as other, monkeypatch.context() as patch:
        other.exec_driver_sql("SELECT txid_current()")
        patch.setattr(scrubbing, "_WAIT_S", 0.05)
        result = cli("patient", "erase", "p", "--uploads", "--reason", "They asked.")
    assert (result.exit_code, "an older transaction is still open" in result.stderr) == (1, True)
    assert cli("patient", "erase", "p", "--uploads", "--reason", "They asked.").exit_code == 0
    assert traces.holding(traces.files(), NAME) == set()
