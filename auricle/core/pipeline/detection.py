"""Block 2: run the AF detector, count its episodes, and turn its evidence into a probability."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from auricle.config.policy import Policy, Thresholds
from auricle.core.model.analysis import AfResult, Analysis
from auricle.core.model.beats import Beats
from auricle.core.model.calibration import Calibration
from auricle.core.model.events import Event
from auricle.core.model.probability import Prior
from auricle.core.model.recording import Patient
from auricle.core.model.results import Detection
from auricle.core.pipeline import bayes
from auricle.core.pipeline.annotation import as_reported, outside_ventricular_rhythms
from auricle.core.pipeline.episodes import Episodes, count_episodes, episode_confidences
from auricle.core.pipeline.lead_takeover import patched
from auricle.core.pipeline.steps import Steps
from auricle.core.plugin_host.registry import Plugin

# Fewer intervals cannot show whether a rhythm is regular.
MIN_INTERVALS = 5


def detect(analysis: Analysis, found: Beats, steps: Steps, policy: Policy, prior: Prior) -> Analysis:
    """Set the status, and the beats as they are reported."""
    thresholds, events = policy.thresholds, analysis.events
    beats = outside_ventricular_rhythms(found, events)
    # Each set of beats of two weeks takes 25 MB, so few are kept at a time.
    if reason := _too_little(beats, as_reported(found, events), thresholds):
        return replace(analysis, beats=as_reported(found, events), reason=reason)
    detection = steps.run("detector", policy.detector, beats, partial(_call, steps, beats, events))
    if detection is None:
        return stopped(replace(analysis, beats=as_reported(found, events)), steps)

    given_s, beats = beats.times_s, beats.without(detection.unanalysable)
    reported = as_reported(found, events, detection.unanalysable)
    analysis = replace(analysis, beats=reported)
    if reason := _too_little(beats, reported, thresholds):
        return replace(analysis, reason=reason)

    episodes = count_episodes(detection, beats, thresholds.min_episode_s)
    share = beats.analysable_s / beats.duration_s
    if not episodes.counted and share < thresholds.min_analysable_share:
        noisy = reported.analysable_s / beats.duration_s < thresholds.min_analysable_share
        state = "was analysable" if noisy else "was clear of pauses, ventricular rhythms and noise"
        return replace(analysis, reason=f"no AF was seen, but only {share:.1%} of the recording {state}")
    calibration = steps.registry.get(policy.detector).calibration
    log_ratios = calibration and _log_ratios(calibration, policy, detection, episodes, beats, steps.patient)
    result = AfResult(
        plugin=policy.detector,
        episodes=episodes.counted,
        burden=min(episodes.af_s / reported.analysable_s, 1.0),
        prior=prior,
        posterior=bayes.posterior(prior.probability, log_ratios, policy.bayes_method) if log_ratios else None,
        evidence=episodes.evidence,
        windows=detection.windows,
        brief_runs=episodes.brief,
        findings=detection.findings,
        confidences=episode_confidences(episodes.counted, detection, given_s),
    )
    return replace(analysis, status="af" if episodes.counted else "no-af", detection=result)


def _call(steps: Steps, beats: Beats, events: tuple[Event, ...], plugin: Plugin) -> Any:
    recording = patched(steps.recording, beats)
    return plugin.call("detect", recording=recording, beats=beats, events=events, patient=steps.patient)


def stopped(analysis: Analysis, steps: Steps) -> Analysis:
    """End with the last step's reason. Neither a refusal nor a fault is ever "no AF"."""
    step = steps.done[-1]
    if step.outcome == "failed":
        return replace(analysis, status="error", reason=step.reason)
    return replace(analysis, reason=f"{step.plugin}: {step.reason}")


def _too_little(beats: Beats, reported: Beats, thresholds: Thresholds) -> str | None:
    if beats.analysable_s < thresholds.min_analysable_s:
        if reported.analysable_s > beats.analysable_s + 1e-6:
            cause = "pauses or ventricular rhythms leave too little in which to look for AF"
        elif beats.lead:
            cause = "the signal is flat, missing, too noisy or not an ECG"
        else:
            cause = "beats are missing"
        return f"{cause}: {beats.analysable_s:.1f} s of {beats.duration_s:.1f} s can be analysed"
    if (intervals := int(np.isfinite(beats.rr_ms).sum())) < MIN_INTERVALS:
        return f"too few beats: {intervals} usable intervals, and at least {MIN_INTERVALS} are needed"
    return None


def _log_ratios(
    calibration: Calibration,
    policy: Policy,
    detection: Detection,
    episodes: Episodes,
    beats: Beats,
    patient: Patient,
) -> tuple[float, ...] | None:
    if policy.bayes_method == "recording":
        whole = (beats.analysable_s, episodes.evidence)
        return bayes.measured_log_ratios(
            calibration, whole, detection.part_evidence, beats.lead is not None, patient.age_years
        )
    sensitivity, specificity = calibration.window_sensitivity, calibration.window_specificity
    if detection.windows is None or sensitivity is None or specificity is None:
        return None
    return (bayes.independent_windows(*detection.windows, sensitivity, specificity),)
