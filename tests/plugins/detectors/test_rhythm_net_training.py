"""Both networks learn, and what LiteRT serves is what Keras trained."""

from dataclasses import astuple, replace

import numpy as np
import pytest

from auricle.api import InputError, Recording, Span, Study
from auricle.api.networks import run_network
from auricle.core.plugin_host.registry import Registry
from auricle.evaluation.datasets.detection_cases import Case
from auricle.evaluation.protocols.detection_outcomes import annotated
from auricle.evaluation.simulation.ecg import simulate_ecg
from auricle.plugins.detectors.rhythm_net.intervals import INTERVALS_FILE, STRIDE, interval_features
from auricle.plugins.detectors.rhythm_net.training import interval_batches
from auricle.plugins.detectors.rhythm_net.training.af_variants import varied_af
from auricle.plugins.detectors.rhythm_net.training.doubtful_labels import without_doubtful
from auricle.plugins.detectors.rhythm_net.training.simulated_rhythms import fibrillation, mimic
from auricle.plugins.detectors.rhythm_net.training.strips import StripMaker
from auricle.plugins.detectors.rhythm_net.waveform import waveform_files, waveform_outputs

DETECTOR = Registry.installed().get("rhythm-net")


def test_simulated_mimics_are_possible_intervals():
    rng = np.random.default_rng(0)
    for _ in range(200):
        rr_s = mimic(rng, 100, rng.normal(0.85, 0.02, 100))
        assert rr_s.shape == (100,) and rr_s.min() > 0.2 and rr_s.max() < 4


def test_variants_of_af_are_new_possible_and_still_irregular():
    rng = np.random.default_rng(0)
    for _ in range(200):
        rr_s = fibrillation(rng, 100)
        varied = varied_af(rng, rr_s)
        assert varied.shape == (100,) and varied.min() > 0.2 and varied.max() < 4
        assert not np.allclose(varied, rr_s) and np.log(varied).std() > 0.04


def labelled(*parts):
    """Each part is intervals, and whether they are labelled AF."""
    times_s = np.cumsum(np.concatenate([[0], *(rr_s for rr_s, _ in parts)]))
    borders_s = np.cumsum([0, *(rr_s.sum() for rr_s, _ in parts)])
    af = tuple(Span(*borders_s[i : i + 2]) for i, (_, is_af) in enumerate(parts) if is_af)
    return Case(recording=Recording(beat_times_s=times_s), patient_id="", beat_times_s=times_s, af=af)


def test_only_long_contradicted_labels_are_left_out_of_training():
    rng = np.random.default_rng(0)
    sinus, af = rng.normal(0.8, 0.01, 1000), rng.uniform(0.4, 1.2, 1000)  # 800 s each
    case = labelled(
        (sinus, False), (sinus, True), (af, True), (af, False), (af, True), (af[:20], False), (af, True)
    )
    vetted = without_doubtful(case, DETECTOR.model.files[INTERVALS_FILE])
    found_s = [(span.start_s, span.end_s) for span in vetted.unlabelled]
    np.testing.assert_allclose(found_s, [(800, 1600), (2400, 3200)], atol=80)
    rr_s, is_af = interval_batches.labelled_intervals(vetted)
    assert [np.nansum(rr_s[~is_af]), np.nansum(rr_s[is_af])] == pytest.approx([800, 2400], abs=160)


def test_the_interval_network_and_its_export_agree(monkeypatch):
    pytest.importorskip("tensorflow", reason="needs the `train` extra")
    from auricle.plugins.detectors.rhythm_net.training.interval_network import PAIR, export, train_intervals

    monkeypatch.setattr(interval_batches, "_SIMULATED", 20)
    rng = np.random.default_rng(0)
    sinus, af = rng.normal(0.8, 0.01, 2000), rng.uniform(0.4, 1.1, 2000)
    network = train_intervals([labelled((sinus, False), (af, True))], PAIR, steps=20, seed=0)
    content = export(network)
    for count in (STRIDE // 2, 7 * STRIDE):
        rr_s = np.concatenate([sinus[:count], np.full(STRIDE, np.nan), af[:count]])
        features = interval_features(rr_s[None])
        (served,) = run_network(content, features)
        np.testing.assert_allclose(served, network(features), atol=1e-4)
    assert served[0, :100].mean() < 0 < served[0, -100:].mean()


def test_the_waveform_network_and_its_export_agree():
    tf = pytest.importorskip("tensorflow", reason="needs the `train` extra")
    from auricle.plugins.detectors.rhythm_net.training.waveform_network import export, train_waveform

    def strips(rhythm, duration_s):
        (lead,) = simulate_ecg(rhythm, duration_s).recording().leads
        recording = Recording(leads=(lead, replace(lead, name="V1", samples=-lead.samples)))
        case = Case(recording=recording, patient_id="", af=(Span(0, duration_s),) if rhythm == "af" else ())
        return maker.strips(annotated(case), sinus=rhythm == "sinus")

    maker = StripMaker(
        intervals=DETECTOR.model.files[INTERVALS_FILE], noises=(), rng=np.random.default_rng(0)
    )
    sinus, af = strips("sinus", 10), strips("af", 30)
    network = train_waveform([*sinus, *af], steps=20, seed=0)
    files, said = waveform_files([export(network)]), []
    for strip in (sinus[0], af[0]):
        served = waveform_outputs(files, strip.inputs)
        trained = network(*(tf.constant(array[None], tf.float32) for array in astuple(strip.inputs)))
        np.testing.assert_allclose(served, trained[0], atol=1e-4)
        said.append(served[:8, 0].mean())
    assert said[0] < 0 < said[1]


def test_a_manifest_is_refused_with_advice(tmp_path):
    with pytest.raises(InputError, match="--calibrate"):
        DETECTOR.call("train", study=Study(data_dir=tmp_path, examples=(object(),)))
