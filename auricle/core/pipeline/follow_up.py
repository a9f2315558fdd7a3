"""What follows detection: HRV, the regression, the forecast and the screens. None changes the status."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from auricle.config.policy import Policy
from auricle.core.model.analysis import AfResult, Analysis, ForecastResult, HrvResult, RegressionResult
from auricle.core.model.beats import Beats
from auricle.core.model.plugin_info import Kind
from auricle.core.model.results import Declined
from auricle.core.pipeline import bayes
from auricle.core.pipeline.annotation import explained, outside_ventricular_rhythms
from auricle.core.pipeline.lead_takeover import patched
from auricle.core.pipeline.steps import Steps
from auricle.core.plugin_host.hooks import HOOKS_OF_KIND, Indices
from auricle.core.plugin_host.registry import Plugin

ADULT_YEARS = 18


def follow_up(analysis: Analysis, steps: Steps, policy: Policy) -> Analysis:
    beats, detection = analysis.beats, analysis.detection
    if beats is None or detection is None:
        slots: list[tuple[Kind, str | None]] = [("hrv", policy.hrv), ("regression", policy.regression)]
        slots += [("forecaster", policy.forecaster), *(("screen", name) for name in policy.screens)]
        for kind, name in slots:
            if name:
                steps.skip(kind, name, "the rhythm could not be established")
        return analysis

    beats = outside_ventricular_rhythms(beats.without(beats.breaks), analysis.events)
    not_sinus = explained(analysis.events, "flutter", "av-block", "paced")
    sinus = beats.without([*detection.episodes, *detection.brief_runs, *not_sinus])
    hrv = _hrv(steps, policy.hrv, beats, sinus, detection) if policy.hrv else None
    indices = (hrv.sinus if hrv else None) or {}
    regression = _regression(steps, policy.regression, sinus, indices) if policy.regression else None
    why_not = _why_no_forecast(analysis)
    forecast = _forecast(steps, policy.forecaster, sinus, detection, why_not) if policy.forecaster else None
    # A screen reads the shape of one lead, for which another cannot stand in.
    borrowed = [span for _, span in beats.borrowed]
    beats, sinus = beats.without(borrowed), sinus.without(borrowed)
    screens = {
        name: _run(steps, "screen", name, beats, recording=steps.recording, sinus=sinus, hrv=indices)
        for name in policy.screens
    }
    screens = {name: screening for name, screening in screens.items() if screening}
    return replace(analysis, hrv=hrv, regression=regression, forecast=forecast, screens=screens)


def _run(steps: Steps, kind: Kind, name: str, beats: Beats, **arguments: Any) -> Any:
    (hook,) = HOOKS_OF_KIND[kind]
    return steps.run(
        kind, name, beats, lambda plugin: plugin.call(hook, beats=beats, patient=steps.patient, **arguments)
    )


def _hrv(steps: Steps, name: str, beats: Beats, sinus: Beats, detection: AfResult) -> HrvResult | None:
    def parts() -> Iterator[tuple[str, Beats]]:
        yield "sinus", sinus
        yield "af", beats.within(detection.episodes)

    def measure(plugin: Plugin) -> HrvResult | Declined:
        answers = {
            rhythm: plugin.call("measure_hrv", beats=part, rhythm=rhythm)
            for rhythm, part in parts()
            if part.runs()
        }
        results = {rhythm: answer for rhythm, answer in answers.items() if not isinstance(answer, Declined)}
        if not results:
            return next(iter(answers.values()), Declined("neither rhythm has two beats in a row"))
        return HrvResult(plugin=name, sinus=results.get("sinus"), af=results.get("af"))

    result: HrvResult | None = steps.run("hrv", name, beats, measure)
    return result


def _regression(steps: Steps, name: str, sinus: Beats, indices: Indices) -> RegressionResult | None:
    if not indices:
        steps.skip("regression", name, "there is no HRV of sinus rhythm to start from")
        return None
    findings = _run(steps, "regression", name, sinus, hrv=indices)
    return RegressionResult(plugin=name, findings=findings) if findings else None


def _why_no_forecast(analysis: Analysis) -> str | None:
    if analysis.status == "af":
        return "AF was found, so there is nothing to forecast"
    if analysis.urgency == "critical":
        return "a critical event comes first"
    if analysis.chart and analysis.chart.known_af:
        return "AF is already known, so there is nothing to forecast"
    age = analysis.patient.age_years
    return "it is for adults only" if age is not None and age < ADULT_YEARS else None


def _forecast(
    steps: Steps, name: str, sinus: Beats, detection: AfResult, why_not: str | None
) -> ForecastResult | None:
    if why_not:
        steps.skip("forecaster", name, why_not)
        return None
    forecast = _run(steps, "forecaster", name, sinus, recording=patched(steps.recording, sinus))
    if forecast is None:
        return None
    calibration = steps.registry.get(name).calibration
    log_ratios = calibration and calibration.log_ratios(
        forecast.score, max(sinus.analysable_s, 1), bool(sinus.lead)
    )
    return ForecastResult(
        plugin=name,
        score=forecast.score,
        prior=detection.prior,
        posterior=bayes.posterior(detection.prior.probability, log_ratios) if log_ratios else None,
        attention=forecast.attention,
        caveat=forecast.caveat,
        findings=forecast.findings,
    )
