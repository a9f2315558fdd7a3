"""Files in the database, named by their SHA-256, so that every process has them and one backup holds all."""

import hashlib
import io
import tempfile
import zlib
from collections.abc import Iterator
from itertools import count
from typing import IO

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.errors import AuricleError
from auricle.service.db.database import hold_off_deletion, insert_if_absent
from auricle.service.db.tables.analyses import BlobPart

# In parts, memory stays flat however long the recording.
_PART_BYTES = 4 << 20


def put(session: Session, content: bytes | IO[bytes]) -> str:
    """Store bytes, or the whole of a seekable file, and give the hash."""
    file = io.BytesIO(content) if isinstance(content, bytes) else content
    file.seek(0)
    digest, sizes = hashlib.sha256(), []
    # Compressed before the first insert, which on SQLite makes every other writer wait.
    with tempfile.SpooledTemporaryFile(_PART_BYTES) as packed:
        while part := file.read(_PART_BYTES):
            digest.update(part)
            sizes.append(packed.write(zlib.compress(part, 1)))
        sha256 = digest.hexdigest()
        packed.seek(0)
        hold_off_deletion(session)  # a file that is there already must stay until its new owner is stored
        for number, size in enumerate(sizes):
            if not insert_if_absent(session, BlobPart, sha256=sha256, part=number, content=packed.read(size)):
                break  # parts are committed together, so the rest is there too
    return sha256


def get(session: Session, sha256: str) -> bytes:
    return b"".join(parts(session, sha256))


def parts(session: Session, sha256: str) -> Iterator[bytes]:
    """Raises at the end unless what it gave has that hash."""
    digest = hashlib.sha256()
    for number in count():
        packed = session.scalar(select(BlobPart.content).filter_by(sha256=sha256, part=number))
        try:
            part = zlib.decompress(packed) if packed else b""
        except zlib.error:
            break
        digest.update(part)
        yield part
        if len(part) < _PART_BYTES:
            break
    if digest.hexdigest() != sha256:
        raise AuricleError(f"the stored file {sha256[:12]} is missing or was altered")
