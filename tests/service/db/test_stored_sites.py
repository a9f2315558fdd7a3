"""What an earlier version stored, this one must open: as a database, and as a backup."""

import gzip
import shutil
import stat
from collections import Counter

import pytest
from sqlalchemy import select, text

from auricle.config import environment
from auricle.reports.render.html import render_html
from auricle.service.analyses import alerts, anticoagulation, replay, stored_analyses, waveforms
from auricle.service.audit import audit_report, audit_trail
from auricle.service.auth import providers, users
from auricle.service.db import migrations
from auricle.service.db.database import transaction
from auricle.service.db.tables import Base
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import User
from auricle.service.db.tables.cds import CdsCard
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount
from auricle.service.db.tables.policy import StoredModel
from auricle.service.db.tables.reviews import Review
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import charts, servers
from auricle.service.jobs import worker
from auricle.service.policy import model_store, policies
from auricle.service.reviews import results
from tests.service.sites.make import BEARER_TOKEN, FOLDER, KEY, PASSWORD
from tests.support.service import rows

BACKUP = FOLDER / "schema-0001.backup"
RELEASED = sorted(path.stem.removeprefix("schema-") for path in FOLDER.glob("*.backup"))


@pytest.fixture
def key(monkeypatch):
    monkeypatch.setenv("AURICLE_SECRET_KEY", KEY)


def check_events_and_charts(session, schema, stored):
    analyses = [stored_analyses.load_analysis(session, row) for row in stored]
    assert stored[0].af_on_ecg and session.scalars(alerts.open_alerts()).all() == []
    if schema == "0001":
        assert {row.event_urgency for row in stored} == {analysis.urgency for analysis in analyses} == {None}
        assert not policies.current(session)[1].chart.read
        assert session.scalars(anticoagulation.unprotected(certainly=False)).all()[0].id == 1
        return
    assert (analyses[5].urgency, [event.kind for event in analyses[5].events]) == ("critical", ["pause"])
    assert stored[5].acknowledged_by == "Placeholder clinician Ёё"
    assert analyses[6].chart.fact("hypertension").present and analyses[6].scores[0].value == 2
    assert "consider-anticoagulation" in [advice.code for advice in analyses[6].advice]
    assert charts.stored(session, "hospital", stored[6].patient).gap
    assert [card.advice for card in rows(CdsCard, quiet=True)] == ["consider-anticoagulation"]


def check_readers_and_patients(session, stored):
    signed = results.as_signed(session, stored[6])
    assert (signed.signature.reason, signed.signature.earlier.conclusion) == (
        "It ended earlier.",
        "Signed, with Ёё.",
    )
    assert signed.detection.episodes[0].end_s == 20
    assert results.desk(session, stored[5]).can_undo
    assert list(rows(User, name="ward")[0].servers) == ["hospital"]
    assert [mapped.group for mapped in providers.groups(session, providers.find(session, "staff"))] == [
        "cardiology"
    ]
    assert [account.patient for account in rows(PatientAccount)] == [stored[6].patient]


def check_whole_site(upload, schema):
    stored = rows(StoredAnalysis)
    later = 0 if schema == "0001" else 2  # ECGs with events and charts, and as many signatures
    assert len(stored) == 5 + later
    assert [(row.state, row.verdict) for row in stored[:5]] == [
        ("current", "confirmed"),
        ("superseded", None),
        ("retracted", None),
        ("current", "rejected"),
        ("current", None),
    ]
    assert {row.status for row in stored} == {"af", "no-af", "inconclusive"}
    assert {(row.birth_date, bool(row.identity_due_at)) for row in stored if row.server} == {
        ("1952-06-01", not later)  # the first release kept no record number, so it is read
    }
    assert (
        all(review.written_at or review.amended_at for review in rows(Review))
        and len(rows(Review)) == 2 + later
    )
    assert Counter(job.state for job in rows(Job)) == {"done": 8 + 2 * later, "failed": 1}
    assert servers.connection(rows(Server)[0]).token == BEARER_TOKEN
    assert users.hash_matches(rows(User, name="clinician")[0].password_hash, PASSWORD)
    with transaction() as session:
        assert [policies.at(session, number).detector for number in (1, 2, 3)] == [
            "rhythm-net",
            "petrenas",
            "petrenas",
        ]
        assert model_store.load(session, rows(StoredModel)[0].sha256).files == {"note.json": b"{}"}
        for row in stored:
            analysis = stored_analyses.load_analysis(session, row)
            detection = analysis.detection
            assert (analysis.category, detection and detection.probability) == (row.category, row.probability)
            recording = waveforms.load_recording(session, row, analysis)
            assert (recording is None) == (row.server is None)
            assert render_html(analysis, recording)
        check_events_and_charts(session, schema, stored)
        if later:
            check_readers_and_patients(session, stored)
        # A later version may compute other values, but it must be able to compute them.
        policy = policies.at(session, 3)
        again = replay.recompute(session, stored[4], policy, model_store.registry_for(session, policy))
        assert (again.status, again.detection.prior.probability, again.patient.age_years) == (
            "no-af",
            0.1,
            64,
        )
        replayed = replay.replay(session, stored[0].id, "test")
        assert replayed.matches and (later or "made by Auricle 0.1.0" in replayed.summary)
        assert "review" in audit_report.report_csv(session, audit_report.Scope()).lower()

    # The site goes on from where it was.
    assert upload().id == 10 + 2 * later
    worker.drain()
    assert rows(Job, id=10 + 2 * later)[0].analysis_id == 6 + later
    with transaction() as session:
        found = audit_trail.verify(session)
    assert (found.problems, found.entries > 25) == ((), True)


