"""Time to drop signals and to erase a patient, in a temporary SQLite site of many results and large recordings.

python benchmarks/retention.py
"""

import os
import sys
import tempfile
import time
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import numpy as np
from sqlalchemy import insert

from auricle.config import environment
from auricle.service.db import blobs, scrubbing
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.policy import policies
from auricle.service.retention import erasure, signals
from auricle.service.retention.holdings import Person

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.support.analyses import strip
from tests.support.console import store

RESULTS, DAYS, DAY_BYTES = 100_000, 40, 25_000_000


@contextmanager
def timed(what):
    started_s, cpu_s = time.monotonic(), time.process_time()
    yield
    print(f"{what}: {time.monotonic() - started_s:.1f} s, {time.process_time() - cpu_s:.1f} s of CPU")


def fill():
    analysis, random = strip()[0], np.random.default_rng(0)
    old = {"created_at": now() - timedelta(days=40), "verdict": "confirmed"}
    store(analysis)
    with transaction() as session:
        row = session.get_one(StoredAnalysis, 1)
        columns = {
            column.name: getattr(row, column.name) for column in row.__table__.c if column.name != "id"
        }
        copies = [columns | {"server": "a", "reference": f"Observation/{n}"} for n in range(RESULTS)]
        session.execute(insert(StoredAnalysis), copies)
        number, policy = policies.current(session)
        changed = policies.edited(policy, {"retention.signal_days": 30})
        policies.save(session, changed, author="benchmark", reason="a limit", based_on=number)
    for day in range(DAYS):
        with transaction() as session:
            sha256 = blobs.put(session, random.bytes(DAY_BYTES))
            own = {"patient": str(day), "duration_s": 86_400, "input_sha256": sha256}
            given = {"input": columns["input"] | {"files": {"x": sha256}}}
            session.execute(insert(StoredAnalysis), [columns | old | own | given])


def measure():
    fill()
    print(f"{RESULTS:,} results in {environment.embedded_database().stat().st_size / 1e9:.2f} GB")
    with timed("erasing one patient"):
        erasure.erase(Person(None, "0"), actor="benchmark", reason="a measurement")
    with timed("compacting"):
        scrubbing.compact()
    with timed(f"dropping {DAYS - 1} days of signal"):
        assert signals.drop_due().signals == DAYS - 1
    with timed("an hour with nothing due"):
        signals.drop_due()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["AURICLE_HOME"] = home
        for variable in "AURICLE_DATABASE_URL", "AURICLE_BROKER_URL":
            os.environ.pop(variable, None)
        measure()
