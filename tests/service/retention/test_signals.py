from datetime import timedelta

import pytest
from sqlalchemy import update

from auricle.service.analyses import inputs, stored_analyses, waveforms
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import BlobPart, StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.jobs import worker
from auricle.service.policy import policies
from auricle.service.retention import signals
from tests.support import reviews, traces
from tests.support.analyses import strip
from tests.support.console import store, trail
from tests.support.fhir_server import add_ecg, reports
from tests.support.service import rows

pytestmark = pytest.mark.usefixtures("text_form_only")


def keep_for(days, drop_unsigned=False):
    with transaction() as session:
        number, policy = policies.current(session)
        changes = {"retention.signal_days": days, "retention.drop_unsigned": drop_unsigned}
        policies.save(
            session, policies.edited(policy, changes), author="test", reason="a rule", based_on=number
        )


def let_pass(days):
    with transaction() as session:
        for table in StoredAnalysis, Job:
            session.execute(update(table).values(created_at=now() - timedelta(days=days)))


def dropped():
    return [row.id for row in rows(StoredAnalysis) if row.signal_dropped_at]


def test_the_worker_drops_an_old_signal_and_its_result_lives_on(
    each_database, hospital, fhir_server, patient, trigger, cli
):
    trigger(ecg := add_ecg(fhir_server, patient, duration_s=15))
    reviews.sign(1)
    worker.drain()
    (row,) = rows(StoredAnalysis)
    with transaction() as session:
        assert waveforms.load_recording(session, row, stored_analyses.load_analysis(session, row))
    piece = traces.packed_piece(row.input_sha256)
    let_pass(31)
    assert "kept for good" in cli("retention").stdout
    assert "Would delete 0 signals" in cli("retention", "--dry-run", "--days", 32).stdout
    keep_for(30)
    before = traces.tables()
    assert "Would delete 1 signal older than 30 days" in cli("retention", "--dry-run").stdout
    assert traces.tables() == before and list(inputs.cache_folder().iterdir())

    worker._tidy.cache_clear()  # the next hour
    worker.drain()
    assert (dropped(), rows(BlobPart, sha256=row.input_sha256)) == ([1], [])
    assert list(inputs.cache_folder().iterdir()) == []
    assert each_database == "postgres" or traces.holding(traces.files(), piece) == set()
    assert [(entry.analysis_id, entry.patient) for entry in trail("signal.dropped")] == [(1, patient)]
    assert "under the retention policy" in cli("audit", "replay", 1).stderr
    assert cli("audit", "verify").exit_code == 0

    assert (trigger(ecg).outcome, rows(BlobPart, sha256=row.input_sha256)) == ("unchanged", [])
    reviews.sign(1, conclusion="On second thoughts.", reason="A later look.")
    worker.drain()
    assert "On second thoughts." in reports(fhir_server, patient)[0]["conclusion"]


def test_what_someone_must_still_read_is_kept(each_database, cli, monkeypatch):
    analysis = strip(duration_s=5)[0]
    for columns in (
        {"verdict": "confirmed"},
        {"state": "superseded"},
        {"verdict": "confirmed", "event_urgency": "critical", "acknowledged_at": now()},
        {},
        {"verdict": "confirmed", "event_urgency": "critical"},
        {"verdict": "confirmed"},
    ):
        store(analysis, **columns)
    with transaction() as session:
        session.add(Job(kind="review", trigger="review", actor="test", analysis_id=6))
    let_pass(2)
    store(analysis, verdict="confirmed")
    keep_for(1)
    monkeypatch.setattr(signals, "_BATCH_ROWS", 2)
    monkeypatch.setattr(signals, "_PAUSE_S", 0)
    said = cli("retention").stdout
    assert (dropped(), "Deleted 3 signals" in said) == ([1, 2, 3], True)
    for reason in "1 critical, and not yet acknowledged", "1 waiting for review", "1 needed by a job":
        assert reason in said
    keep_for(1, drop_unsigned=True)
    cli("retention")
    assert dropped() == [1, 2, 3, 4]


def test_a_file_stays_while_a_later_result_needs_it_and_a_failed_upload_goes(analysed, upload, cli):
    old, failed = analysed(), upload({"notes.txt": b"no recording"})
    worker.drain()
    let_pass(2)
    new = analysed()
    keep_for(1, drop_unsigned=True)
    assert "Deleted 1 signal and 1 failed upload" in cli("retention").stdout
    assert (dropped(), cli("audit", "replay", new.id).exit_code) == ([old.id], 0)
    assert traces.holding(traces.tables(), "no recording") == set()
    cli("job", "retry", failed.id)
    worker.drain()
    assert "deleted under the retention policy" in rows(Job, id=failed.id)[0].reason
    assert "Deleted 0 signals older" in cli("retention").stdout


def test_a_limit_is_only_tried_from_the_command_line(cli):
    assert "is for a --dry-run" in cli("retention", "--days", 1).stderr
