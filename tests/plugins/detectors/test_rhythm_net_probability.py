"""The probability that the shipped model states."""

import re
from dataclasses import replace

import numpy as np
import pytest

from auricle.api import Beats, Declined, Recording, Span
from auricle.core.pipeline.bayes import measured_log_ratios
from auricle.core.plugin_host.registry import Registry
from auricle.evaluation.datasets.case_excerpts import cropped
from auricle.evaluation.datasets.databases import records
from auricle.evaluation.datasets.detection_cases import Case, case_of
from auricle.evaluation.protocols.detection_outcomes import beats_of, judge
from auricle.evaluation.protocols.detection_probabilities import stated_by_default
from auricle.plugins.detectors.rhythm_net.evidence import Judged

DETECTOR = Registry.installed().get("rhythm-net")


@pytest.mark.parametrize("has_waveform", [True, False])
def test_more_of_the_same_af_never_lowers_the_ratio(has_waveform):
    rng = np.random.default_rng(0)
    for _ in range(40):
        strips = [rng.uniform(0.4, 1.2, rng.integers(8, 25)) for _ in range(3)]
        rr_s = np.concatenate([10 * strip / strip.sum() for strip in strips])
        logits = rng.normal(rng.uniform(0.5, 7), 0.3, len(rr_s)).astype(np.float32)
        age_years, found = rng.choice([None, *range(20, 100, 10)]), []
        for times in (1, 2, 3, 10, 60, 240):
            judged = Judged(np.tile(rr_s, times), np.tile(logits, times), np.ones(times * len(rr_s), bool))
            whole, parts = (30.0 * times, judged.evidence()), judged.part_evidence()
            found.append(measured_log_ratios(DETECTOR.calibration, whole, parts, has_waveform, age_years)[0])
        assert min(found) >= found[0] - 1e-6
        assert np.diff(found).min() > -0.2


def test_a_day_of_af_intervals_is_as_convincing_as_its_first_minutes():
    times_s = np.cumsum(np.random.default_rng(0).lognormal(-0.3, 0.22, 113_000))
    minutes, day = (
        judge(DETECTOR, Case(recording=Recording(beat_times_s=times_s[:count]), patient_id=""))
        for count in (400, None)
    )
    assert day.likelihood_ratio > 0.95 * minutes.likelihood_ratio > 80


def test_real_af_is_believed_at_any_length_and_ectopy_is_not(data):
    found = {record.name: record for record in records(data, "mitdb")}
    af, ectopy = (replace(case_of(found[name]), age_years=55) for name in ("210", "208"))
    stated = [stated_by_default(judge(DETECTOR, cropped(af, Span(0, end_s)))) for end_s in (30, 120, 600)]
    assert min(stated) > 0.9 and np.diff(stated).min() > -0.03
    assert stated_by_default(judge(DETECTOR, cropped(ectopy, Span(0, 600)))) < 0.05


def test_doubtful_af_in_intervals_alone_is_inconclusive_and_located(data):
    (record,) = (record for record in records(data, "svdb") if record.name == "843")
    times_s = beats_of(record.read()).times_s
    said = DETECTOR.call(
        "detect", recording=Recording(beat_times_s=times_s), beats=Beats.from_times(times_s), patient=None
    )
    assert isinstance(said, Declined) and re.search(r"may be AF for \d+ s from 0:\d\d:\d\d", said.reason)
