import base64
from dataclasses import replace
from unittest.mock import Mock

import pytest

from auricle.core import pipeline
from auricle.errors import InputError
from auricle.service.analyses import replay
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.reviews import Review
from auricle.service.jobs import job_queue, worker
from auricle.service.policy import policies
from auricle.service.reviews import signatures
from tests.support.fhir_server import RECORDED_AT, add_ecg, add_patient, reports, simulated_observation
from tests.support.service import drain_without_waiting, rows

pytestmark = pytest.mark.usefixtures("hospital")


@pytest.fixture
def ecg(fhir_server, patient):
    return add_ecg(fhir_server, patient, duration_s=15)


def rerecord(server, reference, patient):
    server.change(reference, component=simulated_observation(patient, "sinus", 15, seed=1)["component"])


def sign(analysis_id, verdict="confirmed"):
    with transaction() as session:
        user = User(name="doctor", full_name="Placeholder Doctor")
        signatures.confirm_or_reject(
            session, session.get(StoredAnalysis, analysis_id), user, verdict, "Seen."
        )


def statuses(server, patient):
    return [report["status"] for report in reports(server, patient)]


def test_an_ecg_gets_one_report_and_a_full_audit_entry(fhir_server, proxy, patient, trigger):
    ecg = add_ecg(fhir_server, patient)
    job = trigger(ecg)
    (report,), (row,) = reports(fhir_server, patient), rows(StoredAnalysis)
    assert (job.outcome, job.patient, job.analysis_id) == ("analysed", patient, row.id)
    assert (row.status, row.sex, int(row.age_years), row.report) == (
        "af",
        "female",
        72,
        f"DiagnosticReport/{report['id']}",
    )

    stored, written = rows(AuditEntry, analysis_id=row.id)
    assert (
        stored.details.items()
        >= {"trigger": "notification", "version": "1", "status": "af", "policy_version": 1}.items()
    )
    assert stored.details["input_sha256"] == row.input_sha256
    assert 0 < stored.details["prior"] < stored.details["probability"]
    assert any(step["kind"] == "detector" and step["model_sha256"] for step in stored.details["plugins"])
    assert row.report in written.details["resources"]
    with transaction() as session:
        assert replay.replay(session, row.id, "test").matches

    proxy.requests.clear()
    fhir_server.change(ecg, status="amended")
    assert trigger(ecg).outcome == "unchanged"
    assert {request.method for request in proxy.requests} == {"GET"}


def test_a_change_amends_and_an_error_retracts_and_a_correction_restores(fhir_server, patient, ecg, trigger):
    trigger(ecg)
    rerecord(fhir_server, ecg, patient)
    assert trigger(ecg).outcome == "analysed"
    assert [(row.state, row.status) for row in rows(StoredAnalysis)] == [
        ("superseded", "af"),
        ("current", "no-af"),
    ]
    assert [entry.details["change"] for entry in rows(AuditEntry, action="report.written")] == [
        "created",
        "amended",
    ]

    fhir_server.change(ecg, status="entered-in-error")
    assert [trigger(ecg).outcome, trigger(ecg).outcome] == ["retracted", "ignored"]
    assert statuses(fhir_server, patient) == ["entered-in-error"]

    fhir_server.change(ecg, status="final")
    trigger(ecg)
    assert [row.state for row in rows(StoredAnalysis)] == ["superseded", "retracted", "current"]
    assert len(statuses(fhir_server, patient)) == 1
    assert statuses(fhir_server, patient) != ["entered-in-error"]


def test_the_report_follows_an_ecg_that_was_on_the_wrong_patient(fhir_server, patient, ecg, trigger):
    trigger(ecg)
    other = add_patient(fhir_server)
    fhir_server.change(ecg, subject={"reference": other})
    trigger(ecg)
    assert (len(reports(fhir_server, patient)), len(reports(fhir_server, other))) == (0, 1)
    assert [row.patient for row in rows(StoredAnalysis, state="current")] == [other]


def test_a_report_leaves_the_wrong_patient_even_if_the_right_one_cannot_be_read(
    fhir_server, proxy, patient, ecg, trigger
):
    trigger(ecg)
    proxy.fail(403, path="/Patient/")
    assert (trigger(ecg).state, statuses(fhir_server, patient)) == ("failed", ["preliminary"])
    fhir_server.change(ecg, subject={"reference": add_patient(fhir_server)})
    proxy.fail(403, path="/Patient/")
    assert (trigger(ecg).state, statuses(fhir_server, patient)) == ("failed", ["entered-in-error"])
    assert rows(StoredAnalysis, state="current") == []


