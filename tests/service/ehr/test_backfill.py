import json

import pytest
from sqlalchemy import update

from auricle.fhir import codes
from auricle.fhir.search import ecg_listing
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import Backfill, BackfillItem, Server
from auricle.service.ehr.triggers import backfills
from auricle.service.jobs import job_queue, leases
from tests.support.fhir_server import FaultProxy, Listener, LocalServer, add_ecg, add_patient
from tests.support.service import add_server, eventually, rows
from tests.support.vendor_proxy import refusal

pytestmark = pytest.mark.usefixtures("text_form_only")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """A server of its own: two patients with AF, of whom the chart knows one, and one with three short ECGs."""
    with LocalServer(tmp_path_factory.mktemp("archive")) as server:
        server.new, server.known, server.other = (add_patient(server) for _ in range(3))
        server.ecgs = {add_ecg(server, patient, duration_s=15) for patient in (server.new, server.known)}
        server.ecgs |= {add_ecg(server, server.other, duration_s=1) for _ in range(3)}
        active = codes.concept(f"{codes.HL7}/condition-clinical", "active")
        af = {"code": codes.concept(codes.SNOMED, "49436004"), "clinicalStatus": active}
        server.add({"resourceType": "Condition", "subject": {"reference": server.known}, **af})
        server.add({"resourceType": "Observation", "status": "final", "code": {"text": "Glucose"}})
        yield server


@pytest.fixture
def hospital(archive):
    with FaultProxy(archive.url) as proxy:
        yield proxy


def step():
    with transaction() as session:
        session.execute(update(Backfill).where(Backfill.due_at.is_not(None)).values(due_at=now()))
        session.execute(update(Server).values(paused_until=None))
    backfills.run_due()
    return rows(Backfill)[0]


def listed():
    eventually(lambda: step().state != "listing", every_s=0.2)
    assert {job.reference for job in rows(Job)} == {item.reference for item in rows(BackfillItem)}
    return {job.reference for job in rows(Job)}, rows(Backfill)[0].position["how"]


def tables(result):
    return {table["title"]: table for table in map(json.loads, result.stdout.splitlines())}


def test_an_export_is_screened_and_ends_with_the_af_that_no_chart_knows(
    each_database, hospital, archive, cli
):
    add_server(hospital.url)
    assert "has had no backfill" in cli("server", "backfill", "hospital", "--status").output
    found = tables(cli("server", "backfill", "hospital", "--wait", "--format", "json"))
    (counts,) = found["Backfill of hospital"]["rows"]
    assert (
        counts.items()
        >= {"state": "done", "ECGs": 5, "AF": 2, "inconclusive": 3, "known to the chart": 1}.items()
    )
    assert found["Backfill of hospital"]["note"] == "Listed by Bulk Data."
    assert [row["patient"] for row in found["AF that the chart does not know of"]["rows"]] == [archive.new]
    assert any(r.method == "DELETE" and "bulk-status" in r.path for r in hospital.requests)

    cli("server", "backfill", "hospital")
    assert (listed()[0], len(rows(Job))) == (archive.ecgs, 5)


def test_a_chart_that_was_not_read_is_not_one_without_af(hospital, archive, cli):
    add_server(hospital.url, patients=[archive.known])
    assert cli("config", "set", "chart.read", "false", "--reason", "no scopes").exit_code == 0
    found = tables(cli("server", "backfill", "hospital", "--wait", "--format", "json"))
    unknown = found["AF, and it is unknown whether the chart knows"]
    assert found["AF that the chart does not know of"]["rows"] == []
    assert ([row["patient"] for row in unknown["rows"]], "chart.read" in unknown["note"]) == (
        [archive.known],
        True,
    )


def test_an_export_resumes_at_its_line_after_a_worker_dies(hospital, archive, cli, monkeypatch):
    add_server(hospital.url)
    cli("server", "backfill", "hospital")
    monkeypatch.setattr(ecg_listing, "_ECGS_A_STEP", 2)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        working = job_queue.queue_observation
        patch.setattr(
            job_queue, "queue_observation", lambda *a, **k: exit() if rows(Job) else working(*a, **k)
        )
        listed()
    assert (len(rows(Job)), rows(Backfill)[0].position["line"]) == (2, 2)
    assert cli("server", "backfill", "hospital").stdout.startswith("Resumed")
    assert listed() == (archive.ecgs, "Bulk Data")
    assert sum("$export" in request.path for request in hospital.requests) == 1


@pytest.mark.parametrize(
    ("path", "answer", "why"),
    [
        ("$export", refusal("no scope", 403), "no scope"),
        ("bulk-status", refusal("expired", 404), "expired"),
        ("bulk-status", (200, {}, {"output": []}), "it held no ECG"),
        ("bulk-status", (200, {}, {"error": [{"type": "OperationOutcome"}]}), "reported errors"),
        ("bulk-files", (200, {}, b'{"resourceType": "Obs'), "line 1"),
    ],
)
def test_an_export_that_does_not_serve_gives_way_to_search(path, answer, why, hospital, archive, cli):
    add_server(hospital.url)
    hospital.intercept = lambda request: answer if path in request.path else None
    cli("server", "backfill", "hospital")
    found, how = listed()
    assert (found, how.startswith("search"), why in how) == (archive.ecgs, True, True)


@pytest.mark.parametrize("trusted", [False, True])
def test_files_elsewhere_are_read_only_where_the_site_allows(trusted, hospital, archive, cli):
    lines = "\n".join(json.dumps(found) for found in archive.search("Observation")).encode()
    with Listener(lambda request: (200, {}, lines)) as storage:
        manifest = {
            "requiresAccessToken": False,
            "output": [{"type": "Observation", "url": f"{storage.url}/1"}],
        }
        hospital.intercept = lambda request: (200, {}, manifest) if "bulk-status" in request.path else None
        settings = ("--set", f"export_urls={storage.url}") * trusted
        cli("server", "add", "hospital", hospital.url, "--token-stdin", *settings, input="placeholder-token")
        cli("server", "backfill", "hospital")
        found, how = listed()
    assert (found, "export_urls" in how) == (archive.ecgs, not trusted)
    assert ["Authorization" in request.headers for request in storage.requests] == [False] * trusted


def test_a_search_resumes_at_its_page_and_waits_behind_live_work(hospital, archive, cli):
    add_server(hospital.url, profile={"lacks": "export", "page_size": 2})
    cli("server", "backfill", "hospital", "--since", "2024-05-06")

    def fail_after_a_page(request):
        return refusal("busy", 403) if rows(Job) and "Observation?" in request.path else None

    hospital.intercept = fail_after_a_page
    assert (step().state, len(rows(Job))) == ("failed", 2)
    assert "ge2024-05-05T23" in hospital.requests[1].path
    assert "busy" in cli("server", "backfill", "hospital", "--status").stdout
    hospital.intercept = lambda request: None
    assert cli("server", "backfill", "hospital", "--since", "2024-05-06").stdout.startswith("Resumed")
    assert listed() == (archive.ecgs, "search")

    cli("job", "add", "Observation/live", "--server", "hospital")
    assert leases.claim().job.reference == "Observation/live"
    assert "Jobs dropped: 5" in cli("server", "backfill", "hospital", "--cancel").stdout
    cli("server", "backfill", "hospital")
    step()
    assert {job.reference for job in rows(Job, state="queued")} == archive.ecgs
