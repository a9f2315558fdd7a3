"""No notification is sent here unless a test queues one: the chart must come right by itself."""

import json
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import pytest
from sqlalchemy import update

from auricle.fhir import codes
from auricle.fhir.search.changes import Change
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import PatientLookup, Server, WatchedObservation, WriteNotice
from auricle.service.ehr.triggers import patient_lookups, polling, watching
from auricle.service.jobs import worker
from auricle.service.reviews import signatures
from tests.service.sites.make import FOLDER
from tests.support.fhir_server import (
    Listener,
    MedplumRouter,
    add_ecg,
    add_patient,
    reports,
    simulated_observation,
)
from tests.support.service import add_server, drain_without_waiting, rows
from tests.support.vendor_proxy import OWNER, VendorProxy, refusal

pytestmark = pytest.mark.usefixtures("text_form_only")
OWNED = {"security": [{"system": OWNER, "code": "ward"}]}


@pytest.fixture
def ecg(fhir_server, patient):
    return fhir_server.add(simulated_observation(patient, duration_s=2) | {"meta": OWNED})


def next_round():
    with transaction() as session:
        session.execute(update(Server).values(recheck_at=None))
    drain_without_waiting()


def open_chart(patient):
    with transaction() as session:
        patient_lookups.chart_opened(session, "hospital", patient)
    worker.drain()


def statuses(server, patient):
    return [report["status"] for report in reports(server, patient)]


def refusing(*words):
    return lambda request: refusal("not allowed") if any(w.encode() in request.body for w in words) else None


@pytest.mark.parametrize("searches_by_id", [True, False])
def test_a_deletion_is_noticed_and_an_unchanged_ecg_costs_no_job(
    searches_by_id, each_database, hospital, fhir_server, patient, ecg, trigger
):
    if not searches_by_id:
        hospital.intercept = lambda request: refusal("no _id") if "_id=" in request.path else None
    trigger(ecg)
    hospital.requests.clear()
    next_round()
    assert (len(hospital.requests), len(rows(Job))) == (1 if searches_by_id else 2, 1)
    fhir_server.http.delete(ecg).raise_for_status()
    next_round()
    assert (statuses(fhir_server, patient), rows(Job)[-1].trigger) == (["entered-in-error"], "recheck")
    hospital.requests.clear()
    next_round()
    assert hospital.requests == []


def test_an_ecg_stored_again_as_version_1_on_another_patient_is_followed(fhir_server, patient, ecg, trigger):
    def always_version_1(request):
        if request.method == "GET" and (request.path.endswith(ecg) or "_id=" in request.path):
            status, headers, content = helix.forward(request)
            body = json.loads(content)
            for resource in [entry["resource"] for entry in body.get("entry", [])] or [body]:
                resource.get("meta", {})["versionId"] = "1"
            return status, headers, body
        return None

    with VendorProxy(fhir_server.url, "helix") as helix:
        helix.intercept = always_version_1
        add_server(helix.url)
        assert (trigger(ecg).state, rows(WriteNotice)) == ("done", [])
        fhir_server.change(ecg, component=simulated_observation(patient, "sinus", 2, seed=1)["component"])
        next_round()
        assert [row.state for row in rows(StoredAnalysis)] == ["superseded", "current"]
        other = add_patient(fhir_server)
        fhir_server.change(ecg, subject={"reference": other})
        next_round()
        assert (statuses(fhir_server, patient), statuses(fhir_server, other)) == (
            ["entered-in-error"],
            ["preliminary"],
        )
        assert [entry.patient for entry in rows(AuditEntry, action="report.retracted")] == [patient]
        fhir_server.http.delete(ecg)
        next_round()
    assert (statuses(fhir_server, other), helix.refused) == (["entered-in-error"], [])


def test_where_notes_cannot_change_a_move_leaves_one_withdrawal(fhir_server, patient, ecg, trigger):
    visit = fhir_server.add({"resourceType": "Encounter", "status": "finished", "class": {"code": "AMB"}})
    other = add_patient(fhir_server)
    with VendorProxy(fhir_server.url, "epic") as epic:
        add_server(epic.url)
        assert "only with an encounter" in trigger(ecg).reason
        fhir_server.change(ecg, encounter={"reference": visit})
        next_round()
        fhir_server.change(ecg, subject={"reference": other})
        next_round()
    notes = [fhir_server.search("DocumentReference", patient=whose) for whose in (patient, other)]
    assert ([len(found) for found in notes], rows(Job, state="failed")) == ([2, 1], [])