@pytest.mark.parametrize("schema", RELEASED)
def test_the_database_of_each_schema_opens_whole(schema, key, upload):
    environment.embedded_database().write_bytes(
        gzip.decompress((FOLDER / f"schema-{schema}.sqlite3.gz").read_bytes())
    )
    check_whole_site(upload, schema)


@pytest.mark.parametrize("schema", RELEASED)
def test_the_backup_of_each_schema_restores_whole(schema, each_database, key, cli, upload):
    restored = cli("backup", "restore", FOLDER / f"schema-{schema}.backup")
    assert (restored.exit_code, restored.stderr) == (0, "")
    check_whole_site(upload, schema)


def test_a_later_migration_upgrades_a_backup_and_a_failed_one_changes_nothing(
    each_database, key, cli, tmp_path, monkeypatch
):
    later = shutil.copytree(migrations._FOLDER, tmp_path / "migrations")
    script = (
        f"from alembic import op\nrevision, down_revision = '9000', '{migrations.REVISIONS[-1]}'\n"
        "def upgrade():\n    op.execute('ALTER TABLE reviews ADD COLUMN later TEXT')\n"
    )
    (later / "versions" / "9000_later.py").write_text(script + "    op.execute('a mistake')\n")
    monkeypatch.setattr(migrations, "_FOLDER", later)
    monkeypatch.setattr(migrations, "REVISIONS", [*migrations.REVISIONS, "9000"])
    assert cli("backup", "restore", BACKUP).exit_code == 1
    # So a backup can still be made, and must not itself migrate.
    assert cli("backup", "create", tmp_path / "before").exit_code == 0
    (later / "versions" / "9000_later.py").write_text(script)
    with transaction() as session:
        assert session.execute(text("SELECT later FROM reviews")).all() == [(None,), (None,)]


def contents():
    with transaction() as session:
        tables = [table for table in Base.metadata.sorted_tables if not table.name.startswith("audit")]
        return {
            table.name: session.execute(select(table).order_by(*table.primary_key)).all() for table in tables
        }


def test_a_backup_moves_a_site_with_its_key_to_another_home(each_database, key, cli, tmp_path, monkeypatch):
    cli("backup", "restore", BACKUP)
    before, path = contents(), tmp_path / "site.backup"
    assert cli("backup", "create", path, "--with-key").exit_code == 0
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert "exists already" in cli("backup", "create", path).output
    assert "a site here already" in cli("backup", "restore", path).output

    monkeypatch.setenv("AURICLE_HOME", str(tmp_path / "new home"))
    monkeypatch.delenv("AURICLE_SECRET_KEY")
    monkeypatch.delenv("AURICLE_DATABASE_URL", raising=False)
    assert "audit trail is intact" in cli("backup", "restore", path).stdout
    assert contents() == before
    assert servers.connection(rows(Server)[0]).token == BEARER_TOKEN


def test_a_backup_holds_no_key_unless_asked_and_a_restore_says_so(cli):
    assert KEY.encode() not in gzip.decompress(BACKUP.read_bytes())
    assert "another secret key" in cli("backup", "restore", BACKUP).stderr


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda packed: packed[: len(packed) // 2], "damaged"),
        (lambda packed: packed[:-6] + bytes(6), "damaged"),
        (lambda packed: b"something else", "not a backup"),
        (lambda packed: gzip.compress(b"[]"), "not a backup"),
        (lambda packed: gzip.compress(b"".join(gzip.decompress(packed).splitlines(True)[:-1])), "cut short"),
        (lambda packed: gzip.compress(gzip.decompress(packed).replace(b'"0001"', b'"9999"', 1)), "newer"),
    ],
)
def test_a_damaged_backup_restores_nothing(damage, named, key, cli, tmp_path):
    (tmp_path / "damaged").write_bytes(damage(BACKUP.read_bytes()))
    assert named in cli("backup", "restore", tmp_path / "damaged").output
    assert cli("backup", "restore", BACKUP).exit_code == 0


def test_there_is_no_backup_of_no_site(cli, tmp_path, home):
    assert "no site" in cli("backup", "create", tmp_path / "site.backup").output
    assert list(home.iterdir()) == list(tmp_path.iterdir()) == []
