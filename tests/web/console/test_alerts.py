"""Urgency leads the console, and a critical result waits for a clinician."""

import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from auricle.core.model.events import Event
from auricle.core.plugin_host.registry import Plugin
from auricle.evaluation.simulation.ecg import simulate_ecg
from auricle.fhir.write.upload import ecg_observation
from auricle.service.audit import audit_report
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.servers import WriteNotice
from auricle.service.jobs import job_queue, worker
from tests.support.analyses import CHECKED, event, holter, with_events
from tests.support.cds import call, trust
from tests.support.console import MARKUP, SIGNER, listed, store, text_of, trail
from tests.support.fhir_server import add_patient, reports
from tests.support.service import add_server, rows

AF, NO_AF = holter(1), holter(1, 0)
UNCHECKED = with_events(NO_AF, annotators=[replace(CHECKED, outcome="failed", reason="it crashed")])
CRITICAL = with_events(
    replace(NO_AF, status="inconclusive", reason="noise", detection=None), event(start_s=600, length_s=7.2)
)


def test_urgency_leads_the_worklist_whatever_the_af_status(clinician):
    for analysis in (
        with_events(NO_AF),
        UNCHECKED,
        with_events(AF),
        with_events(NO_AF, event(urgency="urgent", length_s=4)),
        CRITICAL,
    ):
        store(analysis)
    page = clinician.get("/worklist")
    assert listed(page) == [5, 4, 3, 2, 1]
    assert "Critical Pause of 7.2 s Inconclusive" in text_of(page)
    assert trail("worklist.viewed")[0].details == {"analyses": [5, 4, 3, 2, 1]}


def test_a_result_that_was_not_checked_is_not_routine(clinician):
    store(NO_AF), store(UNCHECKED), store(with_events(NO_AF))
    assert listed(clinician.get("/worklist?urgency=routine")) == [3]
    page = clinician.get("/worklist?urgency=unchecked")
    assert sorted(listed(page)) == [1, 2]
    assert text_of(page).count("Not checked for events No AF seen") == 2


@pytest.mark.parametrize(
    "columns",
    [{}, {"verdict": "confirmed"}, {"verdict": "rejected"}, {"state": "superseded"}, {"state": "retracted"}],
)
def test_a_critical_result_stays_at_the_top_until_it_is_acknowledged(clinician, columns):
    store(AF, patient="p", patient_name="Other"), store(CRITICAL, patient="p", **columns)
    filters = ("", "search=other", "review=confirmed", "urgency=routine", "category=af-likely", "page=9")
    for query in filters:
        assert listed(clinician.get(f"/worklist?{query}"))[0] == 2, query
    assert listed(clinician.get("/analyses/1/patient"))[0] == 2
    assert "1 critical result to acknowledge" in text_of(clinician.get("/upload"))
    assert '/analyses/2">Next waiting' in clinician.get("/analyses/1").text

    assert "/analyses/2/acknowledge" in clinician.get("/analyses/2").text
    assert clinician.post("/analyses/2/acknowledge").status_code == 303
    page = clinician.get("/analyses/2").text
    assert f"acknowledged by {SIGNER}" in page and "/acknowledge" not in page
    assert listed(clinician.get("/worklist?search=other")) == [1]
    assert listed(clinician.get("/worklist")) == ([1] if columns else [2, 1])


def test_signing_does_not_acknowledge_and_an_acknowledgement_is_made_once(clinician):
    store(CRITICAL, patient="p"), store(AF)
    clinician.post("/analyses/1", verdict="confirmed")
    assert listed(clinician.get("/worklist")) == [1, 2]
    clinician.post("/analyses/1/acknowledge")
    assert f"already been acknowledged by {SIGNER}" in text_of(clinician.post("/analyses/1/acknowledge"))
    assert "Only a critical result" in text_of(clinician.post("/analyses/2/acknowledge"))
    (entry,) = trail("alert.acknowledged")
    assert (entry.actor, entry.patient, entry.analysis_id) == ("clinician", "p", 1)