def test_a_round_has_a_bounded_cost_and_the_rounds_reach_every_ecg():
    old, asked = datetime(2020, 1, 1, tzinfo=UTC), []

    def answer(request):
        if request.path.endswith("/metadata"):
            return 200, {}, {"resourceType": "CapabilityStatement"}
        asked.append(ids := parse_qs(urlsplit(request.path).query)["_id"][0].split(","))
        found = (
            {"resourceType": "Observation", "id": n, "meta": {"lastUpdated": str(old).replace(" ", "T")}}
            for n in ids
        )
        return 200, {}, {"resourceType": "Bundle", "entry": [{"resource": resource} for resource in found]}

    with Listener(answer) as server:
        add_server(server.url, profile={"page_size": 2})
        with transaction() as session:
            watching.watch(session, "hospital", [Change(f"Observation/{n}", None, old) for n in range(50)])
        for requests in (20, 25, 25):  # after which none is due until tomorrow
            next_round()
            assert len(asked) == requests
    assert (len({n for ids in asked for n in ids}), rows(Job)) == (50, [])


def test_an_upgrade_watches_the_ecgs_that_have_reports(each_database, cli):
    assert cli("backup", "restore", FOLDER / "schema-0001.backup").exit_code == 0
    reported = {(row.reference, row.patient) for row in rows(StoredAnalysis, state="current") if row.server}
    assert {(row.reference, row.patient) for row in rows(WatchedObservation) if row.recheck_at} == reported
    assert len(reported) == 2


def test_a_result_of_an_earlier_release_is_read_again_only_if_it_may_have_changed():
    add_server("http://127.0.0.1:1/fhir")
    before, after = now() - timedelta(days=1), now() + timedelta(seconds=1)
    seen = [
        Change("Observation/same", "1", before, "Patient/1"),
        Change("Observation/later", "1", after, "Patient/1"),
        Change("Observation/merged", "1", before, "Patient/2"),
        Change("Observation/labelled", "1", before, "Patient/1", is_labelled=True),
    ]
    with transaction() as session:
        for change in seen:
            kept = {"reference": change.reference, "patient": "Patient/1", "analysed_at": now()}
            session.add(WatchedObservation(server="hospital", **kept))
            session.flush()
            watching.queue_if_changed(session, "hospital", change, "recheck")
    assert [job.reference for job in rows(Job)] == [change.reference for change in seen[1:]]


@pytest.mark.parametrize("is_sorted", [True, False])
def test_a_deletion_during_a_paged_poll_hides_no_other_ecg(is_sorted):
    days = range(1, 8) if is_sorted else range(7, 0, -1)
    stored = {name: f"2020-01-0{day}T00:00:00Z" for name, day in zip("abcdefg", days, strict=True)}
    to_delete = ["b", "a"]

    def paged_by_offset(request):
        query = parse_qs(urlsplit(request.path).query)
        since, offset = query.get("_lastUpdated", ["ge"])[0], int(query.get("offset", [0])[0])
        names = [name for name, at in stored.items() if at >= since[2:]]
        found = [{"resourceType": "Observation", "id": n, "meta": {"lastUpdated": stored[n]}} for n in names]
        if offset == 0 and to_delete:  # after the first page of each of the first two passes
            del stored[to_delete.pop()]
        link = {"relation": "next", "url": f"Observation?_lastUpdated={since}&offset={offset + 2}"}
        page = [{"resource": resource} for resource in found[offset : offset + 2]]
        return 200, {}, {"resourceType": "Bundle", "entry": page, "link": [link] * (offset + 2 < len(names))}

    with Listener(paged_by_offset) as server:
        add_server(server.url, poll_s=1e-6)
        polling.poll_due()
        assert {job.reference[-1] for job in rows(Job)} == set("abcdefg")
        cursor = rows(Server)[0].poll_cursor
        assert cursor < datetime(2020, 1, 2, tzinfo=UTC) if is_sorted else cursor is None
        polling.poll_due()
    assert (len(rows(Job)), rows(Server)[0].poll_cursor.day >= 4) == (7, True)


