"""The stated probability against what was true, by the patient's age and by the recording's length."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from auricle.config.policy import Policy
from auricle.core.model.recording import Patient
from auricle.core.model.study import Table
from auricle.core.pipeline.bayes import choose_prior, update
from auricle.evaluation.metrics import calibration_error
from auricle.evaluation.protocols.detection_calibration import nearest_length_s
from auricle.evaluation.protocols.detection_outcomes import AGE_BANDS, Outcome

Outcomes = Sequence[Outcome]
Runs = Mapping[tuple[str, str], Outcomes]  # by data set and detector
Row = dict[str, str | int | float | None]


def probabilities(outcomes: Outcomes) -> tuple[NDArray[np.bool_], NDArray[np.float64]]:
    """Truth and stated probability where one is stated. The prior is the set's prevalence in the band of ages."""
    bands: dict[object, list[bool]] = {}
    for outcome in outcomes:
        bands.setdefault(outcome.age_band, []).append(bool(outcome.reference))
    if len({bool(outcome.reference) for outcome in outcomes}) < 2:
        return np.empty(0, bool), np.empty(0)
    priors = {band: (sum(truth) + 0.5) / (len(truth) + 1) for band, truth in bands.items()}
    stated = [(o, o.likelihood_ratio) for o in outcomes if o.likelihood_ratio]
    return (
        np.array([bool(outcome.reference) for outcome, _ in stated], dtype=bool),
        np.array([update(priors[outcome.age_band], math.log(ratio)) for outcome, ratio in stated]),
    )


def age_tables(runs: Runs) -> list[Table]:
    def rows(outcomes: Outcomes) -> Iterator[Row]:
        for first, stop in AGE_BANDS:
            if band := [outcome for outcome in outcomes if outcome.age_band == (first, stop)]:
                ages = f"{first:g}+" if stop == AGE_BANDS[-1][1] else f"{first:g}-{stop - 1:g}"
                called = [o for o in band if o.status == "af" and o.likelihood_ratio]
                by_default = _mean([100 * stated_by_default(outcome) for outcome in called], 1)
                yield {"age": ages, **_calls(band), "with the default priors %": by_default}

    return _tables("Probability by age", runs, rows, "The prior is the set's prevalence at that age.")


def length_tables(runs: Runs) -> list[Table]:
    def rows(outcomes: Outcomes) -> Iterator[Row]:
        for length_s in sorted({nearest_length_s(outcome) for outcome in outcomes}):
            group = [o for o in outcomes if nearest_length_s(o) == length_s and o.is_clear_case]
            rated = [(o.reference_burden, o.likelihood_ratio) for o in group if o.likelihood_ratio]
            unbroken = [ratio for burden, ratio in rated if burden > 0.95]
            yield {
                "length s": round(float(np.median([outcome.duration_s for outcome in group] or length_s))),
                **_calls(group),
                "median ratio in unbroken AF": round(float(np.median(unbroken))) if unbroken else None,
                "mean ratio without AF": _mean([ratio for burden, ratio in rated if not burden], 2),
            }

    note = "Stretches with and without AF, cut from each recording. The prior is the prevalence among them."
    return _tables("Probability by length", runs, rows, note)


def stated_by_default(outcome: Outcome) -> float:
    """The probability under the default table of priors; NaN where none is stated."""
    prior = choose_prior(Policy(), Patient(age_years=outcome.age_years), None, None).probability
    return update(prior, math.log(outcome.likelihood_ratio)) if outcome.likelihood_ratio else math.nan


def _calls(group: Outcomes) -> Row:
    truth, stated = probabilities(group)
    called = [outcome for outcome in group if outcome.status == "af" and outcome.likelihood_ratio]
    is_called = [outcome.status == "af" for outcome in group if outcome.likelihood_ratio]
    return {
        "recordings": len(group),
        "ECE": round(calibration_error(truth, stated), 3) if len(truth) else None,
        "called AF": len(called),
        "truly AF %": _mean([100 * bool(outcome.reference) for outcome in called], 1),
        "stated %": _mean((100 * stated[is_called]).tolist(), 1) if len(truth) else None,
    }


def _tables(title: str, runs: Runs, rows: Callable[[Outcomes], Iterator[Row]], note: str) -> list[Table]:
    made = tuple(
        {"data": data, "detector": name, **row}
        for (data, name), outcomes in runs.items()
        if any(outcome.likelihood_ratio for outcome in outcomes)
        for row in rows(outcomes)
    )
    return [Table(title=title, rows=made, note=f"Shares are of those called AF. {note}")] if made else []


def _mean(values: Sequence[float], digits: int) -> float | None:
    return round(float(np.mean(values)), digits) if values else None
