"""Which stored files are no longer needed. One file may serve several results, since it is named by its content."""

import hashlib
import json
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from sqlalchemy import delete, func, or_, select
from sqlalchemy.orm import Session

from auricle.errors import AuricleError
from auricle.service.analyses import inputs
from auricle.service.db import blobs
from auricle.service.db.tables.analyses import BlobPart, StoredAnalysis
from auricle.service.db.tables.jobs import Job

_Row = StoredAnalysis
_FETCHED_START = b'{"entry":[{"fullUrl":'  # of fhir.read.fetching.Fetched.content
_A_QUERY = 500


def of_input(given: dict[str, Any] | None) -> set[str]:
    return set((given or {}).get("files", {}).values())


def of_job(job: Job) -> set[str]:
    return of_input((job.request or {}).get("input"))


def unneeded(
    session: Session,
    freed: Collection[str],
    *,
    signals: Collection[int] = (),
    results: Collection[int] = (),
    jobs: Collection[int] = (),
) -> set[str]:
    """Those of `freed` that nothing needs without these signals, results and jobs.

    With them come the ECGs that were fetched and gave no result, which nothing names.
    """
    needed = set(_needed(session, {*signals, *results}, set(results), set(jobs)))
    loose = set(session.scalars(select(BlobPart.sha256).filter_by(part=0))) - needed
    strays, models = set(), set()
    for sha256 in loose - set(freed):
        with suppress(AuricleError, ValueError):
            start = next(blobs.parts(session, sha256))
            if start.startswith(_FETCHED_START):
                strays.add(sha256)
            elif isinstance(card := json.loads(start), dict) and isinstance(card.get("sha256"), dict):
                models.update(card["sha256"].values())
    return ((loose & set(freed)) | strays) - models


def _needed(session: Session, signals: set[int], results: set[int], jobs: set[int]) -> Iterator[str]:
    has_signal = _Row.signal_dropped_at.is_(None)
    for number, result, given, is_kept in session.execute(
        select(_Row.id, _Row.result_sha256, _Row.input_sha256, has_signal)
    ):
        if number not in results:
            yield result
        if is_kept and number not in signals:
            yield given
    # Only an upload has several files.
    for number, files in session.execute(
        select(_Row.id, _Row.input).where(has_signal, _Row.reference.is_(None))
    ):
        if number not in signals:
            yield from of_input(files)
    # An Observation is fetched again with each try, and a file cannot be.
    may_run = or_(Job.state == "running", (Job.kind == "file") & Job.state.in_(("queued", "failed")))
    for job in session.scalars(select(Job).where(may_run)):
        if job.id not in jobs and "dropped_at" not in (job.request or {}):
            yield from of_job(job)


def stored_bytes(session: Session, files: Iterable[str]) -> int:
    size = select(func.sum(func.length(BlobPart.content)))
    return sum(session.scalar(size.where(BlobPart.sha256.in_(some))) or 0 for some in _batches(files))


def remove(session: Session, files: Iterable[str]) -> None:
    for some in _batches(files):
        session.execute(delete(BlobPart).where(BlobPart.sha256.in_(some)))


def cached(session: Session, without: Collection[int] = ()) -> list[Path]:
    """This machine's cached leads that belong to no kept signal, were those results gone too."""
    paths = [path for path in inputs.cache_folder().iterdir() if path.is_file()]
    kept = set()
    for some in _batches({_input_of(path) for path in paths}):
        held = select(_Row.id, _Row.input_sha256).where(_Row.input_sha256.in_(some))
        rows = session.execute(held.where(_Row.signal_dropped_at.is_(None)))
        kept |= {sha256 for number, sha256 in rows if number not in without}
    return [path for path in paths if _input_of(path) not in kept]


def clear_cache(session: Session) -> None:
    """Each machine does this for itself, as none can reach another's cache."""
    for path in cached(session):
        path.unlink(missing_ok=True)


def clear_copies(files: Collection[str]) -> None:
    """Remove the working folders that hold any of these files, as a worker that was killed leaves them."""
    for folder in filter(Path.is_dir, list(inputs.cache_folder().iterdir())):
        with suppress(FileNotFoundError):  # its job has just ended
            if any(_input_of(path) in files or _digest(path) in files for path in folder.iterdir()):
                shutil.rmtree(folder)


def _input_of(path: Path) -> str:
    return path.name.partition("-")[0]


def _digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _batches(values: Iterable[str]) -> Iterator[list[str]]:
    listed = sorted(values)
    return (listed[start : start + _A_QUERY] for start in range(0, len(listed), _A_QUERY))
