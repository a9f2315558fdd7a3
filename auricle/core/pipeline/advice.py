"""Analysis and Chart -> scores and advice. It needs no signal, so it can be run again on a stored analysis."""

from dataclasses import replace
from functools import partial

import numpy as np

from auricle.config.policy import Policy
from auricle.core.model.advice import Advice, EcgResult, Guidance, Score
from auricle.core.model.analysis import Analysis, Step
from auricle.core.model.chart import Chart
from auricle.core.model.events import URGENCIES
from auricle.core.model.recording import Patient, Recording
from auricle.core.pipeline.steps import Steps
from auricle.core.plugin_host.registry import Plugin, Registry


def advise(analysis: Analysis, chart: Chart | None, policy: Policy, registry: Registry) -> Analysis:
    """The analysis with this chart, and with what the policy's advisers make of the two."""
    guidance, done = consult(ecg_result(analysis), chart, analysis.patient, policy, registry)
    steps = (*(step for step in analysis.steps if step.kind != "adviser"), *done)
    return replace(analysis, chart=chart, scores=guidance.scores, advice=guidance.advice, steps=steps)


def consult(
    ecg: EcgResult, chart: Chart | None, patient: Patient, policy: Policy, registry: Registry
) -> tuple[Guidance, list[Step]]:
    """What all the advisers say, with the most urgent advice first, and what became of each."""
    call = partial(Plugin.call, hook="advise", ecg=ecg, chart=chart, patient=patient, rules=policy.chart)
    # Advisers are given no signal.
    steps = Steps(registry.configured(policy), Recording(beat_times_s=np.empty(0)), patient)
    scores: dict[str, Score] = {}
    advice: dict[str, Advice] = {}
    for name in policy.advisers:
        guidance = steps.run("adviser", name, None, call) or Guidance()
        # The first to give a name keeps it, so that no plugin can replace another's advice.
        for score in guidance.scores:
            scores.setdefault(score.name, score)
        for item in guidance.advice:
            advice.setdefault(item.code, item)
    ordered = sorted(advice.values(), key=lambda item: URGENCIES.index(item.urgency))
    return Guidance(scores=tuple(scores.values()), advice=tuple(ordered)), steps.done


def ecg_result(analysis: Analysis) -> EcgResult:
    """What advisers may rely on. Nothing follows from a result that a clinician has cancelled."""
    if analysis.signature and not analysis.is_final:
        return EcgResult(has_waveform=analysis.has_waveform, duration_s=analysis.duration_s)
    return EcgResult(
        af={"af": True, "no-af": False}.get(analysis.status),
        has_waveform=analysis.has_waveform,
        af_rate_bpm=analysis.af_rates.mean_bpm if analysis.af_rates else None,
        events=analysis.events,
        forecast_raised=analysis.category == "monitor",
        duration_s=analysis.duration_s,
        signed=analysis.is_final,
    )
