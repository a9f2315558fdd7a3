"""Searching a whole site for a person: every row, every stored file, and the bytes on disk."""

import zlib

from sqlalchemy import select, text

from auricle.config import environment
from auricle.service.db.database import transaction
from auricle.service.db.tables import Base


def tables():
    """All that each table holds, with stored files unpacked."""
    with transaction() as session:
        return {
            table.name: b"\n".join(
                zlib.decompress(cell) if isinstance(cell, bytes) else str(cell).encode()
                for row in session.execute(select(table).order_by(*table.primary_key))
                for cell in row
            )
            for table in Base.metadata.sorted_tables
        }


def files():
    """Those of the data folder, and on PostgreSQL those of this database's tables, indexes and long values."""
    found = {path.name: path.read_bytes() for path in environment.home().rglob("*") if path.is_file()}
    with transaction() as session:
        if session.get_bind().dialect.name == "postgresql":
            session.execute(text("CHECKPOINT"))
            own = "SELECT relname, pg_read_binary_file(pg_relation_filepath(oid)) FROM pg_class"
            found |= dict(session.execute(text(f"{own} WHERE oid >= 16384 AND relfilenode > 0")).all())
    return found


def holding(places, *traces):
    """The names of the places that hold any of these."""
    wanted = [trace if isinstance(trace, bytes) else trace.encode() for trace in traces]
    return {name for name, content in places.items() if any(trace in content for trace in wanted)}


def packed_piece(sha256):
    """Some bytes of a stored file, as they lie on disk."""
    with transaction() as session:
        content = text("SELECT content FROM blob_parts WHERE sha256 = :sha256 AND part = 0")
        return bytes(session.scalar(content, {"sha256": sha256}))[200:240]
