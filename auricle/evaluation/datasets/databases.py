"""The public PhysioNet databases and their publishers' labels, in PhysioNet's own layout."""

import ast
import csv
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from auricle.core.model.beats import Beats
from auricle.core.model.recording import Patient, ReadOptions, Recording
from auricle.core.model.spans import Span, merge
from auricle.core.pipeline import reading
from auricle.core.plugin_host.registry import Registry
from auricle.errors import InputError
from auricle.progress import counted, stage

T = TypeVar("T")

_BEAT_SYMBOLS = list("NLRBAaJSVrFejnE/fQ?")
# Best first. The rhythm is always in `.atr`, which in AFDB holds nothing else.
_BEAT_FILES = {"afdb": ("qrsc", "qrs"), "nsr2db": ("ecg",), "chf2db": ("ecg",)}
# Marks that follow from the ventricular beats alone. LTAFDB gives SBR to any slow beats.
_NOT_ATRIAL = ("SBR", "B", "T", "VT", "IVR")
_LONGEST_BRIDGE_S = 30.0
# Chapman-Shaoxing's main rhythms, in the terms of PTB-XL.
_SCP_OF_SNOMED = {
    "164889003": "AFIB",
    "164890007": "AFLT",
    "426783006": "SR",
    "426177001": "SBRAD",
    "427084000": "STACH",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Reference:
    """Labels. A plugin under test sees `beats` at most, never their types or the rhythm."""

    beats: Beats
    beat_types: NDArray[np.str_]  # WFDB symbols, one for each beat
    rhythms: Mapping[str, tuple[Span, ...]]  # by WFDB name: "N", "AFIB", "AFL" and so on

    @property
    def af(self) -> tuple[Span, ...]:
        """Flutter and every other rhythm count as not AF."""
        return self.rhythms.get("AFIB", ())


@dataclass(frozen=True, kw_only=True)
class Record:
    database: str
    name: str
    patient_id: str  # unique across databases
    header: Path
    label: str = ""  # Challenge 2017: N, A, O or ~
    fold: int = 0  # PTB-XL
    statements: Mapping[str, float] = field(default_factory=dict, hash=False)  # SCP code, likelihood
    patient: Patient = field(default_factory=Patient)

    def read(self) -> Recording:
        """As `auricle analyze` would read it."""
        return reading.read(self.header, ReadOptions(), Registry.installed())

    def read_all_leads(self) -> Recording:
        """With the leads of PTB-XL that a partial copy keeps in the folder `ptbxl-leads`."""
        recording = self.read()
        if self.database != "ptbxl" or len(recording.leads) > 1:
            return recording
        more = replace(self, header=self.header.parents[3].joinpath("ptbxl-leads", *self.header.parts[-3:]))
        return (
            replace(recording, leads=recording.leads + more.read().leads)
            if more.header.exists()
            else recording
        )

    def reference(self) -> Reference:
        return _reference(self)

    def unreviewed_beats_s(self) -> NDArray[np.float64]:
        """Beat times as a program found them, mistakes and all. LTAFDB and AFDB have them."""
        return _beats(*_marks(self, "qrs"))[0]


def records(data_dir: Path, database: str) -> list[Record]:
    """The records of one database, in a fixed order."""
    folder = data_dir / database
    if database == "ptbxl" and (folder / "ptbxl_database.csv").exists():
        found = _ptbxl(folder)
    elif database == "challenge2017" and (folder / "REFERENCE.csv").exists():
        found = _challenge2017(folder)
    else:
        found = [_annotated(database, header) for header in sorted(folder.glob("*.hea"))]
    if not found:
        raise InputError(
            f"no {database} in {data_dir}: set AURICLE_DATA, or run `auricle data download {database}`"
        )
    return found


def progress(items: Iterable[T], what: str) -> Iterator[T]:
    """A progress bar on standard error, when that is a terminal."""
    with stage(what):
        bar = counted(items, unit="step")
    yield from bar


def _annotated(database: str, header: Path) -> Record:
    name = header.stem
    patient_id = f"{database}/{name}"
    if database == "cpsc2021":
        patient_id = patient_id.rpartition("_")[0]
    elif patient_id == "mitdb/202":  # the same person
        patient_id = "mitdb/201"
    elif database == "nstdb":
        patient_id = f"mitdb/{name[:3]}"
    elif database == "aftdb" and name.startswith("t"):  # the minute after that of `s`
        patient_id = f"aftdb/s{name[1:]}"
    text = header.read_text("latin-1")
    codes = re.findall(r"\d+", text.partition("Dx:")[2].partition("\n")[0])
    facts = re.search(r"#\s*(?:Age:\s*)?([\d.]+)\s+(?:Sex:\s*)?([MF?])", text)
    patient = Patient()
    if facts:
        patient = Patient(age_years=float(facts[1]), sex={"M": "male", "F": "female"}.get(facts[2]))  # type: ignore[arg-type]
    statements = {_SCP_OF_SNOMED[code]: 100.0 for code in codes if code in _SCP_OF_SNOMED}
    return Record(
        database=database,
        name=name,
        patient_id=patient_id,
        header=header,
        patient=patient,
        statements=statements,
    )


def _challenge2017(folder: Path) -> list[Record]:
    # The publishers give no patient ids, so each strip has to stand for a patient.
    with (folder / "REFERENCE.csv").open(newline="") as file:
        labels = {name.rpartition("/")[2]: label for name, label in csv.reader(file)}
    return [
        Record(
            database=folder.name, name=name, patient_id=f"{folder.name}/{name}", header=header, label=label
        )
        for name, label in labels.items()
        if (header := folder / f"{name}.hea").exists()
    ]


def _ptbxl(folder: Path) -> list[Record]:
    with (folder / "ptbxl_database.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [
        Record(
            database="ptbxl",
            name=row["ecg_id"],
            patient_id=f"ptbxl/{int(float(row['patient_id']))}",
            header=header,
            fold=int(row["strat_fold"]),
            statements=ast.literal_eval(row["scp_codes"]),
            patient=Patient(
                # Later releases write every age over 89 as 300.
                age_years=min(float(row["age"]), 95) if row["age"] else None,
                sex="female" if row["sex"] == "1" else "male",
            ),
        )
        for row in rows
        if (header := folder / f"{row['filename_lr']}.hea").exists()
    ]


def _marks(record: Record, extension: str) -> tuple[NDArray[np.float64], Any]:
    import wfdb

    stem = str(record.header.with_suffix(""))
    marks = wfdb.rdann(stem, extension)
    return marks.sample / (marks.fs or wfdb.rdheader(stem).fs), marks


def _beats(marks_s: NDArray[np.float64], marks: Any) -> tuple[NDArray[np.float64], NDArray[np.str_]]:
    symbols = np.array(marks.symbol)
    is_beat = np.isin(symbols, _BEAT_SYMBOLS)
    times_s, first = np.unique(marks_s[is_beat], return_index=True)
    return times_s, symbols[is_beat][first]


def _reference(record: Record) -> Reference:
    present = [e for e in ("qrsc", "qrs", "ecg", "atr") if record.header.with_suffix(f".{e}").exists()]
    extension = next((e for e in _BEAT_FILES.get(record.database, ("atr",)) if e in present), None)
    if extension is None:
        raise InputError(f"{record.database}/{record.name} has no beat annotations")
    marks_s, marks = _marks(record, extension)
    times_s, symbols = _beats(marks_s, marks)

    if extension != "atr" and "atr" in present:
        marks_s, marks = _marks(record, "atr")
    notes = zip(marks_s, marks.aux_note, strict=True) if "atr" in present else ()
    changes = [(time_s, note[1:].rstrip("\0 ")) for time_s, note in notes if note.startswith("(")]
    marked_from_s = 0.0
    if changes and record.database == "ltafdb":
        # Record 64 has its first mark after 19 hours of what looks like AF, so unmarked beats are left out.
        marked_from_s, changes = changes[0][0], _af_bridged(changes)
    elif not changes or changes[0][0] > 0:
        # Where no rhythm is marked it is sinus; CPSC 2021 marks only the changes.
        changes.insert(0, (0.0, changes[0][1] if changes and changes[0][0] < 1 else "N"))
    beats = Beats.from_times(times_s[times_s >= marked_from_s])
    rhythms: dict[str, list[Span]] = {}
    for (start_s, rhythm), end_s in zip(changes, [*(t for t, _ in changes[1:]), np.inf], strict=True):
        if start_s < beats.duration_s:
            rhythms.setdefault(rhythm, []).append(Span(start_s, min(end_s, beats.duration_s)))
    return Reference(
        beats=beats,
        beat_types=symbols[np.isin(times_s, beats.times_s)],
        rhythms={rhythm: merge(spans) for rhythm, spans in rhythms.items()},
    )


def _af_bridged(changes: list[tuple[float, str]]) -> list[tuple[float, str]]:
    """LTAFDB ends AF for a few slow or ventricular beats, though the atria go on fibrillating."""
    atrial = [i for i, (_, rhythm) in enumerate(changes) if rhythm not in _NOT_ATRIAL]
    dropped = {
        between
        for before, after in pairwise(atrial)
        if changes[before][1] == changes[after][1] == "AFIB"
        and changes[after][0] - changes[before + 1][0] < _LONGEST_BRIDGE_S
        for between in range(before + 1, after)
    }
    return [change for i, change in enumerate(changes) if i not in dropped]
