"""The public JSON form of an analysis. Keys may be added, and never changed or removed."""

import json
from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC
from typing import Any

from auricle.core.model.advice import Score
from auricle.core.model.analysis import AfResult, Analysis, ForecastResult
from auricle.core.model.beat_summary import Rates
from auricle.core.model.beats import Beats
from auricle.core.model.chart import Chart
from auricle.core.model.results import Finding
from auricle.core.model.signature import Signature
from auricle.core.model.spans import Span
from auricle.reports.content import wording
from auricle.reports.content.event_sections import has_beat_summary
from auricle.reports.content.wording.events import check_failed, was_checked


def render_json(analysis: Analysis) -> str:
    """One line."""
    return json.dumps(to_document(analysis), allow_nan=False)


def to_document(analysis: Analysis) -> dict[str, Any]:
    beats, detection, hrv = analysis.beats, analysis.detection, analysis.hrv
    regression, forecast = analysis.regression, analysis.forecast
    patient = analysis.patient
    return {
        "source": analysis.source,
        "urgency": analysis.urgency,
        "status": analysis.status,
        "reason": analysis.reason,
        "warnings": wording.warnings(analysis),
        "notes": list(analysis.notes),
        "category": analysis.category,
        "conclusion": wording.conclusion(analysis),
        "format": analysis.format or None,
        "started_at": analysis.started_at.isoformat() if analysis.started_at else None,
        "patient": asdict(patient),
        "quality": None
        if analysis.duration_s is None
        else {
            "duration_s": analysis.duration_s,
            "analysable_s": 0.0 if beats is None else beats.analysable_s,
            "unanalysable": _spans([Span(0, analysis.duration_s)] if beats is None else beats.unanalysable),
        },
        "beats": None if beats is None else _beats(analysis, beats),
        "events": _events(analysis),
        "annotators": {
            name: {"findings": _findings(found)} for name, found in analysis.annotator_findings.items()
        },
        "detection": detection
        and {
            "plugin": detection.plugin,
            "episodes": [
                _spans([span])[0] | {"confidence": detection.confidence_of(span)}
                for span in detection.episodes
            ],
            "brief_runs": _spans(detection.brief_runs),
            "burden": detection.burden,
            "mean_rate_bpm": analysis.af_rates and analysis.af_rates.mean_bpm,
            **_extremes(analysis.af_rates),
            **_bayes(detection),
            "findings": _findings(detection.findings),
        },
        "hrv": hrv and asdict(hrv),
        "regression": regression
        and {"plugin": regression.plugin, "findings": _findings(regression.findings)},
        "forecast": forecast
        and {
            "plugin": forecast.plugin,
            "score": forecast.score,
            **_bayes(forecast),
            "caveat": forecast.caveat,
            "attention": forecast.attention and asdict(forecast.attention),
            "findings": _findings(forecast.findings),
        },
        "screens": _screens(analysis),
        "chart": _chart(analysis.chart),
        "scores": {score.name: _score(score) for score in analysis.scores},
        "advice": [asdict(advice) for advice in analysis.advice],
        "plugins": [asdict(step) for step in analysis.steps],
        "signature": _signature(analysis.signature),
        "automated": analysis.original and _automated(analysis.original),
    }


def _signature(signature: Signature | None) -> dict[str, Any] | None:
    if signature is None:
        return None
    named = ("clinician", "verdict", "conclusion", "note", "urgency", "reason", "version")
    at = signature.at.replace(tzinfo=signature.at.tzinfo or UTC)
    return {name: getattr(signature, name) for name in named} | {"at": at.isoformat()}


def _automated(machine: Analysis) -> dict[str, Any]:
    """The machine's result, beneath a reader's."""
    return {
        "urgency": machine.urgency,
        "status": machine.status,
        "category": machine.category,
        "probability": machine.detection and machine.detection.probability,
    }


def _beats(analysis: Analysis, beats: Beats) -> dict[str, Any]:
    trusted = has_beat_summary(analysis)
    ectopy = {
        "ventricular": analysis.ventricular_ectopy if trusted else None,
        "supraventricular": analysis.supraventricular_ectopy if trusted else None,
    }
    return {
        "count": len(beats),
        "mean_rate_bpm": beats.mean_rate_bpm,
        "lead": beats.lead,
        **_extremes(analysis.rates if trusted else None),
        **{origin: found and found.count for origin, found in ectopy.items()},
        "ectopy": {origin: found and asdict(found) for origin, found in ectopy.items()},
        "borrowed": [{"lead": name, **_spans([span])[0]} for name, span in beats.borrowed],
    }


def _extremes(rates: Rates | None) -> dict[str, Any]:
    return {
        "min_rate_bpm": rates and rates.min_bpm,
        "min_rate_at_s": rates and round(rates.min_at_s, 3),
        "max_rate_bpm": rates and rates.max_bpm,
        "max_rate_at_s": rates and round(rates.max_at_s, 3),
    }


def _events(analysis: Analysis) -> list[dict[str, Any]] | None:
    """Null, since an empty list would say that there were none, unless the annotators looked."""
    if not analysis.events and (
        analysis.urgency is None or check_failed(analysis) or not was_checked(analysis)
    ):
        return None
    return [asdict(event) | _spans([event.span])[0] for event in analysis.events]


def _chart(chart: Chart | None) -> dict[str, Any]:
    """The same keys with or without a chart."""
    return {
        "known_af": chart and chart.known_af,
        "anticoagulated": chart and chart.anticoagulated,
        "patient": chart and chart.patient,
        "read_on": chart and chart.read_on,
        "facts": chart and {name: asdict(fact) for name, fact in chart.facts.items()},
        "unrecognised_count": chart and chart.unrecognised_count,
        "unrecognised": chart and [asdict(entry) for entry in chart.unrecognised],
        "other_count": chart and chart.other_count,
        "problems": chart and list(chart.problems),
    }


def _score(score: Score) -> dict[str, Any]:
    return asdict(score) | {"unknown": list(score.unknown)}


def _bayes(result: AfResult | ForecastResult) -> dict[str, Any]:
    posterior = result.posterior
    return {
        "prior": result.prior.probability,
        "prior_basis": result.prior.basis,
        "prior_source": result.prior.source,
        "method": posterior and posterior.method,
        "likelihood_ratio": posterior and posterior.likelihood_ratio,
        "likelihood_ratio_interval": posterior and posterior.ratio_interval,
        "probability": posterior and posterior.probability,
        "interval": posterior and posterior.interval,
    }


def _screens(analysis: Analysis) -> dict[str, Any]:
    """Every screen asked for, with the same keys whether it gave a result or a reason."""
    screens = {}
    for step in analysis.steps:
        if step.kind == "screen":
            result = analysis.screens.get(step.plugin)
            screens[step.plugin] = {
                **{key: getattr(result, key, None) for key in ("score", "positive", "summary", "caveat")},
                "findings": _findings(result.findings if result else ()),
                "reason": step.reason,
                "experimental": True,
            }
    return screens


def _spans(spans: Iterable[Span]) -> list[dict[str, float]]:
    return [{"start_s": round(span.start_s, 3), "end_s": round(span.end_s, 3)} for span in spans]


def _findings(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    return [asdict(finding) for finding in findings]
