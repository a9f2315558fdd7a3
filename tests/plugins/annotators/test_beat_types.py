"""What the beat typer does with hard inputs. Its accuracy is measured by `auricle evaluate beat-types`."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import auricle
from auricle.api import Beats, Declined, Lead, Model, Recording
from auricle.api.spans import covers
from auricle.evaluation.datasets.databases import records
from auricle.evaluation.datasets.screen_examples import found_beats
from auricle.evaluation.protocols.beat_types import aami, confusion, paired
from auricle.evaluation.simulation.ecg import coloured_noise, simulate_ecg
from auricle.plugins.annotators import beat_types
from auricle.plugins.annotators.beat_types import classifier
from auricle.plugins.annotators.beat_types.decision import decided
from auricle.testing import check_plugin

MODEL = Model.load(beat_types.describe().model_dir)


def typed(recording, beats=None):
    beats = found_beats(recording) if beats is None else beats
    return replace(beats, types=beat_types.annotate(recording, beats, MODEL).beat_types)


def changed(recording, change):
    return replace(
        recording, leads=tuple(replace(lead, samples=change(lead.window())) for lead in recording.leads)
    )


def holter(data, name, start_s, end_s):
    """A stretch of a MITDB record outside DS2, with its reference beats and their types."""
    record = next(record for record in records(data, "mitdb") if record.name == name)
    recording, reference = record.read(), record.reference()
    leads = tuple(replace(lead, samples=lead.window(start_s, end_s)) for lead in recording.leads)
    inside = (reference.beats.times_s > start_s) & (reference.beats.times_s < end_s)
    return (
        Recording(leads=leads),
        reference.beats.times_s[inside] - start_s,
        aami(reference.beat_types[inside]),
    )


def agreement(some, others):
    return np.mean(some.type_codes == others.type_codes)


@pytest.fixture(scope="module")
def ectopic():
    return simulate_ecg(duration_s=120, ectopic_share=0.1, seed=1)


def test_conforms():
    check_plugin(beat_types)


def test_ventricular_beats_reach_the_result(ectopic):
    beats = auricle.analyze(ectopic.recording(), plugins=["beat-types"]).beats
    # The simulator draws everything else after choosing the beats, so only the ectopic ones move.
    early = ectopic.beat_times_s != simulate_ecg(duration_s=120, seed=1).beat_times_s
    assert early.sum() > 8
    assert beats.types == "".join(np.where(early, "V", "N"))


def test_an_early_narrow_beat_is_supraventricular():
    beats = typed(simulate_ecg(rr_ms=[850] * 20 + [520, 1000] + [850] * 20).recording())
    assert beats.types == "N" * 21 + "S" + "N" * 21


@pytest.mark.parametrize("options", [{"rhythm": "af"}, {"paced": True}, {"rate_bpm": 150}, {"rate_bpm": 35}])
def test_no_ectopy_in(options):
    beats = typed(simulate_ecg(duration_s=90, **options).recording())
    assert beats.of_type("N").mean() > 0.97
    assert "V" not in beats.types


def test_intervals_are_declined_with_the_reason():
    times_s = np.arange(100) * 0.8
    answer = beat_types.annotate(Recording(beat_times_s=times_s), Beats.from_times(times_s), MODEL)
    assert isinstance(answer, Declined)
    assert "timing alone" in answer.reason


@pytest.mark.parametrize("count", [0, 1, 2])
def test_too_few_beats_to_compare_are_unclassified(ectopic, count):
    beats = Beats.from_times(ectopic.beat_times_s[:count], duration_s=120)
    assert typed(ectopic.recording(), beats).types == "Q" * count


@pytest.mark.parametrize("value", [0.0, 5.0, np.nan, np.inf])
def test_beats_without_a_signal_are_unclassified(ectopic, value):
    blank = changed(ectopic.recording(), lambda samples: np.full_like(samples, value))
    assert set(typed(blank, found_beats(ectopic.recording())).types) == {"Q"}


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (1e6, 0), (200, 1024)])
def test_gain_sign_and_offset_change_nothing(ectopic, gain, offset):
    before = typed(ectopic.recording())
    assert typed(changed(ectopic.recording(), lambda x: gain * x + offset), before).types == before.types


@pytest.mark.parametrize("fs_hz", [50, 128, 257.3, 1000])
def test_any_sampling_rate(ectopic, fs_hz):
    other = simulate_ecg(duration_s=120, ectopic_share=0.1, seed=1, fs_hz=fs_hz)
    assert typed(other.recording()).types == typed(ectopic.recording()).types


@pytest.mark.parametrize("fault", ["missing", "flat", "noise", "ends early"])
def test_a_good_lead_outweighs_a_failed_one(ectopic, fault):
    samples, half = ectopic.samples.copy(), len(ectopic.samples) // 2
    noise = coloured_noise(half, ectopic.fs_hz, 1, 10, np.random.default_rng(0))
    samples[half:] = {"missing": np.nan, "noise": noise}.get(fault, 0)
    failed = Lead(
        name="II", fs_hz=ectopic.fs_hz, samples=samples[:half] if fault == "ends early" else samples
    )
    alone = typed(ectopic.recording())
    assert typed(Recording(leads=(failed, *ectopic.recording().leads)), alone).types == alone.types


@pytest.mark.parametrize("seed", range(4))
def test_a_burst_of_artefact_is_no_run(seed):
    ecg, rng = simulate_ecg(duration_s=60, seed=seed), np.random.default_rng(seed)
    ecg.samples[5000:7000] += coloured_noise(2000, ecg.fs_hz, 2, 8, rng)
    peaks_s = 20 + np.cumsum(rng.uniform(0.3, 0.5, 19))
    outside_s = ecg.beat_times_s[np.abs(ecg.beat_times_s - 24) > 4.2]
    assert "VVV" not in typed(ecg.recording(), Beats.from_times([*outside_s, *peaks_s])).types


def test_chunks_do_not_show(monkeypatch):
    recording = simulate_ecg(duration_s=600, ectopic_share=0.1).recording()
    whole = typed(recording)
    monkeypatch.setattr(classifier, "_CHUNK_S", 70)
    assert agreement(typed(recording, whole), whole) > 0.995


def test_memory_does_not_grow_with_the_waveform(monkeypatch):
    monkeypatch.setattr("auricle.signal.parallel._MOST_THREADS", 1)  # each thread holds a chunk of its own

    ecg = simulate_ecg(duration_s=1200, fs_hz=125)

    def peak_bytes(repeats):
        recording = changed(ecg.recording(), lambda samples: np.tile(samples, repeats))
        beats = Beats.from_times((ecg.beat_times_s + 1200 * np.arange(repeats)[:, None]).ravel())
        tracemalloc.start()
        try:
            typed(recording, beats)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(12) < 1.5 * peak_bytes(2)


@pytest.mark.parametrize(
    ("ventricular", "interval_s", "expected"),
    [
        ([0, 0.9, 0.9, 0.3, 0.9, 0.9, 0], 0.4, "NVVVVVN"),
        ([0, 0.55, 0.6, 0.55, 0], 0.4, "NQQQN"),
        ([0, 0.55, 0.6, 0, 0], 0.4, "NVVNN"),
        ([0.9] * 12, 0.4, "V" * 12),
        ([0.9] * 12, 0.55, "Q" * 12),
        ([0.9] * 12, [0.55] * 6 + [0.3] * 4 + [0.55] * 2, "QQQQQQVVVVQQ"),
        ([0.9] * 12, [0.3, 0.5, 0.42] * 4, "Q" * 12),
    ],
)
def test_a_run_is_judged_as_a_whole(ventricular, interval_s, expected):
    chances = np.outer(ventricular, [-1, 0, 1, 0, 0]) + np.eye(5)[0]
    assert "".join(decided(chances, np.cumsum(np.broadcast_to(interval_s, len(chances))))) == expected


@pytest.mark.parametrize(("name", "start_s", "kind"), [("119", 0, "V"), ("208", 0, "V"), ("220", 420, "S")])
def test_real_ectopy(data, name, start_s, kind):
    recording, times_s, types = holter(data, name, start_s, start_s + 300)
    score = confusion(paired(times_s, types, typed(recording)), kind)
    assert score.tp > 10
    assert score.f1 > 0.85


@pytest.mark.parametrize("name", ["109", "118", "107"])
def test_bundle_branch_block_and_pacing_are_no_run_even_in_ten_seconds(data, name):
    beats = typed(holter(data, name, 60, 70)[0])
    assert beats.of_type("N").mean() > 0.8


def test_real_tachycardia_is_ventricular_throughout(data):
    record = next(record for record in records(data, "mitdb") if record.name == "223")
    beats, longest = (
        typed(record.read()),
        max(record.reference().rhythms["VT"], key=lambda run: run.duration_s),
    )
    assert longest.duration_s > 30
    assert beats.of_type("V")[covers([longest], beats.times_s)].mean() > 0.97
