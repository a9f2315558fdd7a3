"""Getting deleted rows out of the database's own files."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, exc

from auricle.errors import AuricleError
from auricle.service.db.database import engine
from auricle.service.db.tables import Base

_WAIT_S = 60


def compact() -> None:
    """Write the database anew. Others wait meanwhile: on SQLite to write, on PostgreSQL for the table in hand."""
    try:
        with _outside_transactions() as connection:
            if connection.dialect.name == "sqlite":
                # An earlier release left old copies of rows in free pages, which no deletion now would reach.
                connection.exec_driver_sql("VACUUM")
            else:
                _outwait_older_writers(connection)
                connection.exec_driver_sql(f"SET lock_timeout = '{_WAIT_S}s'")
                # ANALYZE too, as the planner's statistics hold samples of each column.
                tables = sorted(name for name in Base.metadata.tables if not name.startswith("audit"))
                connection.exec_driver_sql(f"VACUUM (FULL, ANALYZE) {', '.join(tables)}")
    except exc.OperationalError as error:
        raise AuricleError(str(error.orig).partition("\n")[0]) from None
    if not empty_log(_WAIT_S):
        raise AuricleError("another process, such as a backup, is still reading the database as it was")


def _outwait_older_writers(connection: Connection) -> None:
    """PostgreSQL copies deleted rows along while an older transaction writes, even to another of its databases."""

    def oldest_and_next() -> tuple[int, int]:
        oldest, following, _ = (
            connection.exec_driver_sql("SELECT txid_current_snapshot()::text").scalar_one().split(":")
        )
        return int(oldest), int(following)

    after_deletion, deadline = oldest_and_next()[1], time.monotonic() + _WAIT_S
    while oldest_and_next()[0] < after_deletion:
        if time.monotonic() > deadline:
            raise AuricleError("an older transaction is still open on the PostgreSQL server")
        time.sleep(0.1)


def empty_log(wait_s: float) -> bool:
    """Whether SQLite's write-ahead log, which holds pages as they were, could be emptied."""
    with _outside_transactions() as connection:
        if connection.dialect.name != "sqlite":
            return True
        connection.exec_driver_sql(f"PRAGMA busy_timeout = {round(wait_s * 1000)}")
        is_busy, *_ = connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()
        return not is_busy


@contextmanager
def _outside_transactions() -> Iterator[Connection]:
    with engine().connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.detach()  # so that its settings do not go back to the pool
        yield connection
