"""The pipeline's result, from which every report is made. It is stored: only add fields, with defaults."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Literal

from auricle.config.event_thresholds import EventThresholds
from auricle.config.policy import Thresholds
from auricle.core.model.advice import Advice, Score
from auricle.core.model.beat_summary import Ectopy, Rates, ectopy_of, rates_of
from auricle.core.model.beats import Beats
from auricle.core.model.chart import Chart
from auricle.core.model.events import Event, Urgency, highest
from auricle.core.model.plugin_info import Kind
from auricle.core.model.probability import Posterior, Prior
from auricle.core.model.recording import Patient
from auricle.core.model.results import Attention, Finding, Screening
from auricle.core.model.signature import Signature
from auricle.core.model.spans import Span

Status = Literal["af", "no-af", "inconclusive", "error"]
# Most urgent first.
Category = Literal["af-likely", "af-possible", "error", "inconclusive", "monitor", "no-af"]
# Outside this, "no AF" must not be read as reassurance.
USUAL_RATE_BPM = (40, 120)


@dataclass(frozen=True, kw_only=True)
class Step:
    """What became of one plugin: it gave a result, declined with a reason, or failed."""

    kind: Kind
    plugin: str
    outcome: Literal["result", "declined", "failed"]
    reason: str | None = None
    title: str | None = None
    version: str | None = None
    model_sha256: str | None = None


@dataclass(frozen=True, kw_only=True)
class AfResult:
    plugin: str
    episodes: tuple[Span, ...]
    burden: float  # AF time over analysable time
    prior: Prior
    posterior: Posterior | None  # None when the detector's performance is not measured
    evidence: float = 0.0
    windows: tuple[int, int] | None = None
    brief_runs: tuple[Span, ...] = ()  # AF-like, but shorter than an episode
    findings: tuple[Finding, ...] = ()
    # The detector's score from 0 to 1 for each of `episodes`, without the prior. None when it gives no scores.
    confidences: tuple[float | None, ...] | None = None

    @property
    def probability(self) -> float | None:
        return self.posterior.probability if self.posterior else None

    def confidence_of(self, episode: Span) -> float | None:
        """None for a stretch that is not one of `episodes`, and when the detector gave no scores."""
        return self._confidence_by_episode.get(episode)

    @cached_property
    def _confidence_by_episode(self) -> dict[Span, float | None]:
        return dict(zip(self.episodes, self.confidences or (), strict=False))


@dataclass(frozen=True, kw_only=True)
class HrvResult:
    plugin: str
    sinus: Mapping[str, float | None] | None
    af: Mapping[str, float | None] | None


@dataclass(frozen=True, kw_only=True)
class RegressionResult:
    plugin: str
    findings: tuple[Finding, ...]


@dataclass(frozen=True, kw_only=True)
class ForecastResult:
    plugin: str
    score: float
    prior: Prior
    posterior: Posterior | None
    attention: Attention | None = None
    caveat: str | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def probability(self) -> float | None:
        return self.posterior.probability if self.posterior else None

    @property
    def raised_probability(self) -> float | None:
        """The probability if the recording raised it. Age alone is no finding of the recording's."""
        return self.probability if self.posterior and self.posterior.likelihood_ratio > 1 else None


