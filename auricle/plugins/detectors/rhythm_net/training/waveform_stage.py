"""Train the second stage, and measure and calibrate it by cross-validation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from auricle.api import Calibration, Card, InputError, Model, Study, Table
from auricle.evaluation.datasets.databases import progress
from auricle.evaluation.metrics import calibration_error, patient_interval, share
from auricle.evaluation.protocols.detection import plot_runs
from auricle.evaluation.protocols.detection_calibration import fit_calibration
from auricle.evaluation.protocols.detection_outcomes import Outcome, detector_with, judge
from auricle.evaluation.protocols.detection_probabilities import probabilities
from auricle.evaluation.protocols.detection_tables import are_strips, strip_confusion, tables
from auricle.plugins.detectors.rhythm_net import NAME
from auricle.plugins.detectors.rhythm_net.intervals import INTERVALS_FILE
from auricle.plugins.detectors.rhythm_net.training.waveform_data import FOLDS, Row, training_rows
from auricle.plugins.detectors.rhythm_net.training.waveform_network import export, train_waveform
from auricle.plugins.detectors.rhythm_net.waveform import waveform_files

_STEPS = 6000


class _Scored(NamedTuple):
    data: str
    outcome: Outcome
    calibrates: bool


Fold = list[_Scored]


def waveform_stage(study: Study, model: Model) -> tuple[list[bytes], Calibration, dict[str, float]]:
    """The folds' networks, with the ratios and figures that each earned alone on unseen patients."""
    networks, folds = _cross_validated(study, model)
    scored = _rated(folds, model, study.seed)
    return networks, _calibration(folds, model, study.seed), _figures(scored, study.seed)


def evaluate(study: Study, model: Model) -> list[Table]:
    if study.examples:
        raise InputError(
            "cross-validation is of the public training sets; leave out --protocol or --manifest"
        )
    _, folds = _cross_validated(study, model)
    runs = {(data, NAME): outcomes for data, outcomes in _rated(folds, model, study.seed).items()}
    if study.plots_dir:
        plot_runs(runs, study.plots_dir)
    return tables(runs, study.seed, f"Each of {FOLDS} folds is scored by a network and ratios from the rest.")


def _cross_validated(study: Study, model: Model) -> tuple[list[bytes], list[Fold]]:
    intervals = model.files[INTERVALS_FILE]
    rows = training_rows(study, intervals)
    networks = [_trained_without(fold, rows, study) for fold in range(FOLDS)]
    return networks, [
        _judged([row for row in rows if row.fold == fold], intervals, network)
        for fold, network in enumerate(networks)
    ]


def _trained_without(fold: int, rows: Sequence[Row], study: Study) -> bytes:
    strips = [strip for row in rows if row.fold != fold for strip in row.strips]
    return export(train_waveform(strips, round(_STEPS * study.options["effort"]), study.seed + fold))


def _judged(unseen: Sequence[Row], intervals: bytes, waveform: bytes) -> Fold:
    files = {INTERVALS_FILE: intervals, **waveform_files([waveform])}
    detector = detector_with(NAME, Model(card=Card(plugin=NAME, command="", data=""), files=files))
    return [
        _Scored(data, judge(detector, view), row.calibrates)
        for row in progress(unseen, "scoring a fold")
        for data, view in row.views.items()
    ]


def _calibration(folds: Sequence[Fold], model: Model, seed: int) -> Calibration:
    """The model's ratios for intervals, and new ones for ECG strips."""
    fair = [scored.outcome for fold in folds for scored in fold if scored.calibrates]
    before = model.card.calibration or Calibration()
    strata = (*(s for s in before.strata if s.source != "ecg"), *fit_calibration(fair, seed).strata)
    return before.model_copy(update={"strata": strata})


def _rated(folds: Sequence[Fold], model: Model, seed: int) -> dict[str, list[Outcome]]:
    """The outcomes of each data set, with ratios that were fitted without their fold."""
    rated: dict[str, list[Outcome]] = {}
    for fold in folds:
        calibration = _calibration([other for other in folds if other is not fold], model, seed)
        for data, outcome, _ in fold:
            rated.setdefault(data, []).append(outcome.rated(calibration))
    return rated


def _figures(scored: dict[str, list[Outcome]], seed: int) -> dict[str, float]:
    return {
        f"{data}_{name}": round(value, 4)
        for data, outcomes in scored.items()
        for name, value in (
            _of_strips(outcomes, seed) if are_strips(outcomes) else _of_long(outcomes)
        ).items()
        if math.isfinite(value)
    }


def _of_long(outcomes: Sequence[Outcome]) -> dict[str, float]:
    free = [outcome.status for outcome in outcomes if not outcome.reference]
    return {"af_free": len(free), "af_free_called_af": free.count("af")}


def _of_strips(outcomes: Sequence[Outcome], seed: int) -> dict[str, float]:
    confusion = strip_confusion(outcomes)
    if all(outcome.reference for outcome in outcomes):
        return {"sensitivity": confusion.sensitivity}
    patients = [outcome.patient_id for outcome in outcomes]
    low, high = patient_interval(patients, lambda rows: strip_confusion([outcomes[i] for i in rows]).f1, seed)
    noisy, clean = ([o.status for o in outcomes if o.noisy == label] for label in (True, False))
    return {
        "f1": confusion.f1,
        "f1_low": low,
        "f1_high": high,
        "sensitivity": confusion.sensitivity,
        "specificity": confusion.specificity,
        "ppv": confusion.ppv,
        "noisy_called_af": share(noisy.count("af"), len(noisy)),
        "noisy_inconclusive": share(noisy.count("inconclusive"), len(noisy)),
        "clean_inconclusive": share(clean.count("inconclusive"), len(clean)),
        "calibration_error": calibration_error(*probabilities(outcomes)),
    }
