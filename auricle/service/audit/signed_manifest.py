"""Signed results as a folder of recordings with a manifest, which `auricle train` and `evaluate` read."""

import csv
import hashlib
import shutil
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle import progress
from auricle.core.model.analysis import Analysis
from auricle.core.model.spans import Span, subtract
from auricle.errors import InputError
from auricle.service.analyses import inputs, stored_analyses
from auricle.service.audit import audit_trail
from auricle.service.audit.audit_scope import Scope
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.reviews import results
from auricle.service.reviews.outcomes import CONCLUSIVE

FILE = "manifest.csv"
EXPORTED = "exported"
_COLUMNS = ("path", "patient", "label", "start_s", "end_s", "age", "sex", "fs", "lead", "rr_unit")
_SHORTEST_S = 0.01  # a shorter stretch would be none once it is rounded


def export(
    session: Session, scope: Scope, folder: Path, actor: str, restricted: bool = False
) -> Counter[str]:
    """Write all or nothing. Counts the results that were `EXPORTED`, and the others by why they were not."""
    if folder.exists():
        raise InputError(f"{folder} exists already; name a new folder")
    signed = select(StoredAnalysis).filter_by(state="current", verdict="confirmed")
    signed = signed.where(*scope.covering(StoredAnalysis, StoredAnalysis.created_at))
    rows = session.scalars(signed.order_by(StoredAnalysis.id)).all()
    counts: Counter[str] = Counter()
    try:
        folder.mkdir(mode=0o700, parents=True)
        with (folder / FILE).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(_COLUMNS)
            for row in progress.counted(rows, unit="result"):
                analysis = results.as_signed(session, row)
                counts[(why_not := _why_not(row, analysis, restricted)) or EXPORTED] += 1
                if not why_not:
                    writer.writerows(_exported(session, row, analysis, folder, actor))
        if not counts[EXPORTED]:
            reasons = "".join(f"; {number:,} {reason}" for reason, number in counts.items())
            raise InputError(f"there is no signed result to export{reasons}")
    except BaseException as error:
        shutil.rmtree(folder, ignore_errors=True)
        if isinstance(error, OSError):
            raise InputError(f"cannot write {folder}: {error.strerror}") from None
        raise
    return counts


def _why_not(row: StoredAnalysis, analysis: Analysis, restricted: bool) -> str | None:
    if row.signal_dropped_at:
        return "whose signal has been deleted"
    if row.restricted and not restricted:
        return "with a restricted label"
    return None if analysis.status in CONCLUSIVE else "signed as inconclusive"


def _exported(
    session: Session, row: StoredAnalysis, analysis: Analysis, folder: Path, actor: str
) -> Iterator[tuple[object, ...]]:
    given, own = stored_analyses.input_of(row), folder / f"analysis-{row.id}"
    own.mkdir()
    inputs.write_files(session, given, own)
    audit_trail.append(
        session, "signal.exported", actor, server=row.server, patient=row.patient, analysis_id=row.id
    )
    # The same person has the same id in every export, so that a split by patient holds across them.
    person = hashlib.sha256(f"{row.server}/{row.patient or row.input_sha256}".encode()).hexdigest()[:16]
    facts = (row.age_years, row.sex, given.options.fs_hz, given.options.lead, given.options.rr_unit)
    for span, label in sorted(_labelled(analysis)):
        if span.duration_s >= _SHORTEST_S:
            ends_s = (round(span.start_s, 3), round(span.end_s, 3))
            yield f"{own.name}/{given.main}", f"p{person}", label, *ends_s, *facts


def _labelled(analysis: Analysis) -> Iterator[tuple[Span, str]]:
    """What could not be analysed, and brief irregular runs that no one was asked about, get no label."""
    detection, whole = analysis.detection, [Span(0, analysis.duration_s or 0)]
    episodes = detection.episodes if detection else ()
    unknown = [
        *(analysis.beats.unanalysable if analysis.beats else ()),
        *(detection.brief_runs if detection else ()),
    ]
    yield from ((span, "af") for span in episodes)
    # Where the machine read nothing, the clinician's answer is on the whole recording.
    rest = subtract(whole, [*episodes, *unknown]) or (() if episodes else whole)
    yield from ((span, "no-af") for span in rest)
