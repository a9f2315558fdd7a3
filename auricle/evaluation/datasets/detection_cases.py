"""Recordings with their reference AF, from a public database or from a site's manifest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from auricle.core.model.recording import Recording
from auricle.core.model.spans import Span, merge, subtract
from auricle.core.model.study import Example
from auricle.errors import InputError
from auricle.evaluation.datasets.databases import Record, progress, records
from auricle.evaluation.datasets.rhythm_labels import VF_NOTES, marks

PTBXL_TEST_FOLD = 9

_AF_LABELS = ("af", "afib")
_OTHER_LABELS = ("sinus", "no-af", "normal", "other", "noisy")
_STRIP_DATABASES = ("challenge2017", "ptbxl", "chapman", "aftdb")
_ECTOPY_DATABASES = (
    "svdb",
    "afpdb",
)  # without rhythm notes: AF is not expected in them, though not ruled out
_VFDB_UNKNOWN = (*VF_NOTES, "VT", "ASYS", "NOISE", "HGEA", "VER")  # notes that say nothing of the atria
_AF_FREE_DATABASES = ("nsr2db", "chf2db")  # published as beat annotations only


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """A detector sees `recording` only."""

    recording: Recording
    patient_id: str
    af: tuple[Span, ...] = ()
    beat_times_s: NDArray[np.float64] | None = None  # reference beats, where there are any
    unlabelled: tuple[Span, ...] = ()  # neither known to be AF nor known not to be
    noisy: bool = False  # too noisy to read, by its publisher's label
    age_years: float | None = None


def database_cases(data_dir: Path, database: str, limit: int = 0) -> list[Case]:
    """Of PTB-XL, the test fold only. `limit` records are taken at even steps; 0 takes all."""
    found = [record for record in records(data_dir, database) if record.fold in (0, PTBXL_TEST_FOLD)]
    if database == "nstdb":  # it also holds the bare noise, which has no labels
        found = [record for record in found if record.header.with_suffix(".atr").exists()]
    return [case_of(record) for record in progress(spread(found, limit), f"reading {database}")]


def spread(found: Sequence[Record], limit: int) -> list[Record]:
    count = min(limit or len(found), len(found))
    return [found[i * len(found) // count] for i in range(count)]


def case_of(record: Record, *, all_leads: bool = False) -> Case:
    """PTB-XL gives lead I, which a watch records, unless `all_leads` is set."""
    case = _labelled(record, all_leads)
    return replace(case, age_years=record.patient.over(case.recording.patient).age_years)


def _labelled(record: Record, all_leads: bool) -> Case:
    if record.database in _STRIP_DATABASES:
        recording = record.read_all_leads() if all_leads else record.read()
        if record.database == "ptbxl" and not all_leads:
            recording = replace(recording, leads=recording.leads[:1])
        has_af = record.label == "A" or "AFIB" in record.statements or record.database == "aftdb"
        return Case(
            recording=recording,
            patient_id=record.patient_id,
            af=(Span(0, recording.duration_s),) if has_af else (),
            noisy=record.label == "~",
        )
    if record.database in _ECTOPY_DATABASES:
        return Case(recording=record.read(), patient_id=record.patient_id)
    if record.database == "vfdb":
        recording = record.read()
        *_, rhythms = marks(record, recording.duration_s)
        known = [span for note, span in rhythms if note not in _VFDB_UNKNOWN]
        return Case(
            recording=recording,
            patient_id=record.patient_id,
            af=merge(span for note, span in rhythms if note == "AFIB"),
            unlabelled=subtract([Span(0, recording.duration_s)], known),
        )
    if record.database in _AF_FREE_DATABASES:
        recording = record.read()
        return Case(recording=recording, patient_id=record.patient_id, beat_times_s=recording.beat_times_s)
    reference = record.reference()
    times_s = reference.beats.times_s
    # AFDB is scored on its beat annotations, as in the literature, also where its signals are at hand.
    has_ecg = record.database in ("mitdb", "cpsc2021", "nstdb")
    return Case(
        recording=record.read() if has_ecg else Recording(beat_times_s=times_s, source=str(record.header)),
        patient_id=record.patient_id,
        af=reference.af,
        beat_times_s=times_s,
    )


def example_cases(examples: Iterable[Example]) -> list[Case]:
    """One case for each recording, however many rows label stretches of it."""
    rows: dict[object, list[Example]] = {}
    for example in examples:
        if example.label not in (*_AF_LABELS, *_OTHER_LABELS):
            raise InputError(
                f"{example.recording.source}: a detector needs the label af, or one of "
                f"{', '.join(_OTHER_LABELS)}; not {example.label!r}"
            )
        rows.setdefault(example.recording.source or id(example.recording), []).append(example)
    return [_example_case(group) for group in rows.values()]


def _example_case(rows: Sequence[Example]) -> Case:
    recording = rows[0].recording
    whole = Span(0, recording.duration_s)
    return Case(
        recording=recording,
        patient_id=rows[0].patient_id,
        af=merge(row.span or whole for row in rows if row.label in _AF_LABELS),
        beat_times_s=recording.beat_times_s,
        unlabelled=subtract([whole], [row.span or whole for row in rows]),
        noisy=all(row.label == "noisy" for row in rows),
        age_years=recording.patient.age_years,
    )
