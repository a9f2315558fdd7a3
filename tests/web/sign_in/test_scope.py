"""Setting a scope, and giving a reason. test_every_route.py checks that they hold everywhere."""

import re

import pytest

from auricle.service.db.database import transaction
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.jobs import Job
from tests.support import cds, reviews
from tests.support.analyses import event, holter, with_events
from tests.support.console import PASSWORD, fields_of, listed, store, trail
from tests.support.service import rows


@pytest.fixture
def analysis():
    return holter(1, 2)


def test_a_limit_is_set_by_command_or_in_the_console(two_servers, analysis, run, cli, visit):
    for server in "ward", "far":
        store(analysis, server=server, patient="Patient/p")
    run("user add new --role clinician --server ward --password-stdin", input=PASSWORD)
    visitor, admin = visit("new"), visit("admin")

    def sees():
        return [number for number in (1, 2) if visitor.get(f"/analyses/{number}/patient").status_code == 200]

    assert sees() == [1]
    editor = f"/admin/users/{rows(User, name='new')[0].id}"
    assert fields_of(admin.get(editor))["servers"] == "ward"
    admin.post(editor, role="clinician", active="true", servers="far")
    assert sees() == [2]
    run("user change new --all-servers")
    assert sees() == [1, 2]
    assert [entry.details["servers"] for entry in trail("user.changed")] == [["far"], None]
    assert "no server" in cli("user", "change", "new", "--server", "nowhere").output
    assert "only a clinician" in cli("user", "change", "admin", "--server", "ward").output


def test_removing_a_server_widens_no_scope(two_servers, run, admin):
    run("user change clinician --server far")
    run("server remove far", input="y\n")
    form = fields_of(admin.get("/admin/users/2"))
    assert admin.post("/admin/users/2", form, role="clinician", full_name="Renamed").status_code == 303
    assert rows(User, name="clinician")[0].servers == ["far"]


def test_a_reason_opens_one_result_for_one_session(each_database, analysis, clinician, visit):
    for _ in range(2):
        store(analysis, server="ward", patient="Patient/p", restricted=True)
    wanted, form = "/analyses/1/patient", "/analyses/1/reason?next=/analyses/1/patient"
    assert f'action="{form}"' in clinician.get(wanted).text
    for reason in "", " . ", "x" * 501:
        assert clinician.post(form, reason=reason).status_code == 400
    assert trail("restricted.opened") == trail("patient.viewed") == []
    assert clinician.post(form, reason="On call\r\ntonight").location == wanted
    (entry,) = trail("restricted.opened")
    assert (entry.actor, entry.patient, entry.analysis_id) == ("clinician", "Patient/p", 1)
    assert entry.details == {"reason": "On call tonight"}
    assert clinician.get(wanted).status_code == 200
    assert clinician.get("/analyses/2/patient").status_code == 403
    assert visit("clinician").get(wanted).status_code == 403
    assert clinician.get("/analyses/1/reason?next=//other.example").location == "/analyses/1"


def test_a_program_states_its_reason_if_its_token_needs_one(analysis, run, visit):
    number = store(analysis, server="ward", patient="Patient/p", restricted=True)
    with transaction() as session:
        job = Job(
            kind="observation", trigger="api", actor="a", server="ward", state="done", analysis_id=number
        )
        session.add(job)
    strict, older = run("token add strict --needs-reason"), run("token add older")

    def read(token, **query):
        headers = {"Authorization": f"Bearer {token.strip()}"}
        return visit().get("/api/v1/jobs/1", query_string=query, headers=headers)

    assert [read(strict).status_code, read(strict, reason=".").status_code] == [403, 400]
    assert read(strict, reason="Registry export").json["analysis"]["restricted"] is True
    assert read(older).json["analysis"]["result"]["status"] == "af"
    opened = [(entry.actor, entry.details.get("reason")) for entry in trail("restricted.opened")]
    assert opened == [("token:strict", "Registry export"), ("token:older", None)]


def test_a_card_says_of_a_restricted_result_only_how_urgent_it_is(
    two_servers, analysis, cli, visit, tmp_path
):
    cds.trust(cli, "ward", tmp_path)
    where = {"server": "ward", "patient": "Patient/p", "reference": "Observation/1"}
    store(with_events(analysis, event()), restricted=True, **where)
    (card,) = cds.call(visit().client).json["cards"]
    assert (card["indicator"], "restricted" in card["summary"].lower()) == ("critical", True)
    assert not re.search(r"pause|fibrillation|\bAF\b", card["summary"] + card["detail"], re.I)


def test_search_and_counts_stay_in_scope(two_servers, analysis, run, clinician):
    critical = with_events(analysis, event())
    for server in "ward", "far", "far":
        store(critical, server=server, patient="Patient/p")
        store(analysis, server=server, patient="Patient/q", patient_name="Sought")
    assert "3 critical results" in clinician.get("/account").text
    run("user change clinician --server ward")
    assert "1 critical result " in clinician.get("/account").text
    assert listed(clinician.get("/worklist?search=sought")) == [1, 2]
    assert listed(clinician.get("/worklist?search=sought&server=far")) == [1]


def test_a_restricted_report_is_not_quoted_by_the_result_that_replaced_it(two_servers, clinician):
    ecg = {"server": "ward", "patient": "Patient/p", "reference": "Observation/1"}
    reviews.sign(store(holter(1, 2), restricted=True, **ecg), conclusion="Private words.")
    page = clinician.get(f"/analyses/{store(holter(1, 2), 'changed', **ecg)}").text
    assert "That report is restricted" in page and "Private words" not in page
