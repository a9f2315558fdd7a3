"""How fast the audit chain grows on PostgreSQL, against the busy hour of a million ECGs a day.

    python benchmarks/audit_chain.py postgresql://postgres@127.0.0.1/postgres

Writers append an entry a transaction, in a database that this makes and removes. Each waits for the chain's head,
so with enough of them the head is the limit. Exits with 1 when that is under the busy hour.
"""

import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from auricle.service.audit import audit_trail
from auricle.service.db.database import transaction
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.jobs import job_queue, worker

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.fhir_server import LocalServer, add_ecg, add_patient
from tests.support.service import add_server, rows, scratch_database

BUSY_ECGS_A_SECOND = 3 * 1_000_000 / 86_400
WRITERS, SECONDS = (1, 4, 24), 5


def entries_of_one_ecg(home):
    with LocalServer(home / "fhir") as fhir:
        add_server(fhir.url)
        before, reference = len(rows(AuditEntry)), add_ecg(fhir, add_patient(fhir))
        with transaction() as session:
            job_queue.queue_observation(session, "hospital", reference, trigger="notification")
        worker.drain()
        return [(entry.action, entry.details) for entry in rows(AuditEntry)[before:]]


def write(entries):
    """Gives the moment of each commit."""
    moments, until = [], None
    while until is None or time.time() < until:
        for action, details in entries:
            with transaction() as session:
                audit_trail.append(session, action, "benchmark", content=details)
            moments.append(time.time())
        until = until or time.time() + SECONDS
    return moments


def entries_a_second(entries, writers):
    """Over the time in which all writers were at work."""
    with ProcessPoolExecutor(writers, get_context("fork")) as pool:
        each = list(pool.map(write, [entries] * writers))
    start, end = max(moments[0] for moments in each), min(moments[-1] for moments in each)
    return sum(start < moment <= end for moments in each for moment in moments) / (end - start)


def main(server_url):
    with tempfile.TemporaryDirectory() as home, scratch_database(server_url) as url:
        os.environ.update(AURICLE_HOME=home, AURICLE_DATABASE_URL=url)
        entries = entries_of_one_ecg(Path(home))
        needed = len(entries) * BUSY_ECGS_A_SECOND
        print(f"An ECG makes {len(entries)} entries, so the busy hour needs {needed:.0f} a second.\n")
        print("| writers | entries a second | against the busy hour |\n|---|---|---|")
        for writers in WRITERS:
            measured = entries_a_second(entries, writers)
            print(f"| {writers} | {measured:,.0f} | {measured / needed:.1f}× |", flush=True)
        with transaction() as session:
            assert not audit_trail.verify(session).problems
    return int(measured < needed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
