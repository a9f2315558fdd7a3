"""What rhythm-net makes of an ECG beyond its intervals."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from auricle.api import Beats, Lead, Recording
from auricle.api.signal import band_pass, resample
from auricle.api.spans import total_s
from auricle.core.plugin_host.registry import Registry
from auricle.evaluation.datasets.detection_cases import Case, database_cases
from auricle.evaluation.protocols.detection_outcomes import beats_of, judge
from auricle.evaluation.protocols.detection_tables import strip_confusion
from auricle.evaluation.simulation.ecg import simulate_ecg

DETECTOR = Registry.installed().get("rhythm-net")


def detect(recording, beats=None):
    beats = beats_of(recording) if beats is None else beats
    return DETECTOR.call("detect", recording=recording, beats=beats, patient=recording.patient)


def said(detection):
    return {finding.name: finding.value for finding in detection.findings}


def ecg(samples, fs_hz=250):
    return Recording(leads=(Lead(name="I", fs_hz=fs_hz, samples=np.asarray(samples, np.float32)),))


@pytest.mark.parametrize("duration_s", [10, 30, 200])
def test_af_and_sinus_rhythm_with_the_reasons(duration_s):
    af, sinus = (detect(simulate_ecg(rhythm, duration_s).recording()) for rhythm in ("af", "sinus"))
    assert total_s(af.episodes) == pytest.approx(duration_s) and not sinus.episodes
    assert said(af)["irregularity"] > 10 > said(sinus)["irregularity"]
    assert said(af)["p_waves"] == "not seen"
    assert said(sinus).get("p_waves") == ("seen" if duration_s < 200 else None)


def test_p_waves_overturn_irregular_intervals():
    rr_ms = np.random.default_rng(0).uniform(700, 1150, 35)
    strip = simulate_ecg("sinus", rr_ms=rr_ms)
    assert detect(Recording(beat_times_s=strip.beat_times_s)).episodes
    detection = detect(strip.recording())
    assert not detection.episodes
    assert said(detection)["p_waves"] == "seen" and said(detection)["irregular_not_af"] > 25
    assert detect(simulate_ecg("af", rr_ms=rr_ms).recording()).episodes


def test_p_waves_in_another_lead_count():
    rr_ms = np.random.default_rng(0).uniform(700, 1150, 35)
    without, with_p = (simulate_ecg(rhythm, rr_ms=rr_ms).recording().leads[0] for rhythm in ("af", "sinus"))
    beats = beats_of(Recording(leads=(without,)))
    alone, both = (
        detect(Recording(leads=leads), beats) for leads in ((without,), (without, replace(with_p, name="V5")))
    )
    assert both.evidence < alone.evidence - 2


@pytest.mark.parametrize("fault", ["flat", "missing", "short", "noise"])
@pytest.mark.parametrize("rhythm", ["af", "sinus"])
def test_a_useless_second_lead_changes_no_answer(rhythm, fault):
    (lead,) = simulate_ecg(rhythm, 30).recording().leads
    samples = {
        "flat": np.zeros_like(lead.samples),
        "missing": np.full_like(lead.samples, np.nan),
        "short": lead.samples[:500],
        "noise": np.random.default_rng(0).standard_normal(len(lead.samples), np.float32),
    }[fault]
    recording = Recording(leads=(lead, replace(lead, name="V1", samples=samples)))
    detection = detect(recording, beats_of(Recording(leads=(lead,))))
    assert total_s(detection.episodes) == pytest.approx(30 if rhythm == "af" else 0)


@pytest.mark.parametrize("duration_s", [10, 30, 300])
def test_noise_that_a_beat_finder_took_for_beats_is_unanalysable(duration_s):
    rng = np.random.default_rng(0)
    noise = band_pass(rng.standard_normal(250 * duration_s, np.float32), 250, 1, 15)
    times_s = np.cumsum(rng.uniform(0.35, 1, 3 * duration_s))
    beats = Beats.from_times(times_s[times_s < duration_s], duration_s=duration_s, lead="I")
    detection = detect(ecg(noise), beats)
    assert not detection.episodes and total_s(detection.unanalysable) > 0.85 * duration_s


@pytest.mark.parametrize("rhythm", ["af", "sinus"])
def test_sign_gain_offset_and_sampling_rate_do_not_matter(rhythm):
    samples = simulate_ecg(rhythm, 30, fs_hz=1000).samples
    evidence = detect(ecg(samples, 1000)).evidence
    for changed in (-samples, 1e-6 * samples, 2000 * samples + 1024):
        assert detect(ecg(changed, 1000)).evidence == pytest.approx(evidence, abs=0.05)
    for fs_hz in (100, 128, 256.7, 512):
        assert detect(ecg(resample(samples, 1000, fs_hz), fs_hz)).evidence == pytest.approx(evidence, abs=0.8)


def test_a_long_ecg_is_read_again_only_where_af_is_possible():
    class Watched:
        def __init__(self, samples):
            self.samples, self.reads = samples, []

        def __len__(self):
            return len(self.samples)

        def __getitem__(self, part):
            self.reads.append(len(self.samples[part]) / 250)
            return self.samples[part]

    parts = (("sinus", 900), ("af", 400), ("sinus", 900))
    samples = np.concatenate([simulate_ecg(*part).samples for part in parts])
    samples[1000 * 250 : 1010 * 250] = np.nan
    recording, watched = ecg(samples), Watched(samples)
    beats = beats_of(recording)
    detection = detect(Recording(leads=(replace(recording.leads[0], samples=watched),)), beats)
    assert sum(watched.reads) < 600 and max(watched.reads) < 350
    assert (detection.episodes[0].start_s, detection.episodes[-1].end_s) == pytest.approx((900, 1300), abs=8)
    (episode,) = judge(DETECTOR, Case(recording=recording, patient_id="")).episodes
    assert episode.duration_s == pytest.approx(400, abs=15)


def test_real_ecgs_that_it_never_saw(data):
    outcomes = [judge(DETECTOR, case) for case in database_cases(data, "ptbxl", limit=200)]
    confusion = strip_confusion(outcomes)
    assert confusion.sensitivity > 0.75 and confusion.specificity > 0.97


def test_serving_imports_neither_tensorflow_nor_scipy_signal():
    script = """
import sys
from auricle.core.plugin_host.registry import Registry
from auricle.api import Beats
from auricle.evaluation.simulated_ecg import simulate_ecg
strip = simulate_ecg("af")
beats = Beats.from_times(strip.beat_times_s, lead="I")
detector = Registry.installed().get("rhythm-net")
detection = detector.call("detect", recording=strip.recording(), beats=beats, patient=None)
print(len(detection.episodes), {"tensorflow", "keras", "scipy.signal"} & set(sys.modules))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert (result.stdout, result.stderr) == ("1 set()\n", "")