@pytest.mark.parametrize(
    ("fault", "state", "status"),
    [(MemoryError, "failed", "entered-in-error"), (OSError, "queued", "preliminary")],
)
def test_any_lasting_fault_on_a_changed_ecg_retracts_the_earlier_report(
    fault, state, status, fhir_server, patient, ecg, trigger, monkeypatch
):
    trigger(ecg)
    rerecord(fhir_server, ecg, patient)
    monkeypatch.setattr(pipeline, "analyze", Mock(side_effect=fault))
    assert (trigger(ecg).state, statuses(fhir_server, patient)) == (state, [status])


def test_losing_its_patient_fails_the_job_and_retracts_until_it_is_mended(fhir_server, patient, ecg, trigger):
    trigger(ecg)
    fhir_server.change(ecg, subject=None)
    failed = trigger(ecg)
    assert (failed.state, "has no patient" in failed.reason) == ("failed", True)
    assert statuses(fhir_server, patient) == ["entered-in-error"]
    assert rows(AuditEntry, action="job.failed")[0].details["reason"] == failed.reason
    fhir_server.change(ecg, subject={"reference": patient})
    assert trigger(ecg).outcome == "analysed"
    assert rows(Job, id=failed.id)[0].outcome == "replaced"


def test_a_retraction_that_meets_an_outage_is_finished_later(fhir_server, proxy, patient, ecg, trigger):
    trigger(ecg)
    fhir_server.change(ecg, status="entered-in-error")
    proxy.fail(500, times=3, method="PUT")
    assert trigger(ecg).state == "queued"
    assert (rows(StoredAnalysis)[0].state, statuses(fhir_server, patient)) == ("retracted", ["preliminary"])
    drain_without_waiting()
    assert statuses(fhir_server, patient) == ["entered-in-error"]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (
            lambda analysis: replace(analysis, status="error", reason="the detector failed"),
            "the detector failed",
        ),
        (lambda analysis: 1 / 0, "a fault in Auricle: ZeroDivisionError"),
    ],
)
def test_a_failed_analysis_is_a_failed_job_and_no_report(fault, reason, fhir_server, patient, ecg, trigger):
    with pytest.MonkeyPatch.context() as patch:
        working = pipeline.analyze
        patch.setattr(pipeline, "analyze", lambda *arguments: fault(working(*arguments)))
        job = trigger(ecg)
    assert (job.state, job.patient, reason in job.reason) == ("failed", patient, True)
    assert (rows(StoredAnalysis), reports(fhir_server, patient)) == ([], [])
    with transaction() as session:
        job_queue.retry(session, job.id, "test")
    worker.drain()
    assert statuses(fhir_server, patient) == ["preliminary"]


def test_a_server_that_asks_for_patience_gets_it_for_all_its_jobs(proxy, ecg, trigger):
    proxy.fail(429, retry_after="120")
    first, second = trigger(ecg), trigger("Observation/another")
    assert (first.state, first.attempts, second.attempts, len(proxy.requests)) == ("queued", 1, 0, 1)
    assert (first.due_at - first.created_at).total_seconds() >= 120
    drain_without_waiting()
    assert [job.outcome for job in rows(Job)] == ["analysed", "ignored"]


def test_a_gateway_that_finds_nothing_at_all_loses_and_retracts_nothing(proxy, ecg, trigger):
    proxy.fail(404, times=2)
    assert trigger(ecg).state == "queued"
    drain_without_waiting()
    proxy.fail(404, times=2)
    assert (trigger(ecg).state, rows(StoredAnalysis)[0].state) == ("queued", "current")


def test_a_refusal_is_not_tried_again_and_names_the_patient(proxy, patient, ecg, trigger):
    proxy.fail(403, path="/Patient/")
    job = trigger(ecg)
    assert job.patient == patient
    assert (job.state, job.attempts, "403" in job.reason) == ("failed", 1, True)


def test_own_results_trigger_nothing(fhir_server, patient, ecg, trigger):
    trigger(ecg)
    (report,) = reports(fhir_server, patient)
    assert {trigger(result["reference"]).outcome for result in report["result"]} == {"ignored"}


