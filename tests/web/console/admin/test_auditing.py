import pytest
from sqlalchemy import text

from auricle.service.db.database import transaction
from tests.support.analyses import holter
from tests.support.console import MARKUP, store, text_of, trail


@pytest.fixture
def signed(clinician):
    store(holter(1), patient=MARKUP, patient_name="Secret Name"), store(holter(1), patient="other")
    clinician.post("/analyses/1", verdict="confirmed", note="a clinical note")
    clinician.get("/analyses/2")


@pytest.mark.parametrize("path", ["/audit", "/audit/trail"])
def test_the_auditor_sees_who_did_what_and_nothing_clinical(signed, auditor, path):
    response = auditor.get(path, query_string={"patient": MARKUP})
    page = text_of(response)
    assert "confirmed" in page
    assert MARKUP in page
    assert "<img src=x" not in response.text
    for absent in "Secret Name", "a clinical note", "· other":
        assert absent not in page
    assert [(entry.actor, entry.patient) for entry in trail("audit.viewed")] == [("auditor", MARKUP)]


def test_the_trail_is_filtered(signed, auditor):
    assert "1 entry" in auditor.get("/audit/trail?action=review&actor=clinician").text
    assert "Nothing matches" in auditor.get("/audit/trail?until=2001-01-01").text


def test_exports_keep_the_scope_and_are_on_the_trail(signed, auditor):
    assert 'href="/audit/report.csv?patient=other"' in auditor.get("/audit?patient=other").text
    for form, kind in {"pdf": "application/pdf", "html": "text/html", "csv": "text/csv"}.items():
        assert auditor.get(f"/audit/report.{form}?patient=other").mimetype == kind
    assert auditor.get("/audit/report.fhir?patient=other").json["resourceType"] == "Bundle"
    assert [entry.patient for entry in trail("audit.exported")] == ["other"] * 4


@pytest.mark.parametrize("path", ["/audit", "/audit/trail", "/audit/report.csv"])
def test_a_bad_period_is_refused(auditor, path):
    assert "YYYY-MM-DD" in auditor.get(f"{path}?since=yesterday").text
    assert auditor.get(f"{path}?since=2025-02-01&until=2025-01-01").status_code == 400


def test_verify_finds_an_altered_entry_and_a_cut_off_end(auditor):
    assert "is intact" in auditor.post("/audit/checks").text
    assert "are missing" in auditor.post("/audit/checks", head=f"99:{'a' * 64}").text
    assert auditor.post("/audit/checks", head="nonsense").status_code == 400
    with transaction() as session:
        session.execute(text("DROP TRIGGER audit_no_update"))
        session.execute(text("UPDATE audit_entries SET actor = 'other' WHERE number = 2"))
    assert "entry 2 was altered" in auditor.post("/audit/checks").text


def test_replay_names_what_is_wrong_with_the_number(auditor):
    assert "no analysis 7" in auditor.post("/audit/checks", analysis="7").text
    assert "give its number" in auditor.post("/audit/checks", analysis="x").text
