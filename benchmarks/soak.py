"""Whether every ECG ends with exactly one right report, on the right patient, whatever happens meanwhile.

    python benchmarks/soak.py --postgres URL --broker URL [--ecgs 2000] [--text-only]

Two Celery workers serve the independent FHIR server, in a database and a queue that this script makes and removes.
ECGs arrive in waves. Notifications are lost and repeated, workers are killed, the server stops, throttles and loses
answers, and ECGs are deleted, moved to other patients and recorded again. It checks correctness, not time, and
exits with 1 on any fault.
"""

import argparse
import random
import sys
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path

import httpx
from sqlalchemy import func, select

from auricle.cli._print_tables import print_tables
from auricle.core.model.study import Table
from auricle.fhir import codes
from auricle.fhir.client.connection import Connection
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import identifier
from auricle.fhir.read.fetching import fetch
from auricle.fhir.write.identifiers import stable_id
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import Server, WatchedObservation, WriteNotice
from auricle.service.ehr.triggers import subscriptions

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.service import site
from tests.support.fhir_server import FaultProxy, add_patient, simulated_observation
from tests.support.service import Process, add_server, eventually, rows

WAVES, SIGNALS, POLL_S, PATIENCE_S = 20, 20, 30, 3600


class Hospital:
    """Does to its ECGs what staff do, and knows the truth."""

    def __init__(self, fhir, patients, notify):
        self.fhir, self.notify, self.random = fhir, notify, random.Random(0)
        self.patients = [add_patient(fhir) for _ in range(patients)]
        self.signals = [simulated_observation("", ("af", "sinus")[n % 2], 10, seed=n) for n in range(SIGNALS)]
        self.truth = {}  # the patient and the signal of each ECG that exists
        self.done = Counter()

    def store(self):
        patient, signal = self.random.choice(self.patients), self.random.randrange(SIGNALS)
        reference = self.fhir.add(self.signals[signal] | {"subject": {"reference": patient}})
        self.truth[reference] = (patient, signal)
        self._tell("stored", reference, (0, 1, 1, 3))

    def disturb(self):
        """Half of the time it is one of the latest, whose job may be waiting or running."""
        reference = self.random.choice(list(self.truth)[self.random.choice((0, -30)) :])
        patient, signal = self.truth[reference]
        event = self.random.choice(("deleted", "moved", "recorded again"))
        if event == "deleted":
            self.fhir.http.delete(reference).raise_for_status()
            del self.truth[reference]
        elif event == "moved":
            patient = self.random.choice([other for other in self.patients if other != patient])
            self.fhir.change(reference, subject={"reference": patient})
            self.truth[reference] = (patient, signal)
        else:
            signal = (signal + 1) % SIGNALS  # the other rhythm
            self.fhir.change(reference, component=self.signals[signal]["component"])
            self.truth[reference] = (patient, signal)
        self._tell(event, reference, (0,) if event == "deleted" else (0, 1))

    def _tell(self, event, reference, copies):
        times = self.random.choice(copies)
        self.done.update({event: 1, "not notified": times == 0, "notified thrice": times == 3})
        for _ in range(times):
            self.notify(reference)


def count(table, *conditions):
    with transaction() as session:
        return session.scalar(select(func.count()).select_from(table).where(*conditions))


def unfinished():
    return count(Job, Job.state.in_(("queued", "running")))


def make_trouble(wave, hospital, proxy, workers):
    if wave % 4 == 1:
        for worker in workers:  # whichever has a job
            eventually(lambda: count(Job, Job.state == "running") or not unfinished(), PATIENCE_S)
            worker.kill()
            worker.start()
            hospital.done["workers killed"] += 1
    elif wave % 8 == 2:
        hospital.fhir.stop()
        time.sleep(5)
        hospital.fhir.start()
        hospital.done["outages"] += 1
    elif wave % 4 == 3:
        proxy.fail(429, times=10, retry_after="1")
        proxy.fail(504, times=4, method="POST", after=True)
        proxy.fail(504, times=2, method="PUT", after=True)


def settle():
    """Until a poll and a recheck of every ECG, all begun after the last change, have left nothing to do."""
    since = now()
    for _ in range(2):
        eventually(lambda since=since: count(Server, Server.polled_at > since), PATIENCE_S, 1)
        since = now()
    watched = WatchedObservation
    eventually(lambda: not unfinished(), PATIENCE_S, 1)
    eventually(lambda: not count(watched, watched.recheck_at < since), PATIENCE_S, 1)
    eventually(lambda: not unfinished(), PATIENCE_S, 1)


