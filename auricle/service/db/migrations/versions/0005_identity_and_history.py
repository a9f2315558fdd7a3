"""Record numbers, birth dates, restrictions, each recording's own clock, and the figures of a patient's history."""

import json
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_RESTRICTED = re.compile(
    r"http://(terminology\.hl7\.org/CodeSystem/v3-|hl7\.org/fhir/v3/)Confidentiality\|[RV]"
)
_analyses = sa.table(
    "analyses",
    *map(sa.column, ("id", "server", "reference", "patient", "input_sha256", "result_sha256")),
    *map(sa.column, ("started", "birth_date")),
    sa.column("restricted", sa.Boolean()),
    sa.column("fhir_source", sa.JSON()),
)


def upgrade() -> None:
    for name in ("record_number", "birth_date", "started"):
        op.add_column("analyses", sa.Column(name, sa.Text()))
    op.add_column(
        "analyses", sa.Column("restricted", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.add_column("analyses", sa.Column("figures", sa.JSON()))
    op.add_column("analyses", sa.Column("signal_dropped_at", sa.DateTime()))

    connection, column = op.get_bind(), _analyses.c
    born: dict[tuple[str, str], str | None] = {}
    restricted_ecgs = set()
    # The newest first: its birth date is the best, and its label holds for what it replaced.
    for row in connection.execute(sa.select(_analyses).order_by(column.id.desc())).all():
        source, person = row.fhir_source or {}, (row.server, row.patient)
        if any(map(_RESTRICTED.fullmatch, source.get("labels", ()))):
            restricted_ecgs.add((row.server, row.reference))
        if source and person not in born:
            born[person] = _birth_date(connection, row)
        found = {
            "started": _started(connection, row) or source.get("effective"),
            "birth_date": born.get(person),
            "restricted": (row.server, row.reference) in restricted_ecgs,
        }
        connection.execute(sa.update(_analyses).where(column.id == row.id).values(found))


def _started(connection: sa.Connection, row: Any) -> str | None:
    line = b""
    for part in _parts(connection, row.result_sha256):
        line += part
        if b"\n" in part:
            break
    try:
        started: str | None = json.loads(line.partition(b"\n")[0])["analysis"]["started_at"]
    except (ValueError, KeyError):
        return None  # a damaged result must not keep the site from starting
    return started


def _birth_date(connection: sa.Connection, row: Any) -> str | None:
    """The input is a Bundle with sorted keys, and may be too large to parse. It never held identifiers."""
    entry = re.escape(f'/{row.patient}","resource":{{"birthDate":"'.encode()) + rb'(\d{4}(?:-\d\d){0,2})["T]'
    tail = b""
    for part in _parts(connection, row.input_sha256):
        if found := re.search(entry, tail + part):
            return found[1].decode()
        tail = part[-200:]
    return None


def _parts(connection: sa.Connection, sha256: str) -> Iterator[bytes]:
    query = sa.text("SELECT content FROM blob_parts WHERE sha256 = :sha256 AND part = :part")
    number = 0
    with suppress(zlib.error):
        while packed := connection.scalar(query, {"sha256": sha256, "part": number}):
            yield zlib.decompress(packed)
            number += 1