def test_a_label_that_an_ecg_gains_reaches_its_signed_report(hospital, fhir_server, patient, ecg, trigger):
    sign(trigger(ecg).analysis_id)
    worker.drain()
    restricted = {"system": f"{codes.HL7}/v3-Confidentiality", "code": "R"}
    fhir_server.change(ecg, meta={"security": [restricted]})
    next_round()
    (report,) = reports(fhir_server, patient)
    assert (report["status"], restricted in report["meta"]["security"]) == ("final", True)
    assert (len(rows(StoredAnalysis)), trigger(ecg).outcome) == (1, "unchanged")


def sign(analysis_id, verdict="confirmed"):
    with transaction() as session:
        user = User(name="doctor", full_name="Placeholder Doctor")
        signatures.confirm_or_reject(
            session, session.get(StoredAnalysis, analysis_id), user, verdict, "Seen."
        )


def test_a_refused_side_resource_is_a_warning_on_a_written_report(
    hospital, fhir_server, patient, trigger, cli
):
    ecg = add_ecg(fhir_server, patient, duration_s=15)
    hospital.intercept = refusing('"Provenance"', '"af-prior"')
    job = trigger(ecg)
    (row,), (notice,), (entry,) = (
        rows(StoredAnalysis),
        rows(WriteNotice),
        rows(AuditEntry, action="report.written"),
    )
    assert (job.state, job.outcome, bool(row.written_at), notice.stale) == ("done", "analysed", True, False)
    assert "The Provenance was left out" in job.reason and len(entry.details["warnings"]) == 2
    linked = len(fhir_server.get(row.report)["result"])

    hospital.intercept = lambda request: None
    cli("job", "add", ecg, "--server", "hospital")
    worker.drain()
    assert (len(fhir_server.get(row.report)["result"]), rows(WriteNotice)) == (linked + 1, [])


@pytest.mark.parametrize("event", ["deleted", "changed", "moved", "rejected"])
def test_a_refused_correction_is_told_until_it_is_made(
    event, hospital, fhir_server, patient, ecg, trigger, cli
):
    first = trigger(ecg)
    (row,), other = rows(StoredAnalysis), add_patient(fhir_server)
    hospital.intercept = refusing(f'"id":"{row.report.partition("/")[2]}"')
    if event == "deleted":
        fhir_server.http.delete(ecg)
    elif event == "changed":
        fhir_server.change(ecg, component=simulated_observation(patient, "sinus", 2, seed=1)["component"])
    elif event == "moved":
        fhir_server.change(ecg, subject={"reference": other})
    else:
        sign(first.analysis_id, "rejected")
    next_round()
    (notice,) = rows(WriteNotice)
    assert (notice.stale, notice.patient, statuses(fhir_server, patient)) == (True, patient, ["preliminary"])
    assert row.report in notice.message and "not allowed" in notice.message
    assert [entry.patient for entry in rows(AuditEntry, action="report.stale")] == [patient]
    assert "1 chart with an outdated report" in cli("server", "list").stdout
    assert statuses(fhir_server, other) == ["preliminary"] * (event == "moved")

    hospital.intercept = lambda request: None
    cli("job", "add", ecg, "--server", "hospital")
    worker.drain()
    wanted = {"changed": "preliminary", "rejected": "cancelled"}.get(event, "entered-in-error")
    assert (statuses(fhir_server, patient), rows(WriteNotice)) == ([wanted], [])


def test_a_stale_report_that_staff_withdrew_by_hand_is_no_longer_told(hospital, fhir_server, ecg, trigger):
    trigger(ecg)
    fhir_server.http.delete(ecg)
    hospital.intercept = refusing("Withdrawn: do not rely")
    assert (trigger(ecg).state, len(rows(WriteNotice))) == ("failed", 1)
    fhir_server.change(rows(StoredAnalysis)[0].report, status="entered-in-error")
    assert (trigger(ecg).outcome, rows(WriteNotice)) == ("retracted", [])


def test_a_report_that_cannot_be_amended_is_withdrawn(hospital, fhir_server, patient, ecg, trigger):
    trigger(ecg)
    fhir_server.change(ecg, component=simulated_observation(patient, "sinus", 2, seed=1)["component"])
    hospital.intercept = refusing("Amended")
    assert (trigger(ecg).state, statuses(fhir_server, patient)) == ("failed", ["entered-in-error"])
    assert rows(WriteNotice) == []


