"""What an analysis was given, kept so that it can be drawn and recomputed."""

import hashlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic import TypeAdapter
from sqlalchemy.orm import Session

from auricle.config import environment
from auricle.core.model.recording import Patient, ReadOptions, Recording
from auricle.core.pipeline import reading
from auricle.core.plugin_host.registry import Registry
from auricle.errors import InputError
from auricle.service.db import blobs

_CACHE_KEPT_S = 7 * 86_400
_CACHE_BYTES = 4 << 30
LEAD_SUFFIX = ".lead"


@dataclass(frozen=True, kw_only=True)
class Input:
    """Stored as JSON: only add fields, with defaults."""

    source: str  # what reports call it
    main: str  # the file to read; the others lie beside it
    files: dict[str, str]  # the blob of each, by name
    options: ReadOptions = field(default_factory=ReadOptions)
    patient: Patient = field(default_factory=Patient)  # as given by hand

    @property
    def sha256(self) -> str:
        if len(self.files) == 1:
            return self.files[self.main]
        return hashlib.sha256(json.dumps(self.files, sort_keys=True).encode()).hexdigest()


as_input = TypeAdapter(Input).validate_python


@contextmanager
def opened(session: Session, given: Input, registry: Registry) -> Iterator[Recording]:
    """The recording, whose leads may read from their files until the block ends."""
    with tempfile.TemporaryDirectory(dir=cache_folder()) as name:
        folder = Path(name)
        write_files(session, given, folder)
        try:
            recording = reading.read(folder / given.main, given.options, registry)
        except InputError as error:
            raise InputError(str(error).replace(f"{folder}{os.sep}", "")) from None
        yield replace(recording, source=given.source)


def write_files(session: Session, given: Input, folder: Path) -> None:
    for name, sha256 in given.files.items():
        with (folder / name).open("wb") as file:
            file.writelines(blobs.parts(session, sha256))


def cache_folder() -> Path:
    """Copies of patient data, which can be deleted whenever the service is stopped."""
    folder = environment.home() / "cache"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def sweep_cache() -> None:
    """Remove what no one has opened for a week or a killed worker left, and the oldest leads past the limit."""
    leads = []
    for path in cache_folder().iterdir():
        with suppress(OSError):  # another process may be sweeping too
            status = path.stat()
            if time.time() - status.st_mtime > _CACHE_KEPT_S:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
            elif path.suffix == LEAD_SUFFIX:
                leads.append((status.st_mtime, status.st_size, path))
    kept_bytes = 0
    for _, size, path in sorted(leads, reverse=True):
        if kept_bytes > _CACHE_BYTES:
            with suppress(OSError):
                path.unlink()
        kept_bytes += size
