"""Analyses made by hand around simulated rhythms, so that pages are tested apart from any model."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from auricle.core.model.advice import Advice, Score, ScoreItem
from auricle.core.model.analysis import AfResult, Analysis, ForecastResult, HrvResult, Step
from auricle.core.model.beats import Beats
from auricle.core.model.chart import Chart, ChartEntry, ChartFact
from auricle.core.model.events import Event
from auricle.core.model.recording import Lead, Patient, Recording
from auricle.core.model.results import Attention, Finding, Screening
from auricle.core.model.signature import Signature
from auricle.core.model.spans import Span, covers, total_s
from auricle.core.pipeline import bayes
from auricle.core.review.edits import Edit
from auricle.core.review.overlay import overlay, signed
from auricle.evaluation.simulation.ecg import simulate_ecg
from auricle.reports.content.hrv_names import INDICES

PRIOR = bayes.Prior(probability=0.051, basis="age 70-79, female", table="epocha", source="A survey")
CHECKED = Step(kind="annotator", plugin="rate", outcome="result", title="Pauses and rates", version="1")


def analysis_of(beats, episodes=(), ratio=None, **changes):
    ratio = ratio or (90 if episodes else 0.02)
    analysis = Analysis(
        source="simulated",
        status="af" if episodes else "no-af",
        patient=Patient(age_years=72, sex="female"),
        started_at=datetime(2025, 3, 4, 9, 30, tzinfo=UTC),
        duration_s=beats.duration_s,
        has_waveform=beats.lead is not None,
        beats=beats,
        detection=AfResult(
            plugin="rhythm-net",
            episodes=tuple(episodes),
            burden=total_s(episodes) / beats.duration_s,
            prior=PRIOR,
            posterior=bayes.posterior(PRIOR.probability, tuple(np.log([ratio, ratio / 2, ratio * 3]))),
        ),
        hrv=HrvResult(plugin="hrv", sinus=dict.fromkeys(INDICES, 42.0), af=None),
        steps=(
            Step(kind="detector", plugin="rhythm-net", outcome="result", version="1", model_sha256="ab" * 32),
        ),
    )
    return replace(analysis, **changes)


def strip(rhythm="af", duration_s=20, **changes):
    """An analysis and its recording."""
    ecg = simulate_ecg(rhythm, duration_s)
    lead = Lead(name="II", fs_hz=ecg.fs_hz, samples=ecg.samples, in_millivolts=True)
    beats = Beats.from_times(ecg.beat_times_s, duration_s=lead.duration_s, lead="II")
    episodes = [Span(0, duration_s)] if rhythm == "af" else []
    return analysis_of(beats, episodes, **changes), Recording(leads=(lead,))


def holter(hours=24, episodes=30, **changes):
    """Beat times only, with episodes of many lengths and a gap."""
    random, duration_s = np.random.default_rng(1), hours * 3600
    starts = np.linspace(0.05, 0.9, episodes) * duration_s
    spans = [Span(s, s + random.uniform(0.001, 0.02) * duration_s) for s in starts]
    times_s = np.cumsum(
        0.85 + 0.15 * np.sin(np.arange(hours * 4000) / 9000) + random.normal(0, 0.03, hours * 4000)
    )
    irregular = np.cumsum(0.3 + random.gamma(4, 0.08, hours * 6000))
    times_s = np.concatenate([times_s[~covers(spans, times_s)], irregular[covers(spans, irregular)]])
    gap = Span(0.01 * duration_s, 0.03 * duration_s)
    beats = Beats.from_times(times_s[times_s < duration_s], duration_s=duration_s, unanalysable=[gap])
    return analysis_of(beats, spans, **changes)


def with_forecast(analysis, ratio=8):
    rr_ms = np.nan_to_num(analysis.beats.rr_ms[:64], nan=800)
    forecast = ForecastResult(
        plugin="forecaster",
        score=0.81,
        prior=PRIOR,
        posterior=bayes.posterior(PRIOR.probability, (np.log(ratio),)),
        attention=Attention(start_s=0, rr_ms=rr_ms, weights=np.sin(np.linspace(0, 3, len(rr_ms))) ** 4),
    )
    return replace(analysis, forecast=forecast)


def with_screen(analysis, plugin="third-party", name="width", value=3.5):
    finding = Finding(name=name, label=name.capitalize(), value=value, unit="ms")
    screening = Screening(score=0.4, positive=None, summary="a screen's summary", findings=(finding,))
    step = Step(kind="screen", plugin=plugin, outcome="result", title="A screen", version="2")
    return replace(analysis, screens={plugin: screening}, steps=(*analysis.steps, step))


def event(kind="pause", urgency="critical", start_s=5.0, length_s=7.2, **fields):
    return Event(kind=kind, start_s=start_s, end_s=start_s + length_s, urgency=urgency, **fields)


def with_events(analysis, *events, annotators=(CHECKED,)):
    """As annotators left it. The analyses above were checked for AF only."""
    return replace(analysis, events=events, steps=(*annotators, *analysis.steps))


def with_chart(analysis, known_af=False, unknown_diabetes=False):
    """Hypertension, no anticoagulant, and what an adviser might make of them."""
    pressure = ChartEntry(reference="Condition/12", label="Essential <b>hypertension</b>", date="2019-04-02")
    stray = ChartEntry(reference="Condition (entry 3)", label="A local code")
    diagnosed = ChartFact(
        present=known_af, entries=(ChartEntry(reference="Condition/9", label="AF"),) * known_af
    )
    absent = dict.fromkeys(["flutter", "anticoagulant"], ChartFact(present=False))
    chart = Chart(
        patient="Patient/7", facts={"af": diagnosed, **absent}, unrecognised=(stray,), unrecognised_count=1
    )
    diabetes = (
        {"value": None, "why_unknown": "it is provisional", "entries": (stray,)}
        if unknown_diabetes
        else {"value": "no", "points": 0}
    )
    items = (
        ScoreItem(name="hypertension", label="Hypertension", value="yes", points=1, entries=(pressure,)),
        ScoreItem(name="diabetes", label="Diabetes", **diabetes),
    )
    score = Score(
        name="cha2ds2-vasc",
        title="CHA2DS2-VASc",
        value=1,
        at_most=2 if unknown_diabetes else None,
        items=items,
        source="A guideline",
    )
    unused = Score(
        name="charge-af", title="CHARGE-AF", value=None, unit="probability", source="A paper", applies=False
    )
    advice = Advice(
        code="consider-anticoagulation",
        summary="If confirmed, consider anticoagulation.",
        source="A guideline",
        entries=(pressure,),
    )
    return replace(analysis, chart=chart, scores=(score, unused), advice=(advice,))


def as_signed(analysis, *edits, **signature):
    """Each edit is a dict of an Edit's fields."""
    stated = {"clinician": "Dr Placeholder", "at": datetime(2025, 3, 5, 8, tzinfo=UTC)}
    stated["verdict"] = "corrected" if edits else "confirmed"
    return signed(
        overlay(analysis, [Edit(**each) for each in edits]).analysis, Signature(**stated | signature)
    )
