"""Reports a second through the embedded service: against an earlier release, and with a second worker.

    python benchmarks/throughput.py --against OLD_VENV/bin/python [--ecgs 100]

Both versions run `auricle serve` as it comes, and are notified of 30 s ECGs on sekmet-fhir. That server takes a
core of its own, so the second worker is measured on uploads of the same ECGs. Exits with 1 when a ratio misses.
"""

import argparse
import io
import json
import os
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import httpx

from auricle.config import environment
from auricle.service.db.database import transaction
from auricle.service.jobs import submissions

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.fhir_server import LocalServer, add_ecg, add_patient, simulated_observation
from tests.support.service import Process, eventually

WARM_UP_S = 6


@contextmanager
def new_home():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["AURICLE_HOME"] = folder
        yield Path(folder)


def analysed():
    with closing(sqlite3.connect(environment.embedded_database())) as database:
        return database.execute("SELECT count(*) FROM jobs WHERE outcome = 'analysed'").fetchone()[0]


def rate(submit, items):
    """From when all is queued. The first tenth warms the workers up, and is not timed."""
    for batch in (items[: len(items) // 10], items[len(items) // 10 :]):
        time.sleep(WARM_UP_S * (not analysed()))
        wanted = analysed() + len(batch)
        submit(batch)
        left, started = wanted - analysed(), time.perf_counter()
        eventually(lambda wanted=wanted: analysed() == wanted, 3600)
    return left / (time.perf_counter() - started)


def through_fhir(python, count):
    def auricle(*arguments):
        return subprocess.check_output([python, "-P", "-m", "auricle", *arguments], text=True).strip()

    with new_home() as home, LocalServer(home / "fhir") as fhir:
        references = [add_ecg(fhir, add_patient(fhir), ("af", "sinus")[n % 2], seed=n) for n in range(count)]
        auricle("server", "add", "hospital", fhir.url)
        signed = {"Authorization": f"Bearer {auricle('server', 'secret', 'hospital')}"}
        with (
            Process(home / "log", "serve", "--port", 0, python=python) as service,
            httpx.Client(base_url=service.wait_until_ready()["url"], headers=signed, trust_env=False) as http,
        ):
            return rate(
                lambda batch: [http.put(f"/notify/hospital/{each}").raise_for_status() for each in batch],
                references,
            )


def of_uploads(workers, count):
    def submit(batch):
        with transaction() as session:
            for ecg in batch:
                submissions.submit_files(session, {"ecg.json": io.BytesIO(ecg)}, actor="benchmark")

    ecgs = [simulated_observation("Patient/1", ("af", "sinus")[n % 2], seed=n) for n in range(count)]
    with new_home() as home, Process(home / "log", "serve", "--port", 0, "--workers", workers) as service:
        service.wait_until_ready()
        return rate(submit, [json.dumps(ecg).encode() for ecg in ecgs])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--against", metavar="PYTHON", help="one that has the earlier release installed")
    parser.add_argument("--ecgs", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    works = [("two workers against one, on uploads", of_uploads, (1, 2), 4 * given.ecgs, 1.6)]
    if given.against:
        works += [
            ("against the release, by FHIR", through_fhir, (given.against, sys.executable), given.ecgs, 2)
        ]
    print("| work | reference | measured | ratio | target |\n|---|---|---|---|---|")
    missed = False
    for title, work, sides, count, target in works:
        rounds = [[work(side, count) for side in sides] for _ in range(given.repeats)]
        before, after = map(statistics.median, zip(*rounds, strict=True))
        missed |= after / before < target
        print(
            f"| {title} | {before:.1f}/s | {after:.1f}/s | {after / before:.2f} | >= {target} |", flush=True
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
