"""The ECGs that the second stage learns from, dealt into folds by patient."""

from dataclasses import dataclass, replace

import numpy as np

from auricle.api import Study
from auricle.evaluation.datasets.databases import Record, progress, records
from auricle.evaluation.datasets.detection_cases import PTBXL_TEST_FOLD, case_of, spread
from auricle.evaluation.datasets.splits import patient_folds
from auricle.evaluation.protocols.detection_outcomes import Annotated, annotated
from auricle.plugins.detectors.rhythm_net.training.augmentation import recorded_noises
from auricle.plugins.detectors.rhythm_net.training.strips import Strip, StripMaker

DATABASES = ("challenge2017", "ptbxl", "chapman", "aftdb", "svdb", "afpdb", "vfdb")
FOLDS = 4

_SINUS = {"SR", "SBRAD", "STACH", "SARRH"}
_RHYTHMS = {*_SINUS, "AFIB", "AFLT", "PACE", "SVARR", "SVTAC", "PSVT", "BIGU", "TRIGU"}
# These databases were not reviewed for AF, and these records hold minutes that look like it: no P waves, an
# irregular rhythm, and often fibrillatory waves. That is a model's reading of the traces, not a publisher's label.
MAY_HOLD_AF = frozenset(
    {
        *(f"svdb/{name}" for name in (841, 842, 845, 849, 855, 867)),
        *(f"vfdb/{name}" for name in (423, 424, 426)),
        "afpdb/t43",
    }
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Row:
    record: Record
    fold: int
    views: dict[str, Annotated]  # by the name of the data set in which each is scored
    strips: list[Strip]

    @property
    def calibrates(self) -> bool:
        """Whether ratios are measured on it. The other databases are small, and were chosen for their rhythms."""
        # Some of PTB-XL has no statement of the rhythm, though its report may name AF or say that nobody read it.
        has_rhythm = self.record.database == "ptbxl" and bool(_RHYTHMS & set(self.record.statements))
        return has_rhythm or self.record.database == "challenge2017"


def training_rows(study: Study, intervals: bytes) -> list[Row]:
    chosen: list[Record] = []
    for name in DATABASES:
        usable = [record for record in records(study.data_dir, name) if record.fold < PTBXL_TEST_FOLD]
        chosen += _sample(usable, study.options["records"])
    labels = [(record.database, record.label, "AFIB" in record.statements) for record in chosen]
    folds = patient_folds([record.patient_id for record in chosen], FOLDS, study.seed, labels).tolist()
    noises, rows = recorded_noises(study.data_dir), []
    for record, fold in zip(progress(chosen, "preparing strips"), folds, strict=True):
        rng = np.random.default_rng([study.seed, *f"{record.database}/{record.name}".encode()])
        views = _views(record)
        strips = StripMaker(intervals=intervals, noises=noises, rng=rng).strips(
            next(iter(views.values())),
            sinus=record.label == "N" or bool(_SINUS & set(record.statements)),
            may_hold_af=record.patient_id in MAY_HOLD_AF,
        )
        rows.append(Row(record=record, fold=fold, views=views, strips=strips))
    return rows


def _sample(found: list[Record], limit: int) -> list[Record]:
    """Up to half of a quick trial's records have AF, or it would have too few to calibrate on."""
    if not limit:
        return found
    with_af = spread([r for r in found if r.label == "A" or "AFIB" in r.statements], (limit + 1) // 2)
    others = [record for record in found if record not in with_af]
    return [*with_af, *spread(others, limit - len(with_af))][:limit]


def _views(record: Record) -> dict[str, Annotated]:
    """In all its leads, then a hospital ECG also in lead I alone."""
    case, name = case_of(record, all_leads=True), record.database
    if name in ("ptbxl", "chapman") and len(leads := case.recording.leads) > 1:
        alone = replace(case, recording=replace(case.recording, leads=leads[:1]))
        return {f"{name}_leads": annotated(case), name: annotated(alone)}
    return {f"{name}_may_hold_af" if record.patient_id in MAY_HOLD_AF else name: annotated(case)}
