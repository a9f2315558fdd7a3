"""The protocol and the calibration, with a detector whose mistakes are known in advance."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from auricle.api import (
    API_VERSION,
    AuricleError,
    Card,
    Detection,
    Example,
    InputError,
    Model,
    PluginInfo,
    Recording,
    Span,
    Study,
    hookimpl,
)
from auricle.api.episodes import interval_spans
from auricle.core.plugin_host.registry import Plugin, Registry
from auricle.evaluation.datasets.detection_cases import example_cases
from auricle.evaluation.protocols.detection import evaluate_detector
from auricle.evaluation.protocols.detection_calibration import (
    calibrate_detector,
    calibration_outcomes,
    fit_calibration,
)
from auricle.evaluation.protocols.detection_outcomes import Outcome
from auricle.evaluation.protocols.detection_probabilities import age_tables, length_tables
from auricle.evaluation.simulation.ecg import simulate_ecg


class FastIsAf:
    @hookimpl
    def describe(self):
        return PluginInfo(api_version=API_VERSION, kind="detector", title="Fast is AF")

    @hookimpl
    def detect(self, beats):
        fast = beats.rr_ms < 750
        return Detection(
            episodes=interval_spans(beats, fast),
            beat_scores=np.append(0.0, fast),
            windows=(int(fast.sum()), len(fast)),
        )


PLUGIN = Plugin.of("fast", FastIsAf())


def examples(patient, *stretches):
    """Each stretch is a label, an interval and a length."""
    rr_s = np.concatenate([np.full(round(length_s / step_s), step_s) for _, step_s, length_s in stretches])
    recording = Recording(beat_times_s=np.cumsum([0, *rr_s]), source=patient)
    ends_s = np.cumsum([length_s for *_, length_s in stretches])
    return [
        Example(recording=recording, patient_id=patient, label=label, span=Span(end_s - length_s, end_s))
        for (label, _, length_s), end_s in zip(stretches, ends_s, strict=True)
        if label
    ]


def figures(tmp_path, rows, **options):
    study = Study(data_dir=tmp_path, examples=tuple(rows), options={"baseline": False}, **options)
    return {table.title: table.rows[0] for table in evaluate_detector(PLUGIN, study)}


def value(cell):
    return float(cell.split()[0])


def test_figures_against_a_count_by_hand(tmp_path):
    rows = [
        *examples("found", ("sinus", 1, 100), ("af", 0.5, 100), ("sinus", 1, 100)),
        *examples("missed", ("sinus", 1, 100), ("af", 1, 100), ("sinus", 1, 100)),
        *examples("false", ("sinus", 1, 100), ("sinus", 0.5, 50), ("sinus", 1, 130), ("sinus", 0.5, 20)),
        *examples("lost", ("sinus", 1, 150), ("sinus", 150, 150)),
    ]
    made = figures(tmp_path, rows, plots_dir=tmp_path)
    assert value(made["Per beat"]["Se %"]) == pytest.approx(100 * 201 / 302, abs=0.01)
    assert value(made["Per beat"]["PPV %"]) == pytest.approx(100 * 201 / 302, abs=0.01)
    assert value(made["Per beat, with runs under 30 s"]["PPV %"]) == pytest.approx(100 * 201 / 343, abs=0.01)
    assert [value(cell) for cell in list(made["Episodes"].values())[2:]] == [50, 50, 50, 66.7]
    recordings = made["Recordings"]
    assert (recordings["AF found"], recordings["AF-free called AF"]) == ("1 of 2", "1 of 2")
    assert value(recordings["false episodes per AF-free"]) == 0.5
    assert value(recordings["burden error"]) == value(recordings["unanalysable %"]) == 12.5
    assert (tmp_path / "manifest-roc.png").stat().st_size


def test_what_a_manifest_leaves_unlabelled_is_not_scored(tmp_path):
    made = figures(tmp_path, examples("one", ("af", 0.5, 100), (None, 0.5, 100), ("sinus", 1, 100)))
    assert value(made["Per beat"]["Sp %"]) == value(made["Episodes"]["duration PPV %"]) == 100


def test_an_inconclusive_strip_counts_as_not_af(tmp_path):
    rows = [
        *examples("a", ("af", 0.5, 30)),
        *examples("b", ("af", 0.5, 4)),
        *examples("c", ("noisy", 0.5, 30)),
    ]
    strips = figures(tmp_path, rows)["Strips"]
    assert [value(strips[name]) for name in ("F1", "noisy called AF %", "clean inconclusive %")] == [
        0.5,
        100,
        50,
    ]


def test_unknown_labels_and_failures_are_errors_not_figures(tmp_path):
    with pytest.raises(InputError, match="not 'maybe'"):
        figures(tmp_path, examples("a", ("maybe", 1, 30)))

    class Broken(FastIsAf):
        @hookimpl
        def detect(self, beats):
            raise RuntimeError("fault")

    study = Study(data_dir=tmp_path, examples=tuple(examples("a", ("af", 1, 30))))
    with pytest.raises(AuricleError, match=r"a: .*fault"):
        evaluate_detector(Plugin.of("broken", Broken()), study)


def test_no_figures_from_a_models_own_training_data(tmp_path):
    trained = replace(
        PLUGIN, site_model=Model(card=Card(plugin="fast", command="", data="", trained_on=("ltafdb",)))
    )
    with pytest.raises(InputError, match="trained on ltafdb"):
        evaluate_detector(trained, Study(data_dir=tmp_path, options={"databases": "ltafdb"}))
    with pytest.raises(InputError, match="trained on ltafdb"):
        calibrate_detector(trained, Study(data_dir=tmp_path))


def test_a_faultless_detector_gets_no_more_than_its_patients_support(tmp_path):
    rows = [row for n in range(4) for row in examples(f"af{n}", ("af", 0.5, 400))]
    rows += [row for n in range(6) for row in examples(f"sinus{n}", ("sinus", 1, 400))]
    calibration = calibrate_detector(PLUGIN, Study(data_dir=tmp_path, examples=tuple(rows)))
    assert [(s.typical_s, s.positives, s.negatives) for s in calibration.strata] == [
        (10, 4, 6),
        (30, 4, 6),
        (pytest.approx(300, abs=2), 4, 6),
    ]
    for evidence, least, most in ((100, 3, 7), (-100, 1 / 5, 1 / 3)):
        ratio, low, high = map(math.exp, calibration.log_ratios(evidence, 30, False))
        assert least < ratio < most and low < ratio < high
    assert 0.8 < calibration.window_sensitivity < calibration.window_specificity < 1
    with pytest.raises(InputError, match="at least 3 patients"):
        calibrate_detector(PLUGIN, Study(data_dir=tmp_path, examples=tuple(rows[2:])))


def test_long_recordings_also_get_a_brief_episode_spliced_in():
    cases = example_cases([*examples("donor", ("af", 0.5, 1000)), *examples("host", ("sinus", 1, 3600))])
    (spliced,) = [o for o in calibration_outcomes(PLUGIN, cases, 0) if o.duration_s > 1800 and o.reference]
    assert spliced.patient_id == "donor" and 39 < spliced.reference[0].duration_s < 900
    assert spliced.episodes == spliced.reference


def test_ecgs_are_calibrated_as_ecgs(tmp_path):
    rows = [
        Example(
            recording=replace(ecg.recording(), source=f"{label}{n}"), patient_id=f"{label}{n}", label=label
        )
        for label, rate_bpm in (("af", 140), ("sinus", 60))
        for n in range(3)
        for ecg in [simulate_ecg("sinus", 10, rate_bpm=rate_bpm, seed=n)]
    ]
    calibration = calibrate_detector(PLUGIN, Study(data_dir=tmp_path, examples=tuple(rows)))
    assert [stratum.source for stratum in calibration.strata] == ["ecg"]


def strip_outcome(number, age_years, has_af, called):
    return Outcome(
        patient_id=f"{age_years}/{number}",
        status="af" if called else "no-af",
        has_waveform=True,
        noisy=False,
        duration_s=10,
        analysable_s=10,
        reference=(Span(0, 10),) if has_af else (),
        age_years=age_years,
        evidence=1.0 if called else -1.0,
    )


def test_the_young_are_not_charged_with_the_false_calls_of_the_old():
    false_calls = {40: 0, 65: 10, 75: 25, 85: 50}
    outcomes = [
        strip_outcome(number, age_years, number < 50, number < 50 + count)
        for age_years, count in false_calls.items()
        for number in range(550)
    ]
    calibration = fit_calibration(outcomes, 0)
    runs = {("made up", "fast"): [outcome.rated(calibration) for outcome in outcomes]}
    (by_age,), (by_length,) = age_tables(runs), length_tables(runs)
    assert [row["age"] for row in by_age.rows] == ["0-59", "60-69", "70-79", "80+"]
    assert [row["truly AF %"] for row in by_age.rows] == [100, 83.3, 66.7, 50]
    assert [row["stated %"] for row in by_age.rows] == pytest.approx([100, 83.3, 66.7, 50], abs=2.5)
    assert by_length.rows[0]["mean ratio without AF"] == pytest.approx(1, abs=0.3)
    assert [stratum.ages for stratum in fit_calibration(outcomes[:-100], 0).strata] == [None]


def test_every_shipped_ratio_is_below_one_without_an_episode_and_large_for_clear_af():
    strata = Registry.installed().get("rhythm-net").model.card.calibration.strata
    assert [stratum.source for stratum in strata] == ["intervals"] * 5 + ["ecg"] * 6
    for stratum in strata:
        assert stratum.log_ratios(-3)[0] < 0 and 20 < stratum.ratio[-1] <= stratum.negatives + 1


def test_the_command_on_a_public_database_with_the_baseline(cli, data):
    result = cli("evaluate", "rhythm-net", "--databases", "afdb,ltafdb", "--limit", 2, "--format", "json")
    per_beat = json.loads(result.stdout.splitlines()[0])
    assert [(row["data"], row["detector"]) for row in per_beat["rows"]] == [
        ("afdb", "rhythm-net"),
        ("afdb", "petrenas"),
    ]
    assert all(value(row["MCC"]) > 0.8 for row in per_beat["rows"])
    assert "Left out" in per_beat["note"]
