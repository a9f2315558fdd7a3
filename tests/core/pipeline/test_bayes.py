import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from auricle.config.priors import BUILT_IN_TABLES, AgeBand, PriorTable
from auricle.core.model.calibration import Calibration, Stratum
from auricle.core.model.recording import Patient
from auricle.core.pipeline import bayes
from auricle.errors import InputError
from auricle.reports.content import wording

priors = st.floats(1e-9, 1 - 1e-9)
log_ratios = st.floats(-2000, 2000)


@pytest.mark.parametrize(
    ("sensitivity", "specificity", "prior", "expected"),
    [(0.964, 0.977, 0.0204, 0.4660), (0.964, 0.977, 0.096, 0.8165), (0.715, 0.908, 0.096, 0.4522)],
)
def test_worked_values_for_one_positive_test(sensitivity, specificity, prior, expected):
    log_ratio = bayes.independent_windows(1, 1, sensitivity, specificity)
    assert bayes.update(prior, log_ratio) == pytest.approx(expected, abs=5e-5)


def test_independent_windows_dismisses_hours_of_af_without_overflowing():
    log_ratio = bayes.independent_windows(160, 800, 0.964, 0.977)
    assert log_ratio / math.log(10) == pytest.approx(-658, abs=1)
    result = bayes.posterior(0.096, (log_ratio,), "independent-windows")
    assert 0 < result.probability < 1e-5
    assert result.likelihood_ratio > 0
    assert result.interval is None


@given(priors, priors, log_ratios, log_ratios)
def test_the_posterior_stays_in_range_and_rises_with_prior_and_evidence(p, q, a, b):
    (p, q), (a, b) = sorted((p, q)), sorted((a, b))
    assert 0 < bayes.update(p, a) <= bayes.update(q, a) <= bayes.update(q, b) < 1


@given(priors)
def test_no_evidence_leaves_the_prior(prior):
    assert bayes.update(prior, 0) == pytest.approx(prior, rel=1e-6)


@given(priors, log_ratios)
def test_a_probability_is_never_worded_as_certain(prior, log_ratio):
    assert wording.chance(bayes.update(prior, log_ratio)) not in ("0%", "0.0%", "100%")


@pytest.mark.parametrize(
    ("table", "age", "expected", "derived"),
    [
        ("epocha", None, 0.0204, False),
        ("epocha", 12, 0.0015, True),
        ("epocha", 79.9, 0.048, True),
        ("epocha", 80, 0.096, False),
        ("epocha", 104, 0.096, True),
        ("darios", None, 0.015, False),
        ("darios", 44, 0.0005, False),
        ("darios", 45, 0.005, False),
        ("darios", 74, 0.023, False),
        ("darios", 75, 0.063, False),
    ],
)
def test_prior_by_age(table, age, expected, derived):
    prior = bayes.prior_from_table(table, BUILT_IN_TABLES[table], Patient(age_years=age))
    assert (prior.probability, prior.derived) == (expected, derived)
    assert prior.source


@pytest.mark.parametrize(("table", "male_to_female"), [("epocha", 1), ("darios", 1.8)])
def test_sex_gives_the_published_odds_ratio(table, male_to_female):
    male, female = (
        bayes.prior_from_table(table, BUILT_IN_TABLES[table], Patient(age_years=82, sex=sex)).probability
        for sex in ("male", "female")
    )
    assert male / (1 - male) / (female / (1 - female)) == pytest.approx(male_to_female, rel=1e-3)


@pytest.mark.parametrize("prior", [0, 1, 5, -0.1, math.nan])
def test_an_impossible_prior_is_refused(prior):
    with pytest.raises(InputError, match="between 0 and 1"):
        bayes.prior_by_hand(prior)


@pytest.mark.parametrize(
    ("ages", "message"),
    [
        ([(18, 60), (60, None)], "18-60 overlaps 60"),
        ([(18, 59), (70, None)], "ages 60-69 are missing"),
        ([(40, None)], "ages 18-39 are missing"),
        ([(18, 89)], "ages over 89 are missing"),
    ],
)
def test_bands_must_cover_each_adult_once(ages, message):
    bands = [AgeBand(min_age=low, max_age=high, prevalence=0.1, source="x") for low, high in ages]
    with pytest.raises(ValidationError, match=message):
        PriorTable(overall=0.1, source="x", bands=bands)


def stratum(typical_s, highest, source="ecg", ages=None):
    ratio = (0.1, highest)
    curves = {"evidence": (0, 1), "ratio": ratio, "low": ratio, "high": ratio}
    return Stratum(source=source, typical_s=typical_s, ages=ages, positives=1, negatives=1, **curves)


CALIBRATION = Calibration(
    strata=(
        stratum(10, 50, "intervals"),
        stratum(3600, 20, "intervals"),
        stratum(10, 300),
        stratum(30, 200),
        stratum(10, 2000, ages=(18, 60)),
        stratum(10, 100, ages=(60, 200)),
    )
)


def ratio(whole, parts=None, has_waveform=True, age_years=None):
    return math.exp(bayes.measured_log_ratios(CALIBRATION, whole, parts or {}, has_waveform, age_years)[0])


@pytest.mark.parametrize(("age_years", "expected"), [(None, 300), (5, 300), (59.9, 2000), (60, 100)])
def test_the_ratio_is_that_of_the_patients_age(age_years, expected):
    assert ratio((10, 1), age_years=age_years) == pytest.approx(expected)
    assert ratio((10, 1), has_waveform=False, age_years=age_years) == pytest.approx(50)


def test_a_long_recording_takes_the_mean_ratio_of_its_parts_where_that_is_higher():
    assert ratio((3600, 1), {10: [1, 1]}) == pytest.approx(300)
    assert ratio((3600, 1), {10: [1, 0]}) == pytest.approx(150.05)
    assert ratio((3600, 1), {10: [1] + [0] * 359}) == pytest.approx(20)


def test_the_longest_strips_that_were_measured_vouch_for_an_ecg():
    assert ratio((3600, 1), {10: [1], 30: [1]}) == pytest.approx(200)
    assert ratio((3600, 1), {10: [1], 30: [1]}, age_years=40) == pytest.approx(2000)


def test_parts_do_not_raise_the_ratio_without_an_episode():
    assert ratio((3600, 0), {10: [1, 0]}) == pytest.approx(0.1)