def faults(hospital, url):
    """Judged by what the server holds. `url` is the one that the workers use, as an input's digest covers it."""
    client, standing = FhirClient(Connection(url)), defaultdict(list)
    for kind in ("DiagnosticReport", "Observation"):
        for found in client.search(kind, {"identifier": f"{codes.OWN_REPORT}|", "_count": "200"}):
            if found["status"] != "entered-in-error":
                about = (kind, found["subject"]["reference"], identifier(found, codes.OWN_STATE)[:16])
                standing[identifier(found, codes.OWN_REPORT)].append(about)
    statuses = {row.reference: row.status for row in rows(StoredAnalysis, state="current")}
    by_signal = defaultdict(set)
    for reference, (patient, signal) in hospital.truth.items():
        found, input_now = standing.pop(stable_id(reference), []), fetch(client, reference).source.sha256[:16]
        if (reports := [kind for kind, *_ in found].count("DiagnosticReport")) != 1:
            yield f"{reference} has {reports} reports"
        if any(about[1:] != (patient, input_now) for about in found):
            yield f"{reference} has a report or result on another patient or of another signal"
        by_signal[signal].add(statuses.get(reference))
    yield from (
        f"signal {signal} has the results {found}" for signal, found in by_signal.items() if len(found) > 1
    )
    yield from (f"the report {name} stands though its ECG was deleted" for name in standing)
    yield from (f"job {job.id} failed: {job.reason}" for job in rows(Job, state="failed"))
    yield from (notice.message for notice in rows(WriteNotice))
    with transaction() as session:
        yield from audit_trail.verify(session).problems


def soak(ecgs, postgres, broker, text_only):
    with site(postgres, broker) as (home, fhir), ExitStack() as stack:
        proxy = stack.enter_context(FaultProxy(fhir.url))
        add_server(proxy.url, poll_s=POLL_S, profile={"forms": "text"} if text_only else {})
        with transaction() as session:
            secret = subscriptions.secret_of(session, "hospital", actor="benchmark")
        web = stack.enter_context(Process(home / "log", "serve", "--port", 0, "--workers", 0))
        workers = [stack.enter_context(Process(home / "log", "worker")) for _ in range(2)]
        endpoint, headers = (
            f"{web.wait_until_ready()['url']}/notify/hospital",
            {"Authorization": f"Bearer {secret}"},
        )
        http = stack.enter_context(httpx.Client(trust_env=False, timeout=120, headers=headers))
        hospital = Hospital(
            fhir, max(ecgs // 10, 2), lambda name: http.put(f"{endpoint}/{name}").raise_for_status()
        )
        for wave in range(WAVES):
            while hospital.done["stored"] < ecgs * (wave + 1) // WAVES:
                hospital.store()
            for _ in range(max(ecgs // WAVES // 10, 1)):
                hospital.disturb()
            make_trouble(wave, hospital, proxy, workers)
            eventually(lambda: unfinished() < ecgs / WAVES, PATIENCE_S, 1)
            proxy.requests.clear()
            print(f"wave {wave + 1} of {WAVES}", file=sys.stderr)
        settle()
        found = list(faults(hospital, proxy.url))
        actions = {a: count(AuditEntry, AuditEntry.action == a) for a in ("job.interrupted", "job.delayed")}
        return {**hospital.done, **actions, "ECGs left": len(hospital.truth), "faults": len(found)}, found


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--ecgs", type=int, default=2000, help=f"at least {2 * WAVES}")
    parser.add_argument(
        "--postgres", metavar="URL", required=True, help="a server on which it may create a database"
    )
    parser.add_argument("--broker", metavar="URL", required=True)
    parser.add_argument(
        "--text-only", action="store_true", help="render no HTML or PDF, which is much quicker"
    )
    given = parser.parse_args()
    if given.ecgs < 2 * WAVES:
        parser.error(f"give at least {2 * WAVES} ECGs")
    counts, found = soak(given.ecgs, given.postgres, given.broker, given.text_only)
    lines = tuple({"what": name, "count": value} for name, value in counts.items())
    print_tables([Table(title="Soak", rows=lines, note="\n".join(found[:50]))], "markdown")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main())