def test_a_backlog_of_old_recordings_does_not_bury_todays(clinician):
    for year in 2001, 2026, *[2000] * 25:
        store(CRITICAL, recorded_at=datetime(year, 1, 1, tzinfo=UTC))
    page = clinician.get("/worklist")
    assert listed(page)[:2] == [2, 1]
    assert sorted(listed(page)) == list(range(1, 28))
    assert "2 more, of older recordings" in text_of(page)


def test_the_wait_is_in_the_audit_report_and_the_metrics(each_database, clinician):
    for minutes in 10, 90:
        store(CRITICAL, created_at=now() - timedelta(minutes=minutes))
    store(NO_AF)
    clinician.post("/analyses/1/acknowledge")
    metrics = dict(line.rsplit(" ", 1) for line in clinician.get("/metrics").text.splitlines())
    assert float(metrics["auricle_critical_unacknowledged"]) == 1
    assert float(metrics["auricle_critical_wait_seconds"]) == pytest.approx(5400, abs=59)
    assert float(metrics['auricle_acknowledgement_seconds{percentile="95"}']) == pytest.approx(600, abs=59)
    with transaction() as session:
        tables = {
            table.title: table.rows for table in audit_report.report_tables(session, audit_report.Scope())
        }
    assert [row["analyses"] for row in tables["Urgency"]] == [2, 0, 0, 1]
    seen, waiting = tables["Time to acknowledge"]
    assert (seen["longest"][:6], waiting["critical results"]) == ("10 min", "still waiting")
    assert [row["acknowledged by"] for row in tables["Critical results"]] == [SIGNER, "no one yet"]


def test_events_open_in_the_viewer(clinician):
    runs = [Event(kind="bigeminy", start_s=1000 + 40 * n, end_s=1035 + 40 * n) for n in range(50)]
    theirs = Event(kind="their-own", start_s=3300, end_s=3310, label=MARKUP[:25])
    store(with_events(NO_AF, event(start_s=600, length_s=7.2), *runs, theirs))
    assert "<img src=x" not in clinician.get("/analyses/1").text
    assert re.search(r'id="at" name="at" value="0:09:5\d"', clinician.get("/analyses/1/moment").text)
    assert re.search(r'id="next"[^>]*href="\?at=996#', clinician.get("/analyses/1/moment?at=596").text)


def test_a_report_that_could_not_be_corrected_is_shown(each_database, clinician):
    about = {"server": "north", "reference": "Observation/1"}
    store(AF, **about, written_at=now(), state="superseded"), store(NO_AF, **about)
    store(AF, server="north", reference="Observation/2", written_at=now())
    with transaction() as session:
        session.add(WriteNotice(**about, stale=True, message="It was refused."))
    assert "1 report in the EHR is out of date" in text_of(clinician.get("/worklist"))
    assert listed(clinician.get("/worklist/stale")) == [1]
    assert "The chart is out of date. It was refused." in text_of(clinician.get("/analyses/2"))


def test_a_critical_event_reaches_a_clinician_though_the_af_detector_failed(
    clinician, cli, fhir_server, tmp_path
):
    patient, working = add_patient(fhir_server), Plugin.call
    recording = simulate_ecg(rr_ms=[*[900.0] * 20, 7200.0, *[950.0] * 20]).recording()
    add_server(fhir_server.url, "north"), trust(cli, "north", tmp_path)

    def broken(plugin, hook, **arguments):
        if hook == "detect":
            raise RuntimeError("the model is damaged")
        return working(plugin, hook, **arguments)

    with transaction() as session:
        ecg = fhir_server.add(ecg_observation(recording, patient))
        job = job_queue.queue_observation(session, "north", ecg, trigger="command")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Plugin, "call", broken)
        worker.drain()
    assert "Critical Pause of 7.2 s Analysis failed" in text_of(clinician.get("/worklist"))
    assert "ECG, lead I," in clinician.get("/analyses/1/moment").text
    assert reports(fhir_server, patient)[0]["conclusion"].startswith("Critical: pause of 7.2 s")
    assert call(clinician.client, context={"patientId": patient}).json["cards"][0]["indicator"] == "critical"

    with transaction() as session:
        job_queue.retry(session, job.id, "test")
    worker.drain()
    assert [(row.state, row.status) for row in rows(StoredAnalysis)] == [
        ("superseded", "error"),
        ("current", "no-af"),
    ]
