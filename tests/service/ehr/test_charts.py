from datetime import timedelta

import pytest
from sqlalchemy import update

from auricle.service.analyses import replay, stored_analyses
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.charts import StoredChart
from auricle.service.db.tables.policy import PolicyVersion
from auricle.service.ehr import charts
from auricle.service.jobs import worker
from auricle.service.policy import policies
from auricle.service.reviews import results, signatures
from tests.support.charts import AF, HYPERTENSION, WARFARIN, condition, drug, observation
from tests.support.fhir_server import add_ecg, reports
from tests.support.service import rows


@pytest.fixture
def ecg(hospital, fhir_server, patient):
    fhir_server.add(condition(HYPERTENSION, patient=patient))
    return add_ecg(fhir_server, patient)


def sign(verdict="confirmed"):
    with transaction() as session:
        row = session.get(StoredAnalysis, rows(StoredAnalysis)[-1].id)
        signatures.confirm_or_reject(session, row, User(name="test", full_name="Test"), verdict, "a note")
    worker.drain()


def latest():
    """The last result as it was stored, and as of now."""
    with transaction() as session:
        row = rows(StoredAnalysis)[-1]
        analysis = stored_analyses.load_analysis(session, row)
        return analysis, charts.advised(session, row, results.standing(session, row))


def codes(analysis):
    return [item.code for item in analysis.advice if item.code != "review-rate-control"]


def set_policy(key, value):
    with transaction() as session:
        version, policy = policies.current(session)
        policies.save(
            session, policies.edited(policy, {key: value}), author="test", reason="x", based_on=version
        )


def test_a_new_drug_refreshes_the_advice_and_leaves_the_signed_report(
    each_database, ecg, fhir_server, patient, trigger
):
    trigger(ecg)
    sign()
    (signed,) = reports(fhir_server, patient)
    assert signed["status"] == "final" and "f confirmed" not in signed["conclusion"]
    assert rows(StoredChart)[0].gap is True

    fhir_server.add(drug(WARFARIN, patient=patient))
    fhir_server.add(condition(AF, patient=patient))
    assert trigger(ecg).outcome == "unchanged"
    then, today = latest()
    assert (codes(then), codes(today)) == (["new-af", "consider-anticoagulation"], [])
    assert reports(fhir_server, patient) == [signed] and rows(StoredChart)[0].gap is False
    with transaction() as session:
        assert replay.replay(session, rows(StoredAnalysis)[0].id, "test").differences == ()


@pytest.mark.parametrize(("verdict", "known"), [(None, False), ("rejected", False), ("confirmed", True)])
def test_an_earlier_result_is_known_af_once_signed(ecg, fhir_server, patient, trigger, verdict, known):
    trigger(ecg)
    if verdict:
        sign(verdict)
    assert latest()[1].chart.known_af is False  # a recording is no evidence for itself
    assert bool(codes(latest()[1])) is (verdict != "rejected")
    trigger(add_ecg(fhir_server, patient, seed=1))
    second = latest()[0]
    assert (second.chart.known_af, second.detection.prior.probability == 0.65) == (known, known)
    assert codes(second)[0] == ("record-af" if known else "new-af")


def test_a_refusal_never_fails_the_report(ecg, hospital, fhir_server, patient, trigger):
    hospital.fail(403, times=99, path="/MedicationRequest")
    assert trigger(ecg).outcome == "analysed" and len(reports(fhir_server, patient)) == 1
    assert codes(latest()[0]) == ["new-af", "check-anticoagulation"] and rows(StoredChart)[0].gap is None


def test_a_deleted_diagnosis_costs_the_signed_report_nothing(ecg, hospital, fhir_server, patient, trigger):
    def results():
        (report,) = reports(fhir_server, patient)
        return report["status"], len(report["result"])

    trigger(ecg)
    _, count = results()
    cited = f'"reference":"{latest()[0].chart.fact("hypertension").entries[0].reference}"'.encode()
    refused = []

    def enforce_references(request):
        if cited in request.body.replace(b" ", b""):
            refused.append(request)
            return 400, {}, b""
        return None

    hospital.intercept = enforce_references
    sign()
    assert refused and results() == ("final", count)


def test_a_fault_in_reading_never_fails_the_report(ecg, fhir_server, patient, trigger, monkeypatch):
    monkeypatch.setattr(charts, "fetch_records", lambda *_, **__: [][0])
    assert trigger(ecg).outcome == "analysed" and len(reports(fhir_server, patient)) == 1
    assert (latest()[0].chart.known_af, latest()[0].chart.problems) == (None, ("reading it failed",))


def test_measurements_that_cannot_be_read_hold_back_no_new_drug(ecg, hospital, fhir_server, patient, trigger):
    fhir_server.add(observation("8302-2", 170, "cm", patient=patient))
    trigger(ecg)
    fhir_server.add(drug(WARFARIN, patient=patient))
    hospital.fail(503, times=99, path="/Observation?patient")
    with transaction() as session:
        session.execute(update(StoredChart).values(due_at=now()))
    charts.refresh_due()
    assert rows(StoredChart)[0].gap is False and "height_cm" in latest()[1].chart.measurements


def test_a_refresh_sees_a_new_drug_and_an_outage_keeps_it(ecg, hospital, fhir_server, patient, trigger):
    fhir_server.add(observation("8302-2", 170, "cm", patient=patient))
    trigger(ecg)
    fhir_server.add(drug(WARFARIN, patient=patient))
    assert charts.refresh("hospital", patient, within_s=30)
    hospital.fail(503, times=99, path="/MedicationRequest")
    assert not charts.refresh("hospital", patient, within_s=30)
    assert latest()[1].chart.anticoagulated is True and "height_cm" in latest()[1].chart.measurements
    assert not charts.refresh("hospital", "Patient/no-result", within_s=30) and len(rows(StoredChart)) == 1


def test_a_site_from_before_charts_reads_none_until_it_is_turned_on(
    each_database, ecg, hospital, fhir_server, patient, trigger
):
    with transaction() as session:
        document = policies.current(session)[1].model_dump(mode="json", exclude={"chart", "advisers"})
        session.execute(update(PolicyVersion).values(document=document))
    trigger(ecg)
    charts.refresh_due()
    assert latest()[1].chart is None and not any("Condition" in request.path for request in hospital.requests)

    set_policy("chart.read", "true")
    charts.refresh_due()
    assert (rows(StoredChart)[0].gap, codes(latest()[1])) == (True, ["new-af", "consider-anticoagulation"])

    fhir_server.add(drug("Ourbrand", patient=patient))
    charts.refresh_due()
    assert rows(StoredChart)[0].due_at > now() + timedelta(minutes=30)
    set_policy("chart.code_lists.anticoagulant.names", "ourbrand")
    charts.refresh_due()
    assert rows(StoredChart)[0].gap is False
