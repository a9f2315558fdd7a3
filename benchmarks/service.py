"""The service end to end, against the independent FHIR server on this machine.

    python benchmarks/service.py [--ecgs 60] [--postgres URL --broker URL]

Measures the time from storing a 30 s ECG to reading its report, reports a second with one and two workers, and
what an ECG costs. With --postgres and --broker it also measures Celery, in a database and a queue that it makes
and removes. The FHIR server, PostgreSQL and this script share the cores with the workers. Exits with 1 when p95
reaches a second.
"""

import argparse
import os
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
from sqlalchemy import text

from auricle.cli._print_tables import print_tables
from auricle.core.model.study import Table
from auricle.fhir.client import fhir_client
from auricle.service.db import database
from auricle.service.db.database import transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.ehr.triggers import subscriptions
from auricle.service.jobs import job_queue, worker

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.fhir_server import (
    FaultProxy,
    LocalServer,
    add_ecg,
    add_patient,
    reports,
    simulated_observation,
)
from tests.support.service import Process, add_server, eventually, rows, scratch_database, scratch_queue

AIM_S = 1.0
WARM_UP = 4


@contextmanager
def site(postgres=None, broker=None):
    """A new site with a new FHIR server, so that no run pays for an earlier one's data."""
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        os.environ.update(
            AURICLE_HOME=str(home),
            AURICLE_DATABASE_URL=stack.enter_context(scratch_database(postgres)) if postgres else "",
            AURICLE_BROKER_URL=broker or "",
            AURICLE_QUEUE=stack.enter_context(scratch_queue(broker)) if broker else "",
        )
        yield home, stack.enter_context(LocalServer(home / "fhir"))


@contextmanager
def service(home, workers):
    scaled_out = bool(os.environ["AURICLE_BROKER_URL"])
    commands = [
        ("serve", "--port", 0, "--workers", 0 if scaled_out else workers),
        *[("worker",)] * workers * scaled_out,
    ]
    with ExitStack() as stack:
        started = [stack.enter_context(Process(home / "log", *command)) for command in commands]
        web, *_ = (process.wait_until_ready() for process in started)
        yield web["url"]


def store(fhir, count):
    return [add_ecg(fhir, add_patient(fhir), ("af", "sinus")[n % 2], seed=n) for n in range(count)]


def queue(references):
    with transaction() as session:
        for reference in references:
            job_queue.queue_observation(session, "hospital", reference, trigger="notification")


def seconds_to_finish(references):
    wanted, started = len(rows(Job, outcome="analysed")) + len(references), time.perf_counter()
    queue(references)
    eventually(lambda: len(rows(Job, outcome="analysed")) == wanted, 3600, 0.1)
    return time.perf_counter() - started


def latencies_s(fhir, count):
    """One ECG at a time, by Subscription, with the report searched for every 25 ms."""
    for number in range(count):
        patient = add_patient(fhir)
        observation = simulated_observation(patient, ("af", "sinus")[number % 2], seed=number)
        started = time.perf_counter()
        fhir.add(observation)
        eventually(lambda patient=patient: reports(fhir, patient), every_s=0.025)
        yield time.perf_counter() - started


def speed(count, postgres=None, broker=None):
    row = {"stack": "PostgreSQL and Celery" if postgres else "embedded"}
    for workers in (1, 2):
        with site(postgres, broker) as (home, fhir):
            add_server(fhir.url)
            with service(home, workers) as url:
                seconds_to_finish(store(fhir, WARM_UP * workers))
                row[f"reports/s, {workers} worker{'s' * (workers > 1)}"] = count / seconds_to_finish(
                    store(fhir, count)
                )
                if workers == 2:
                    subscriptions.subscribe("hospital", url, actor="benchmark")
                    taken_s = list(latencies_s(fhir, WARM_UP + count))[WARM_UP:]
                    row["p50 s"], row["p95 s"] = map(float, np.percentile(taken_s, [50, 95]))
    return row


def database_bytes():
    with database.engine().connect() as connection:
        if connection.dialect.name == "postgresql":
            return connection.scalar(text("SELECT pg_database_size(current_database())"))
        return connection.scalar(
            text("SELECT page_count * page_size FROM pragma_page_count(), pragma_page_size()")
        )


@contextmanager
def timing_validation():
    """Gives a list of the CPU seconds of each check of a resource."""
    taken_s, check = [], fhir_client.check_resource

    def timed(*arguments):
        started_s = time.thread_time()
        check(*arguments)
        taken_s.append(time.thread_time() - started_s)

    with mock.patch.object(fhir_client, "check_resource", timed):
        yield taken_s


def cost(count, postgres=None):
    """One worker in this process, behind a proxy that counts. CPU time is that of the worker's thread."""
    with site(postgres) as (_, fhir), FaultProxy(fhir.url) as proxy:
        add_server(proxy.url)
        references, answered = store(fhir, WARM_UP + count), []
        queue(references[:WARM_UP])
        worker.drain()
        queue(references[WARM_UP:])
        proxy.requests.clear()
        proxy.intercept = lambda request: answered.append(proxy.forward(request)) or answered[-1]
        before_bytes, before_s = database_bytes(), time.thread_time()
        with timing_validation() as validating_s:
            worker.drain()
        cpu_s = time.thread_time() - before_s
        assert len(rows(Job, outcome="analysed")) == len(references)
        return {
            "database": "PostgreSQL" if postgres else "SQLite",
            "worker CPU s": cpu_s / count,
            "of which validation": sum(validating_s) / cpu_s,
            "database kB": (database_bytes() - before_bytes) / count / 1000,
            "FHIR requests": len(proxy.requests) / count,
            "kB read": sum(len(content) for _, _, content in answered) / count / 1000,
            "kB written": sum(len(request.body) for request in proxy.requests) / count / 1000,
        }


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--ecgs", type=int, default=60, help="for each figure")
    parser.add_argument("--postgres", metavar="URL", help="a server on which it may create a database")
    parser.add_argument("--broker", metavar="URL")
    parser.add_argument("--cost-only", action="store_true", help="measure no wall-clock time")
    given = parser.parse_args()
    if bool(given.postgres) != bool(given.broker):
        parser.error("give both --postgres and --broker, or neither")
    stacks = [(None, None), *([(given.postgres, given.broker)] if given.postgres else [])]
    speeds = () if given.cost_only else tuple(speed(given.ecgs, *stack) for stack in stacks)
    costs = tuple(cost(given.ecgs, postgres) for postgres, _ in stacks)
    note = f"{given.ecgs} simulated ECGs of 30 s, one lead at 250 Hz, on {os.cpu_count()} cores."
    tables = [
        Table(title="From stored ECG to report", rows=speeds),
        Table(title="One ECG", rows=costs, note=note),
    ]
    print_tables([table for table in tables if table.rows], "markdown")
    return int(any(row["p95 s"] >= AIM_S for row in speeds))


if __name__ == "__main__":
    sys.exit(main())
