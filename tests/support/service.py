"""Sites for tests: databases and queues of their own, and the service's processes."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager, suppress

import pytest
from sqlalchemy import create_engine, make_url, select, text, update

from auricle.fhir.client.connection import Connection
from auricle.fhir.profiles import site_profile
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import servers
from auricle.service.jobs import worker


def service_url(variable):
    if not (url := os.environ.get(variable)):
        pytest.skip(f"needs a running service: set {variable}")
    return url


@contextmanager
def scratch_database(server_url):
    """A new PostgreSQL database, dropped at the end."""
    url, name = make_url(server_url), f"auricle_test_{uuid.uuid4().hex}"
    admin = create_engine(url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT")
    with admin.connect() as connection:
        connection.execute(text(f"CREATE DATABASE {name} ENCODING 'UTF8' TEMPLATE template0"))
        try:
            yield url.set(database=name).render_as_string(hide_password=False)
        finally:
            connection.execute(text(f"DROP DATABASE {name} WITH (FORCE)"))
    admin.dispose()


@contextmanager
def scratch_queue(broker_url):
    """The name of a new queue, removed at the end."""
    name = f"auricle-test-{uuid.uuid4().hex}"
    try:
        yield name
    finally:
        wipe_queue(broker_url, name)


def wipe_queue(broker_url, name):
    """Everything of that queue, and nothing else on the broker."""
    if broker_url.startswith("redis"):
        import redis

        with redis.Redis.from_url(broker_url) as client:
            for key in client.scan_iter(f"{name}:*"):
                client.delete(key)
    else:
        import kombu

        with kombu.Connection(broker_url) as connection:
            connection.default_channel.queue_delete(name)
            connection.default_channel.exchange_delete(name)


@pytest.fixture
def postgres(home, monkeypatch):
    with scratch_database(service_url("AURICLE_TEST_POSTGRES_URL")) as url:
        monkeypatch.setenv("AURICLE_DATABASE_URL", url)
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def each_database(request, home):
    if request.param == "postgres":
        request.getfixturevalue("postgres")
    return request.param


def rows(table, **filters):
    with transaction() as session:
        return session.scalars(
            select(table).filter_by(**filters).order_by(*table.__table__.primary_key)
        ).all()


def add_server(url, name="hospital", profile=None, **options):
    connection = Connection(url, profile=site_profile(profile or {}))
    with transaction() as session:
        return servers.add(session, name, connection, actor="test", **options)


def drain_without_waiting():
    """Run what is queued, as though every back-off had passed."""
    with transaction() as session:
        session.execute(update(Job).filter_by(state="queued").values(due_at=now()))
        session.execute(update(Server).values(paused_until=None))
    worker.drain()


def eventually(condition, timeout_s=120, every_s=0.05):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not so after {timeout_s} s"
        time.sleep(every_s)
    return value


class Process:
    """`auricle ...` with the environment as it is now, in a process group of its own."""

    def __init__(self, log, *arguments, python=sys.executable):
        self._log, self._command = log, [python, "-P", "-m", "auricle", *map(str, arguments)]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with self._log.open("ab") as log:
            self.child = subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=log,
                start_new_session=True,
            )

    def wait_until_ready(self):
        """Gives the line of the log that says so."""

        def announced():
            assert self.child.poll() is None, self.output()
            mine = (line for line in self.lines() if line["process"] == self.child.pid)
            return next((line for line in mine if line["event"] in ("service.started", "worker.ready")), None)

        return eventually(announced)

    def kill(self):
        if self.child.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(self.child.pid, signal.SIGKILL)
            self.child.wait()

    def stop(self):
        self.child.terminate()
        return self.child.wait(60)

    def output(self):
        return self._log.read_text()

    def lines(self):
        whole = self.output().splitlines(keepends=True)
        return [json.loads(line) for line in whole if line.startswith("{") and line.endswith("\n")]
