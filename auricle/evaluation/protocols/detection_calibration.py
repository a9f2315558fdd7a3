"""Measure what a detector's evidence is worth, for each length and kind of recording."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from auricle.core.model.calibration import Calibration, Stratum
from auricle.core.model.spans import Span, subtract
from auricle.core.model.study import Study
from auricle.core.plugin_host.registry import Plugin
from auricle.errors import InputError
from auricle.evaluation.datasets.case_excerpts import BRIEF_AF_S, cropped, random_windows, spliced
from auricle.evaluation.datasets.databases import progress
from auricle.evaluation.datasets.detection_cases import Case, database_cases, example_cases
from auricle.evaluation.likelihood_ratios import fit_stratum
from auricle.evaluation.protocols.detection_outcomes import AGE_BANDS, Outcome, judge

# Each length, and how many crops with and without AF each recording gives at it.
_CROPS = {10.0: 12, 30.0: 12, 300.0: 6, 3600.0: 3, 86_400.0: 1}
_LEAST_PATIENTS = 3  # with AF, and without, for a stratum
_LEAST_IN_AGE_BAND = (20, 500)
_HIGHEST_NO_AF_RATIO = 0.8
_INTERVAL_DATABASES = ("ltafdb", "nsr2db", "chf2db")


def calibrate_detector(plugin: Plugin, study: Study) -> Calibration:
    """On the study's examples, or else on the public training databases that the model has not seen."""
    if study.examples:
        cases = example_cases(study.examples)
    else:
        names = ("ptbxl", "challenge2017") if plugin.info.needs.waveform else _INTERVAL_DATABASES
        seen = plugin.model.card.trained_on if plugin.model else ()
        unseen = [name for name in names if name not in seen or name == "ptbxl"]
        if names[0] not in unseen:
            raise InputError(f"{plugin.name} was trained on {names[0]}: calibrate it on a manifest instead")
        limit = study.options.get("limit", 0)
        cases = [case for name in unseen for case in database_cases(study.data_dir, name, limit)]
    return fit_calibration(calibration_outcomes(plugin, cases, study.seed), study.seed)


def calibration_outcomes(plugin: Plugin, cases: Sequence[Case], seed: int) -> list[Outcome]:
    """Strips as they are, and longer recordings cut to each length. The plugin must not have seen them."""
    rng = np.random.default_rng(seed)
    donors = [case for case in cases if not case.recording.leads and _longest_s(case.af) >= BRIEF_AF_S[1]]
    return [
        judge(plugin, piece)
        for case in progress(cases, "calibrating")
        for piece in _pieces(case, donors, rng)
    ]


def fit_calibration(outcomes: Sequence[Outcome], seed: int) -> Calibration:
    """Inconclusive recordings get no ratio, so they take no part. Nor do those with only too brief AF."""
    groups: dict[tuple[bool, float], list[Outcome]] = {}
    for outcome in outcomes:
        if outcome.evidence is not None and outcome.is_clear_case:
            groups.setdefault((outcome.has_waveform, nearest_length_s(outcome)), []).append(outcome)
    strata = [
        stratum
        for _, group in sorted(groups.items())
        for stratum in (_stratum(group, seed), *_strata_by_age(group, seed))
        if stratum
    ]
    if not strata:
        raise InputError(
            f"calibration needs at least {_LEAST_PATIENTS} patients with AF and {_LEAST_PATIENTS} without, "
            "with analysable recordings of a similar length"
        )
    return Calibration(
        strata=tuple(strata),
        window_sensitivity=_window_accuracy((o for o in outcomes if o.reference_burden > 0.999), af=True),
        window_specificity=_window_accuracy((o for o in outcomes if not o.reference), af=False),
    )


def nearest_length_s(outcome: Outcome) -> float:
    duration_s = max(outcome.duration_s, 1)  # a stretch of a list may hold no beat
    return min(_CROPS, key=lambda length_s: abs(math.log(length_s / duration_s)))


