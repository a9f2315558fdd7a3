import csv
import io
import json
import re
from datetime import UTC, date, datetime, timedelta

import pytest
from pypdf import PdfReader
from sqlalchemy import select, text

from auricle.service.audit.audit_report import Scope, report_tables
from auricle.service.auth import users
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.policy import PolicyVersion
from auricle.service.policy import policies
from auricle.service.reviews import signatures

AWKWARD = "=1+1 <b>Жуков</b>"


@pytest.fixture
def site(cli, analysed):
    """Three results, of which a clinician confirmed one and rejected one; and a change of policy."""
    rows = [
        analysed(200, 85, patient_id=AWKWARD),
        analysed(200, 55, "male", patient_id="b"),
        analysed(0, 55, patient_id="b"),
    ]
    with transaction() as session:
        users.add_user(session, "doctor", "clinician", "a long enough password", actor="test")
        doctor = session.scalar(select(User))
        for row, verdict in zip(rows, ("confirmed", "rejected"), strict=False):
            signatures.confirm_or_reject(
                session, session.get(StoredAnalysis, row.id), doctor, verdict, "Looked at the strips"
            )
    cli("config", "set", "prior_table", "darios", "--reason", "A referred population")
    return rows


def tables(scope):
    with transaction() as session:
        return {table.title.split()[0]: table.rows for table in reversed(report_tables(session, scope))}


def tamper(statement):
    with transaction() as session:
        for command in (
            "DROP TRIGGER audit_no_update",
            "DROP TRIGGER audit_no_delete",
            *statement.split(";"),
        ):
            session.execute(text(command))


def test_the_figures(site):
    report = tables(Scope())
    assert [report["Volumes"][0][column] for column in ("jobs", "analyses", "signed")] == [3, 3, 2]
    assert {row["patients"]: row["AF confirmed"] for row in report["Agreement"]} == {
        "all": "1 of 2",
        "age 50-64": "0 of 1",
        "age 80+": "1 of 1",
        "female": "1 of 1",
        "male": "0 of 1",
    }
    assert report["Drift"][0]["AF among the conclusive"] == "66.7% (21% to 94%)"
    assert report["Turnaround"][0]["analyses"] == 3
    assert "prior_table: epocha -> darios" in report["Configuration"][-1]["details"]
    assert [(row["who"], row["what"]) for row in report["Who"]] == [
        ("doctor", "review confirmed"),
        ("doctor", "review rejected"),
    ]

    today = datetime.now(UTC).date()
    for scope, count in [
        (Scope(patient="b"), 2),
        (Scope(today - timedelta(1), today), 3),
        (Scope(until=date(2001, 1, 1)), 0),
    ]:
        assert sum(row["analyses"] for row in tables(scope)["Outcomes"]) == count


def test_every_format_has_the_head_and_keeps_text_as_text(cli, site, tmp_path):
    def report(form):
        head = re.search(r"Head: (\S+)", cli("audit", "verify").stdout)[1]
        assert cli("audit", "report", "--format", form, "--output", tmp_path / form).exit_code == 0
        return head, (tmp_path / form).read_bytes()

    head, content = report("html")
    assert head in content.decode()
    assert "&lt;b&gt;Жуков" in content.decode()
    head, content = report("pdf")
    printed = "".join("".join(page.extract_text() for page in PdfReader(io.BytesIO(content)).pages).split())
    assert head in printed
    assert "<b>Жуков</b>" in printed
    head, content = report("csv")
    cells = {cell for row in csv.reader(io.StringIO(content.decode("utf-8-sig"))) for cell in row}
    assert {head, f"'{AWKWARD}"} <= cells
    head, content = report("fhir")
    assert len(json.loads(content)["entry"]) == int(head.split(":")[0])


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("UPDATE audit_entries SET actor = 'other' WHERE number = 2", "entry 2 was altered"),
        ("DELETE FROM audit_entries WHERE number = 1", "entry 1 is missing"),
    ],
)
def test_verify_finds_tampering(cli, analysed, statement, problem):
    analysed()
    assert cli("audit", "verify").exit_code == 0
    tamper(statement)
    result = cli("audit", "verify")
    assert (result.exit_code, problem in result.stdout) == (1, True)


def test_a_printed_head_shows_a_cut_off_end(cli, analysed):
    analysed()
    head = cli("audit", "verify").stdout.split()[-1]
    tamper(
        "DELETE FROM audit_entries WHERE number > 1;"
        "UPDATE audit_head SET number = 1, hash = (SELECT hash FROM audit_entries)"
    )
    assert cli("audit", "verify").exit_code == 0
    assert cli("audit", "verify", "--head", head).exit_code == 1


def test_replay_uses_the_policy_of_its_day_and_notices_a_difference(cli, site):
    assert "matches" in cli("audit", "replay", site[0].id).stdout
    with transaction() as session:
        session.get(PolicyVersion, 1).document = policies.current(session)[1].model_dump(mode="json")
    result = cli("audit", "replay", site[0].id)
    assert (result.exit_code, "detection.prior:" in result.stdout) == (1, True)
    assert "no analysis 999" in cli("audit", "replay", 999).stderr


def test_a_mistyped_site_or_server_does_not_look_clean(cli):
    assert "there is no site" in cli("audit", "verify").stderr
    cli("config", "show")
    assert "no server named" in cli("audit", "report", "--server", "typo", "--output", "-").stderr
