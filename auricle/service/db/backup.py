"""A whole site as one file, which restores into SQLite or PostgreSQL, in this version or a later one.

The file is gzipped lines of JSON: a header, then each table's name and rows, then a last line with the count of
rows. Tables are read and written as the database has them, so no model of today's has to fit an old backup.
"""

import base64
import gzip
import json
import os
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, DateTime, LargeBinary, MetaData, Table, func, select

from auricle import __version__, progress
from auricle.config import environment
from auricle.errors import AuricleError, InputError
from auricle.service.audit import audit_trail
from auricle.service.db import encryption, migrations
from auricle.service.db.column_types import now
from auricle.service.db.database import connected, transaction
from auricle.service.db.tables import Base

_FORMAT = "auricle-backup-1"
# A restore must not bring back a login that has ended since.
_LEFT_OUT = {"login_sessions", "login_attempts"}
_BATCH_BYTES = 4 << 20


def create(path: Path, *, actor: str, with_key: bool = False) -> int:
    """One consistent moment, while the service runs. The schema is not migrated first. Gives the count of rows."""
    if path.exists():
        raise InputError(f"{path} exists already")
    if not environment.has_database():
        raise AuricleError(f"there is no site to back up in {environment.home()}")
    with connected() as engine, engine.connect() as connection:
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN")
        else:
            connection.execution_options(isolation_level="REPEATABLE READ")
        if (revision := migrations.revision(connection)) is None:
            raise AuricleError("the database holds no site to back up")
        header = {"format": _FORMAT, "software": __version__, "schema": revision, "made_at": now()}
        rows = _write(path, header | ({"key": encryption.site_key()} if with_key else {}), connection)
    if revision == migrations.REVISIONS[-1]:
        with transaction() as session:
            audit_trail.append(session, "backup.made", actor, rows=rows, with_key=with_key)
    return rows


def _write(path: Path, header: dict[str, Any], connection: Connection) -> int:
    count = 0
    try:
        # Readable by its owner alone, and under its name only once it is whole.
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", delete=False) as draft:
            try:
                with gzip.open(draft, "wt", 1, "ascii") as file:
                    print(json.dumps(header, default=_as_text), file=file)
                    for table in _tables(connection):
                        print(json.dumps({"table": table.name, "columns": table.columns.keys()}), file=file)
                        batch = 8 if any(isinstance(c.type, LargeBinary) for c in table.columns) else 1000
                        rows = connection.execute(select(table).execution_options(yield_per=batch))
                        for row in progress.counted(rows, unit="row"):
                            print(json.dumps(list(row), default=_as_text), file=file)
                            count += 1
                    print(json.dumps({"rows": count}), file=file)
                draft.flush()
                os.fsync(draft.fileno())
                Path(draft.name).replace(path)
            finally:
                Path(draft.name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    return count


def restore(path: Path, *, actor: str) -> int:
    """Into an empty database, all or nothing. The schema is then brought up to date."""
    lines = _lines(path)
    header: Any = next(lines, (None, 0))[0]
    if not isinstance(header, dict) or header.get("format") != _FORMAT:
        raise InputError(f"{path} is not a backup that this Auricle can read")
    if header["schema"] not in migrations.REVISIONS:
        raise InputError(f"{path} was made by Auricle {header['software']}, which is newer than this one")
    with connected() as engine, engine.connect() as connection:
        migrations.lock_schema(connection)
        if migrations.revision(connection):
            raise AuricleError(
                "there is a site here already; restore into a new AURICLE_HOME or an empty database"
            )
        migrations.upgrade(connection, header["schema"])
        if (rows := _load(progress.counted(lines, unit="row"), connection)) is None:
            raise InputError(f"{path} is cut short, so nothing was restored")
        connection.commit()
    if key := header.get("key"):
        encryption.create_key_file(key)
    with transaction() as session:
        audit_trail.append(session, "backup.restored", actor, rows=rows, made_at=header["made_at"])
    return rows


def _lines(path: Path) -> Iterator[tuple[Any, int]]:
    """Each value, and the length of its line."""
    try:
        with gzip.open(path) as file:
            for line in file:
                yield json.loads(line), len(line)
    except (OSError, EOFError, ValueError, zlib.error) as error:
        raise InputError(f"{path} is damaged or is not a backup, so nothing was restored: {error}") from None


def _load(lines: Iterable[tuple[Any, int]], connection: Connection) -> int | None:
    """The count of rows, or None unless it is the one on the last line."""
    tables = {table.name: table for table in _tables(connection)}
    connection.execute(tables["audit_head"].delete())
    heading: dict[str, Any] = {}
    batch: list[dict[str, Any]] = []
    count = size = 0
    for value, length in lines:
        if batch and (isinstance(value, dict) or size > _BATCH_BYTES):
            connection.execute(tables[heading["table"]].insert(), batch)
            batch, size = [], 0
        if isinstance(value, dict):
            heading = value
        else:
            columns = tables[heading["table"]].columns
            cells = zip(heading["columns"], value, strict=True)
            batch.append({name: _from_text(cell, columns[name].type) for name, cell in cells})
            count, size = count + 1, size + length
    _continue_numbering(connection, tables)
    return count if heading.get("rows") == count else None


def _continue_numbering(connection: Connection, tables: dict[str, Table]) -> None:
    """Past the rows, and past the erased ones that the audit trail still names."""
    trail = tables["audit_entries"].c
    named = {"analyses": trail.analysis_id, "jobs": trail.job_id}
    for table in tables.values():
        if (serial := table.autoincrement_column) is None:
            continue
        columns = (serial, named.get(table.name, serial))
        if not (last := max(connection.scalar(select(func.max(column))) or 0 for column in columns)):
            continue
        if connection.dialect.name == "postgresql":
            connection.execute(
                select(func.setval(func.pg_get_serial_sequence(table.name, serial.name), last))
            )
        elif table.name == "jobs":
            connection.exec_driver_sql("DELETE FROM sqlite_sequence WHERE name = 'jobs'")
            connection.exec_driver_sql("INSERT INTO sqlite_sequence VALUES ('jobs', ?)", (last,))


def _tables(connection: Connection) -> list[Table]:
    """Auricle's own, each after those that it refers to."""
    found = MetaData()
    found.reflect(connection, only=lambda name, _: name in Base.metadata.tables.keys() - _LEFT_OUT)
    return found.sorted_tables


def _as_text(value: bytes | datetime) -> str:
    return value.isoformat() if isinstance(value, datetime) else base64.b64encode(value).decode()


def _from_text(cell: Any, kind: object) -> Any:
    if cell is not None and isinstance(kind, DateTime):
        return datetime.fromisoformat(cell)
    return base64.b64decode(cell) if isinstance(kind, LargeBinary) else cell
