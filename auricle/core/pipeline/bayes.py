"""Posterior odds = prior odds × likelihood ratio."""

import math
from collections.abc import Mapping

from numpy.typing import ArrayLike

from auricle.config.chart_policy import ChartPolicy
from auricle.config.policy import Policy
from auricle.config.prior_checks import credited
from auricle.config.priors import PriorTable
from auricle.core.model.calibration import Calibration
from auricle.core.model.chart import Chart
from auricle.core.model.probability import Posterior, Prior
from auricle.core.model.recording import Patient
from auricle.errors import InputError

# No test of ours has seen enough patients to claim more, so a probability is never 0 or 1.
_LEAST_DOUBT = 1e-6
# Past this, a ratio is no longer a finite float.
_MAX_LOG_RATIO = 700.0
_KNOWN_AF_SOURCE = (
    "PTB-XL (Wagner et al., 2020): after an ECG with AF, the next showed AF in 155 of 238 patients"
)


def choose_prior(policy: Policy, patient: Patient, chart: Chart | None, by_hand: float | None) -> Prior:
    """A prior given by hand wins; then that of known AF, unless the table's is higher still."""
    if by_hand is not None:
        return prior_by_hand(by_hand)
    usual = prior_from_table(policy.prior_table, policy.prior_tables[policy.prior_table], patient)
    known = policy.chart.known_af_prior
    if not (chart and chart.known_af) or known <= usual.probability:
        return usual
    source = _KNOWN_AF_SOURCE if known == ChartPolicy().known_af_prior else "this site's policy"
    return Prior(probability=known, basis="known AF in the chart", source=source)


def prior_by_hand(probability: float) -> Prior:
    if not 0 < probability < 1:
        raise InputError(f"the prior is a fraction between 0 and 1, such as 0.05, not {probability}")
    return Prior(probability=probability, basis="given by hand")


def prior_from_table(name: str, table: PriorTable, patient: Patient) -> Prior:
    table = credited(table)  # an earlier release stored changed figures under the published citation
    band = None if patient.age_years is None else table.band_for(patient.age_years)
    probability, source = (band.prevalence, band.source) if band else (table.overall, table.source)
    if patient.sex:
        factor = table.female_factor if patient.sex == "female" else table.male_factor
        probability = update(probability, math.log(factor))
        if factor != 1 and table.factor_source not in (None, source):
            source = f"{source}; factor for sex: {table.factor_source}"
    return Prior(
        probability=probability,
        basis=f"age {band.label if band else 'unknown'}, {patient.sex or 'sex unknown'}",
        table=name,
        source=source,
        derived=bool(band and band.derived),
    )


def update(prior: float, log_ratio: float) -> float:
    log_odds = math.log(prior) - math.log1p(-prior) + log_ratio
    probability = (1 + math.tanh(log_odds / 2)) / 2
    # A prior given by hand may itself lie past the bound; evidence against it must not raise it.
    return min(max(probability, min(_LEAST_DOUBT, prior)), max(1 - _LEAST_DOUBT, prior))


def posterior(prior: float, log_ratios: tuple[float, ...], method: str = "recording") -> Posterior:
    """`log_ratios` is the estimate, then the two ends of its interval if it has one."""
    ratios = [math.exp(min(max(value, -_MAX_LOG_RATIO), _MAX_LOG_RATIO)) for value in log_ratios]
    chances = [update(prior, value) for value in log_ratios]
    return Posterior(
        likelihood_ratio=ratios[0],
        probability=chances[0],
        ratio_interval=(ratios[1], ratios[2]) if ratios[1:] else None,
        interval=(chances[1], chances[2]) if chances[1:] else None,
        method=method,
    )


def measured_log_ratios(
    calibration: Calibration,
    whole: tuple[float, float],
    parts: Mapping[float, ArrayLike],
    has_waveform: bool,
    age_years: float | None,
) -> tuple[float, ...] | None:
    """The ratio of the `whole` recording (its length in seconds and its evidence), or the mean over its parts.

    Each is held down by the number of patients measured at its length, so the highest is taken.
    """
    # Where ECGs of two lengths were measured, the shorter ones' ratio proved too high for the longer ones.
    shortest_s = max(calibration.ecg_lengths_s(age_years) & set(parts), default=0) if has_waveform else 0
    views: list[tuple[float, ArrayLike]] = [whole]
    if whole[1] > 0:  # without an episode, a few AF-like seconds must not raise the probability
        views += [(length_s, evidence) for length_s, evidence in parts.items() if length_s >= shortest_s]
    found = (
        calibration.log_ratios(evidence, length_s, has_waveform, age_years) for length_s, evidence in views
    )
    return max(filter(None, found), default=None)


def independent_windows(positive: int, windows: int, sensitivity: float, specificity: float) -> float:
    """The log ratio of "every window is AF" to "none is". Unsafe for paroxysmal AF, which is neither."""
    per_positive = math.log(sensitivity / (1 - specificity))
    per_negative = math.log((1 - sensitivity) / specificity)
    return positive * per_positive + (windows - positive) * per_negative
