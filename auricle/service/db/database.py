"""The connection to SQLite or PostgreSQL, which brings the schema up to date when it is first used."""

import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, Executable, create_engine, event, exc, func, make_url, select
from sqlalchemy.orm import Session

from auricle.config import environment
from auricle.errors import AuricleError
from auricle.service.db.migrations import migrate
from auricle.service.db.tables import Base

_BUSY_WAIT_S = 60
_DELETION_LOCK = 0x4175726A  # any number but that of the migrations' lock
_engines: dict[tuple[int, str], Engine] = {}
_opening = threading.Lock()


class DatabaseUnavailable(AuricleError):
    """The database cannot be reached or opened."""


# Of the database or the disk. They say nothing about a job, and may pass.
LOCAL_FAULTS = (exc.OperationalError, exc.TimeoutError, DatabaseUnavailable, OSError)


@contextmanager
def transaction() -> Iterator[Session]:
    """A session that commits at the end of the block, unless the block raises."""
    with new_session() as session:
        yield session
        session.commit()


def new_session() -> Session:
    return Session(engine(), expire_on_commit=False)


def engine() -> Engine:
    key = (os.getpid(), environment.database_url())
    with _opening:
        if key not in _engines:
            while _engines:
                (pid, _), earlier = _engines.popitem()
                earlier.dispose(close=pid == os.getpid())  # a fork leaves its parent's connections alone
            with connected() as opened:
                migrate(opened)
            _engines[key] = opened
        return _engines[key]


@contextmanager
def connected() -> Iterator[Engine]:
    """A new engine, with the schema as it is. A fault of the database in the block becomes one clear line."""
    url = _checked(environment.database_url())
    try:
        opened = _sqlite(url) if url.get_backend_name() == "sqlite" else _postgresql(url)
        try:
            yield opened
        finally:
            opened.dispose()  # it connects again if it is used later
    except (exc.DBAPIError, sqlite3.Error, OSError) as error:
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        raise DatabaseUnavailable(f"cannot use the database {url.render_as_string()}: {cause}") from None


def insert_if_absent(session: Session, table: type[Base], **values: Any) -> bool:
    """Whether the row was added. A row with the same key, even from a racing process, is no error."""
    session.flush()
    connection = session.connection()
    return connection.execute(_insert_if_absent(connection.dialect.name, table), values).first() is not None


@cache
def _insert_if_absent(dialect: str, table: type[Base]) -> Executable:
    from sqlalchemy.dialects import postgresql, sqlite

    insert = sqlite.insert if dialect == "sqlite" else postgresql.insert
    return insert(table).on_conflict_do_nothing().returning(*table.__table__.primary_key)


def begin_deletion(session: Session) -> None:
    """For a transaction that decides what nothing needs, and deletes it. It waits for those that hold it off."""
    _lock(session, func.pg_advisory_xact_lock(_DELETION_LOCK))


def hold_off_deletion(session: Session) -> None:
    """Until this transaction ends, no erasure runs and no stored file is deleted."""
    _lock(session, func.pg_advisory_xact_lock_shared(_DELETION_LOCK))


def _lock(session: Session, on_postgresql: Any) -> None:
    connection = session.connection()
    if connection.dialect.name != "sqlite":
        connection.execute(select(on_postgresql))
    elif not connection.connection.in_transaction:  # else it has written, and is the only writer already
        connection.exec_driver_sql("BEGIN IMMEDIATE")


def _checked(text: str) -> URL:
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return url
    raise AuricleError("AURICLE_DATABASE_URL must be postgresql://USER@HOST/NAME or sqlite:///FILE")


def _postgresql(url: URL) -> Engine:
    # Hidden parameters keep patient data out of error messages.
    patience = {} if "connect_timeout" in url.query else {"connect_timeout": 10}
    return create_engine(url, hide_parameters=True, pool_pre_ping=True, connect_args=patience)


def _sqlite(url: URL) -> Engine:
    path = Path(url.database or "")
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not path.exists():
        path.touch(mode=0o600)
    # The driver begins a transaction at the first write, so reads see what is committed, as on PostgreSQL.
    opened = create_engine(url, hide_parameters=True, max_overflow=-1, connect_args={"timeout": _BUSY_WAIT_S})
    event.listen(opened, "connect", _configure_sqlite)
    return opened


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    deadline = time.monotonic() + _BUSY_WAIT_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            # The one statement that does not wait its turn, when several processes make a new file.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA secure_delete = ON")  # what is deleted is overwritten
    connection.execute(
        "PRAGMA journal_size_limit = 16777216"
    )  # or the log stays as large as the largest upload