def test_turning_a_screen_on_leaves_past_results_alone(fhir_server, patient, ecg, trigger):
    weight = {"coding": [{"system": "http://loinc.org", "code": "29463-7"}]}
    kilograms = {"value": 70, "system": "http://unitsofmeasure.org", "code": "kg"}
    about = {"subject": {"reference": patient}, "effectiveDateTime": RECORDED_AT.isoformat()}
    fhir_server.add(
        {
            "resourceType": "Observation",
            "status": "final",
            "code": weight,
            "valueQuantity": kilograms,
            **about,
        }
    )
    trigger(ecg)
    with transaction() as session:
        policy = policies.current(session)[1].model_copy(update={"screens": ("dysglycaemia",)})
        policies.save(session, policy, author="test", reason="a trial", based_on=1)
    assert trigger(ecg).outcome == "unchanged"
    rerecord(fhir_server, ecg, patient)
    trigger(ecg)
    first, second = rows(StoredAnalysis)
    assert (first.policy_version, second.policy_version) == (1, 2)


def test_a_review_reaches_the_server_after_an_outage(fhir_server, proxy, patient, ecg, trigger):
    sign(trigger(ecg).analysis_id)
    proxy.down = True
    worker.drain()
    assert (statuses(fhir_server, patient), rows(Review)[0].written_at) == (["preliminary"], None)
    proxy.down = False
    drain_without_waiting()
    assert statuses(fhir_server, patient) == ["final"]
    assert "Placeholder Doctor" in str(reports(fhir_server, patient))
    assert rows(Review)[0].written_at
    assert (trigger(ecg).outcome, statuses(fhir_server, patient)) == ("unchanged", ["final"])
    with pytest.raises(InputError, match="already been confirmed"):
        sign(1, "rejected")


def test_a_review_never_attaches_to_a_result_that_the_clinician_did_not_see(
    fhir_server, patient, ecg, trigger
):
    seen = trigger(ecg).analysis_id
    rerecord(fhir_server, ecg, patient)
    with transaction() as session:
        job_queue.queue_observation(session, "hospital", ecg, trigger="notification")
    sign(seen)
    worker.drain()
    assert rows(Job, kind="review")[0].outcome == "outdated"
    assert "Placeholder Doctor" not in str(reports(fhir_server, patient))
    assert [row.verdict for row in rows(StoredAnalysis)] == ["confirmed", None]
    fhir_server.change(ecg, status="entered-in-error")
    trigger(ecg)
    with pytest.raises(InputError, match="has been withdrawn"):
        sign(2)


@pytest.mark.parametrize("server_finds_series", [True, False])
def test_a_series_gets_one_report_and_its_members_lose_theirs(
    server_finds_series, fhir_server, proxy, patient, trigger
):
    if not server_finds_series:
        proxy.intercept = lambda request: (400, {}, b"") if "has-member" in request.path else None
    times = (RECORDED_AT, RECORDED_AT.replace(second=15))
    members = [fhir_server.add(simulated_observation(patient, "af", 15, i, at)) for i, at in enumerate(times)]
    trigger(members[0])
    heading = {name: value for name, value in simulated_observation(patient).items() if name != "component"}
    series = fhir_server.add(heading | {"hasMember": [{"reference": member} for member in members]})
    trigger(series)
    assert trigger(members[1]).outcome == "ignored"
    assert [(row.reference, row.duration_s) for row in rows(StoredAnalysis, state="current")] == [
        (series, 30)
    ]
    assert sorted(statuses(fhir_server, patient)) == ["entered-in-error", "preliminary"]

    rerecord(fhir_server, members[1], patient)
    trigger(members[1])
    assert [row.state for row in rows(StoredAnalysis, reference=series)] == ["superseded", "current"]


def test_a_recording_in_a_binary_is_analysed(fhir_server, patient, intervals, trigger):
    data = base64.b64encode(intervals).decode()
    binary = fhir_server.add({"resourceType": "Binary", "contentType": "text/plain", "data": data})
    attachment = {"attachment": {"contentType": "text/plain", "url": binary}}
    about = {"status": "current", "subject": {"reference": patient}}
    document = fhir_server.add({"resourceType": "DocumentReference", "content": [attachment], **about})
    heading = {name: value for name, value in simulated_observation(patient).items() if name != "component"}
    assert (
        trigger(fhir_server.add(heading | {"derivedFrom": [{"reference": document}]})).outcome == "analysed"
    )
    assert rows(StoredAnalysis)[0].duration_s > 80