@dataclass(frozen=True, kw_only=True)
class Analysis:
    source: str
    status: Status
    reason: str | None = None  # for `inconclusive` and `error`
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    format: str = ""
    patient: Patient = field(default_factory=Patient)
    started_at: datetime | None = None
    duration_s: float | None = None
    has_waveform: bool = False
    thresholds: Thresholds = field(default_factory=Thresholds)
    beats: Beats | None = None
    detection: AfResult | None = None  # present exactly when the status is `af` or `no-af`
    hrv: HrvResult | None = None
    regression: RegressionResult | None = None
    forecast: ForecastResult | None = None
    screens: Mapping[str, Screening] = field(default_factory=dict)
    steps: tuple[Step, ...] = ()
    events: tuple[Event, ...] = ()  # in order of time
    event_thresholds: EventThresholds = field(default_factory=EventThresholds)
    annotator_findings: Mapping[str, tuple[Finding, ...]] = field(default_factory=dict)
    chart: Chart | None = None
    scores: tuple[Score, ...] = ()
    advice: tuple[Advice, ...] = ()  # most urgent first
    # `core.review` sets these two on a copy. A stored analysis has neither.
    original: "Analysis | None" = None  # the machine's result, beneath a reader's edits or signature
    signature: Signature | None = None

    @property
    def is_final(self) -> bool:
        """Whether a clinician has signed these findings as their own."""
        return self.signature is not None and self.signature.is_final

    @property
    def is_corrected(self) -> bool:
        """Whether a reader has changed the machine's findings. Accepting them is no change."""
        return self.original is not None and self.findings != self.original.findings

    @property
    def findings(self) -> tuple[object, ...]:
        """What two readings of a recording must share to agree."""
        events = [(event.kind, event.span, event.label) for event in self.events]
        return self.status, self.detection.episodes if self.detection else (), events

    @property
    def annotator_steps(self) -> tuple[Step, ...]:
        return tuple(step for step in self.steps if step.kind == "annotator")

    @property
    def urgency(self) -> Urgency | None:
        """The highest of the events' and of AF's, unless the signature states another.

        None, never routine, when an annotator failed, none ran, or too little could be read.
        """
        if self.signature and self.signature.urgency:
            return self.signature.urgency
        found = [event.urgency for event in self.events]
        if self.af_is_urgent:
            found.append("urgent")
        outcomes = {step.outcome for step in self.annotator_steps}
        read = self.beats is not None and self.beats.analysable_s >= self.thresholds.min_analysable_s
        checked = read and "result" in outcomes and "failed" not in outcomes
        return urgency if (urgency := highest(found)) != "routine" or checked else None

    @property
    def af_is_urgent(self) -> bool:
        """Whether AF was seen at a mean rate outside the policy's limits."""
        return self.af_rates is not None and self.event_thresholds.is_urgent_af_rate(self.af_rates.mean_bpm)

    @cached_property
    def rates(self) -> Rates | None:
        return None if self.beats is None else rates_of(self.beats)

    @cached_property
    def af_rates(self) -> Rates | None:
        if self.beats is None or self.detection is None or not self.detection.episodes:
            return None
        return rates_of(self.beats.within(self.detection.episodes))

    @cached_property
    def ventricular_ectopy(self) -> Ectopy | None:
        """None without a waveform, since timing alone cannot show that a beat is ventricular."""
        return self._ectopy("V") if self.has_waveform else None

    @cached_property
    def supraventricular_ectopy(self) -> Ectopy | None:
        return self._ectopy("S")

    def _ectopy(self, beat_type: str) -> Ectopy | None:
        paced = [event.span for event in self.events if event.kind == "paced"]
        return None if self.beats is None else ectopy_of(self.beats, beat_type, paced)

    @property
    def category(self) -> Category:
        if self.status == "af" and self.original and self.has_waveform and self._af_is_a_readers:
            return "af-likely"
        return categorise(
            self.status,
            self.detection.probability if self.detection else None,
            self.forecast.raised_probability if self.forecast else None,
            self.thresholds,
        )

    @property
    def _af_is_a_readers(self) -> bool:
        return self.is_final or (self.original is not None and self.original.status != "af")

    def step(self, kind: Kind, plugin: str | None = None) -> Step | None:
        """Where to find why a result is absent. None when the policy asked for no such plugin."""
        return next((s for s in self.steps if s.kind == kind and plugin in (None, s.plugin)), None)


def categorise(
    status: Status, probability: float | None, forecast_probability: float | None, thresholds: Thresholds
) -> Category:
    """A low probability qualifies an episode, and never hides it."""
    if status == "af":
        return "af-likely" if (probability or 0) >= thresholds.likely_probability else "af-possible"
    if status == "no-af" and (forecast_probability or 0) >= thresholds.monitor_probability:
        return "monitor"
    return status