def _strata_by_age(group: Sequence[Outcome], seed: int) -> list[Stratum]:
    """None unless every band is well filled, since a ratio cannot exceed the number of patients behind it."""
    bands = {ages: [outcome for outcome in group if outcome.age_band == ages] for ages in AGE_BANDS}
    counts = np.min([_patients(band) for band in bands.values()], axis=0)
    if (counts < _LEAST_IN_AGE_BAND).any():
        return []
    fitted = {ages: _stratum(band, seed) for ages, band in bands.items()}
    return [stratum.model_copy(update={"ages": ages}) for ages, stratum in fitted.items() if stratum]


def _patients(group: Sequence[Outcome]) -> list[int]:
    """How many have AF, and how many do not."""
    return [len({o.patient_id for o in group if bool(o.reference) == has_af}) for has_af in (True, False)]


def _stratum(group: Sequence[Outcome], seed: int) -> Stratum | None:
    if min(_patients(group)) < _LEAST_PATIENTS or np.ptp(evidence := _pooled_evidence(group)) == 0:
        return None
    source: Literal["ecg", "intervals"] = "ecg" if group[0].has_waveform else "intervals"
    typical_s = float(np.median([outcome.duration_s for outcome in group]))
    return fit_stratum(
        evidence,
        [bool(outcome.reference) for outcome in group],
        [outcome.patient_id for outcome in group],
        # Strips of about one length get the same, so that an ECG's stratum replaces that for intervals.
        typical_s=max(round(typical_s, -1 if typical_s < 90 else 0), 10),
        source=source,
        step_at=0.0,
        seed=seed,
    )


def _pooled_evidence(group: Sequence[Outcome]) -> NDArray[np.float64]:
    """A result of "no AF" must not raise the probability, so near misses join clearer cases until it does not."""
    evidence = np.array([outcome.evidence for outcome in group], dtype=float)
    keys = [(outcome.patient_id, bool(outcome.reference)) for outcome in group]
    rows = Counter(keys)
    patients = Counter(has_af for _, has_af in rows)
    weights = np.array([1 / rows[key] / patients[key[1]] for key in keys])
    surplus = np.where([has_af for _, has_af in keys], 1, -_HIGHEST_NO_AF_RATIO) * weights
    unseen = np.flatnonzero(evidence <= 0)
    unseen = unseen[np.argsort(-evidence[unseen], kind="stable")]
    if len(too_high := np.flatnonzero(np.cumsum(surplus[unseen]) > 0)):
        pooled = unseen[: too_high[-1] + 1]
        evidence[pooled] = evidence[pooled[-1]]
    return evidence


def _window_accuracy(outcomes: Iterable[Outcome], *, af: bool) -> float | None:
    """The mean over patients, with half an imagined patient at each end so that it is never 0 or 1."""
    counts: dict[str, list[tuple[int, int]]] = {}
    for outcome in outcomes:
        if outcome.windows and outcome.windows[1]:
            counts.setdefault(outcome.patient_id, []).append(outcome.windows)
    positive = sum(np.divide(*np.sum(windows, axis=0)) for windows in counts.values())
    share = float(positive + 0.5) / (len(counts) + 1)
    return round(share if af else 1 - share, 5) if counts else None


def _pieces(case: Case, donors: Sequence[Case], rng: Generator) -> Iterator[Case]:
    labelled = subtract([Span(0, case.recording.duration_s)], case.unlabelled)
    if not case.unlabelled and case.recording.duration_s < 90:
        yield case
        return
    free = subtract(labelled, case.af)
    for length_s, count in _CROPS.items():
        # Any stretch of more than half the length will do, since few recordings last a whole day.
        least_s = length_s if length_s < 60 else length_s / 2
        for window in random_windows(labelled, case.af, length_s, least_s, count, rng):
            yield cropped(case, window)
        for turn, window in enumerate(random_windows(free, free, length_s, least_s, count, rng)):
            yield (crop := cropped(case, window))
            # Recorded days with AF mostly hold hours of it, yet a few minutes are AF too.
            if length_s >= 3600 and turn == 0 and donors and not crop.recording.leads:
                yield spliced(crop, donors[int(rng.integers(len(donors)))], rng)


def _longest_s(spans: Iterable[Span]) -> float:
    return max((span.duration_s for span in spans), default=0.0)