def test_opening_a_chart_finds_new_ecgs_only_where_polling_cannot(fhir_server, proxy, patient, ecg, cli):
    add_server(proxy.url)
    open_chart(patient)
    assert rows(Job) == []
    proxy.intercept = lambda r: (
        refusal("no patient") if "Observation?" in r.path and "patient=" not in r.path else None
    )
    proxy.fail(403, path="patient=")
    open_chart(patient)
    assert f"cannot look for the ECGs of {patient}" in cli("server", "list").stdout
    open_chart(patient), open_chart(patient)
    assert [(job.trigger, job.outcome) for job in rows(Job)] == [("chart", "analysed")]
    fhir_server.http.delete(ecg)
    open_chart(patient)
    assert (statuses(fhir_server, patient), rows(PatientLookup)) == (["entered-in-error"], [])


def test_a_group_is_polled_patient_by_patient(each_database, fhir_server, patient, ecg, cli, tmp_path):
    gone = add_patient(fhir_server)
    add_ecg(fhir_server, gone, duration_s=2)
    members = [{"entity": {"reference": patient}}, {"entity": {"reference": gone}, "inactive": True}]
    group = fhir_server.add({"resourceType": "Group", "type": "person", "actual": True, "member": members})
    performer = fhir_server.add({"resourceType": "Organization", "name": "Placeholder"})
    (tmp_path / "site.toml").write_text('base = "oracle-health"\n')
    with VendorProxy(fhir_server.url, "oracle-health", named=False) as oracle:
        added = cli(
            "server", "add", "hospital", oracle.url, "--profile", tmp_path / "site.toml", "--poll", 1e-6
        )
        assert "--set performer=" in added.stderr
        worker.drain()
        assert "name some with --patients" in cli("server", "list").stdout
        checked = cli("server", "check", "hospital", "--write", gone)
        assert checked.exit_code == 1 and "Set performer" in checked.stdout

        cli("server", "change", "hospital", "--patients", group, "--set", f"performer={performer}")
        worker.drain(), worker.drain()
        assert [(job.reference, job.outcome) for job in rows(Job)] == [(ecg, "analysed")]
        assert reports(fhir_server, patient)[0]["performer"] == [{"reference": performer}]
        assert cli("server", "check", "hospital", "--write", gone).exit_code == 0


def test_a_trial_write_leaves_nothing_standing(hospital, fhir_server, patient, cli):
    checked = cli("server", "check", "hospital", "--write", patient)
    said = dict(line.split(maxsplit=1) for line in checked.stdout.splitlines())
    assert (checked.exit_code, said["Profile"], said["Withdraw"][:4]) == (0, "generic (guessed)", "yes,")
    left = [*reports(fhir_server, patient), *fhir_server.search("Observation", patient=patient)]
    assert [resource["status"] for resource in left] == ["entered-in-error"] * 2


def test_the_whole_life_of_a_report_on_medplums_router(tmp_path):
    with MedplumRouter(tmp_path) as medplum:
        first, second = add_patient(medplum), add_patient(medplum)
        ecg = add_ecg(medplum, first, duration_s=15)
        add_server(medplum.url, poll_s=1e-6)
        worker.drain()
        (job,), (report,) = rows(Job), reports(medplum, first)
        assert (job.outcome, job.reason, rows(StoredAnalysis)[0].status) == ("analysed", None, "af")
        assert {medplum.get(link["reference"])["subject"]["reference"] for link in report["result"]} == {
            first
        }
        sign(job.analysis_id)
        next_round()
        assert (statuses(medplum, first), len(rows(Job))) == (["final"], 2)
        medplum.change(ecg, subject={"reference": second})
        next_round()
        assert (statuses(medplum, first), statuses(medplum, second)) == ([], ["preliminary"])
        medplum.http.delete(ecg).raise_for_status()
        next_round()
        assert statuses(medplum, second) == ["entered-in-error"]
        assert {result["status"] for result in medplum.search("Observation")} == {"entered-in-error"}
    assert (rows(WriteNotice), rows(Server)[0].recheck_error) == ([], None)
