"""What the product reports for a case, set against the reference."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auricle.config.policy import Policy
from auricle.core import pipeline
from auricle.core.model.analysis import Analysis
from auricle.core.model.beats import Beats
from auricle.core.model.calibration import Calibration
from auricle.core.model.events import Event
from auricle.core.model.recording import Patient, Recording
from auricle.core.model.results import Detection
from auricle.core.model.spans import Span, covers, intersect, subtract, total_s
from auricle.core.model.trained_model import Model
from auricle.core.pipeline.annotation import annotate, outside_ventricular_rhythms
from auricle.core.pipeline.bayes import choose_prior, measured_log_ratios
from auricle.core.pipeline.detection import detect
from auricle.core.pipeline.steps import Steps
from auricle.core.plugin_host.registry import Plugin, Registry
from auricle.core.plugin_host.runners import Runner
from auricle.errors import AuricleError
from auricle.evaluation.datasets.detection_cases import Case
from auricle.evaluation.metrics import Confusion, share

# In years. They part where the default priors do; under 60 there is too little AF to part them further.
AGE_BANDS = ((0.0, 60.0), (60.0, 70.0), (70.0, 80.0), (80.0, 200.0))

_MAX_SCORES = 2000  # for each recording's part in a ROC curve


@dataclass(frozen=True, kw_only=True, eq=False)
class Outcome:
    """Small enough to keep for thousands of recordings. What is unanalysable counts as not called AF."""

    patient_id: str
    status: str
    has_waveform: bool
    noisy: bool
    duration_s: float
    analysable_s: float
    reference: tuple[Span, ...]
    episodes: tuple[Span, ...] = ()  # as reported
    called: tuple[Span, ...] = ()  # the episodes, less what was unanalysable inside them
    age_years: float | None = None
    burden: float | None = None
    evidence: float | None = None
    part_evidence: Mapping[float, NDArray[np.float64]] = field(default_factory=dict)
    likelihood_ratio: float | None = None
    confidences: tuple[tuple[float, bool], ...] = ()  # of each episode, with whether most of it is AF
    windows: tuple[int, int] | None = None
    beats: Confusion = field(default_factory=Confusion)
    beats_of_any_run: Confusion = field(default_factory=Confusion)  # without the least episode length
    scores: NDArray[np.float64] | None = None  # rows of truth and score, for an even sample of the beats

    @property
    def lasting_reference(self) -> tuple[Span, ...]:
        """The reference episodes that are long enough to count."""
        least_s = min(Policy().thresholds.min_episode_s, self.duration_s / 2)
        return tuple(span for span in self.reference if span.duration_s >= least_s)

    @property
    def reference_burden(self) -> float:
        return share(total_s(self.reference), self.duration_s)

    @property
    def is_clear_case(self) -> bool:
        """Whether it is free of AF or holds AF that should be found, and not just a brief run."""
        return bool(self.lasting_reference) or not self.reference

    @property
    def age_band(self) -> tuple[float, float] | None:
        age = self.age_years
        return next((band for band in AGE_BANDS if age is not None and band[0] <= age < band[1]), None)

    def rated(self, calibration: Calibration) -> "Outcome":
        """With the likelihood ratio that the pipeline would give under this calibration."""
        if self.evidence is None or not self.analysable_s:
            return self
        whole = (self.analysable_s, self.evidence)
        found = measured_log_ratios(calibration, whole, self.part_evidence, self.has_waveform, self.age_years)
        return replace(self, likelihood_ratio=math.exp(found[0]) if found else None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Annotated:
    """A case as it stands before the detector's turn, so that several detectors can share that work."""

    case: Case
    beats: Beats | None
    events: tuple[Event, ...] = ()

    @property
    def detector_beats(self) -> Beats | None:
        return None if self.beats is None else outside_ventricular_rhythms(self.beats, self.events)

    def as_intervals(self) -> "Annotated":
        """The same beats as a list of intervals, with nothing that was read from the ECG."""
        if self.beats is None:
            return replace(self, case=replace(self.case, recording=Recording(beat_times_s=np.empty(0))))
        recording = Recording(beat_times_s=self.beats.times_s, gaps=self.beats.unanalysable)
        beats = replace(self.beats, lead=None, types=None, borrowed=())
        return Annotated(case=replace(self.case, recording=recording), beats=beats)


def detector_with(name: str, model: Model) -> Plugin:
    """An installed detector with another model, such as one fold's."""
    return replace(Registry.installed().get(name, "detector"), site_model=model)


def beats_of(recording: Recording) -> Beats | None:
    """The beats that a detector is given under the default policy."""
    return pipeline.find_beats(Steps(Registry.installed(), recording, recording.patient), Policy())


def annotated(case: Case) -> Annotated:
    """Find and annotate the beats under the default policy."""
    recording, policy = case.recording, Policy()
    steps = Steps(Registry.installed(), recording, recording.patient)
    analysis, beats = _unread(recording), None
    if recording.duration_s >= policy.thresholds.min_analysable_s:
        beats = pipeline.find_beats(steps, policy)
    if beats is not None:
        analysis, beats = annotate(analysis, beats, steps, policy)
    elif steps.done and steps.done[-1].outcome == "failed":
        raise AuricleError(f"{recording.source or case.patient_id}: {steps.done[-1].reason}")
    return Annotated(case=case, beats=beats, events=analysis.events)


def judge(plugin: Plugin, source: Case | Annotated) -> Outcome:
    """Run the pipeline as far as the probability, with the default thresholds, beat finder and annotators."""
    source = source if isinstance(source, Annotated) else annotated(source)
    case, listener = source.case, _Listener(plugin.runner)
    analysis = replace(_unread(case.recording), events=source.events)
    if source.beats is not None:
        policy = Policy(detector=plugin.name, settings={plugin.name: dict(plugin.site_settings)})
        registry = Registry.installed().adding(replace(plugin, runner=listener)).configured(policy)
        patient = Patient(age_years=case.age_years).over(case.recording.patient)
        prior = choose_prior(policy, patient, None, None)
        analysis = detect(analysis, source.beats, Steps(registry, case.recording, patient), policy, prior)
    if analysis.status == "error":
        raise AuricleError(f"{case.recording.source or case.patient_id}: {analysis.reason}")
    labelled = subtract([Span(0, case.recording.duration_s)], case.unlabelled)
    beats, result = analysis.beats, analysis.detection
    seen = () if beats is None or result is None else intersect(beats.analysable, labelled)
    outcome = Outcome(
        patient_id=case.patient_id,
        status=analysis.status,
        has_waveform=analysis.has_waveform,
        noisy=case.noisy,
        duration_s=total_s(labelled),
        analysable_s=total_s(seen),
        reference=intersect(case.af, labelled),
        age_years=case.age_years,
    )
    if result is not None:
        called = intersect(result.episodes, seen)
        outcome = replace(
            outcome,
            status="af" if called else "no-af",
            episodes=intersect(result.episodes, labelled),
            called=called,
            burden=total_s(called) / total_s(seen) if seen else None,
            evidence=result.evidence,
            part_evidence=listener.part_evidence,
            likelihood_ratio=result.posterior.likelihood_ratio if result.posterior else None,
            confidences=tuple(
                (confidence, total_s(intersect([episode], case.af)) > episode.duration_s / 2)
                for episode in result.episodes
                if (confidence := result.confidence_of(episode)) is not None
                and not intersect([episode], case.unlabelled)
            ),
            windows=result.windows,
        )
    return _with_beats(outcome, case, analysis, listener, seen)


def _unread(recording: Recording) -> Analysis:
    return Analysis(source=recording.source, status="inconclusive", has_waveform=bool(recording.leads))


def _with_beats(
    outcome: Outcome, case: Case, analysis: Analysis, listener: "_Listener", seen: tuple[Span, ...]
) -> Outcome:
    times_s = case.beat_times_s
    if times_s is None:
        times_s = np.empty(0) if analysis.beats is None else analysis.beats.times_s
    times_s = times_s[~covers(case.unlabelled, times_s)]
    truth = covers(case.af, times_s)
    runs = intersect(analysis.detection.brief_runs, seen) if analysis.detection else ()
    scores = None
    if listener.scores is not None:
        sample = slice(None, None, len(times_s) // _MAX_SCORES + 1)
        found = np.interp(times_s[sample], *listener.scores) * covers(seen, times_s[sample])
        scores = np.column_stack([truth[sample], found])
    return replace(
        outcome,
        beats=Confusion.of(truth, covers(outcome.called, times_s)),
        beats_of_any_run=Confusion.of(truth, covers([*outcome.called, *runs], times_s)),
        scores=scores,
    )


class _Listener:
    """Notes the detector's score for each beat and evidence for each part, which an analysis does not keep."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self.scores: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None
        self.part_evidence: Mapping[float, NDArray[np.float64]] = {}

    def implemented(self, timeout_s: float | None) -> frozenset[str]:
        return self._runner.implemented(timeout_s)

    def call(self, hook: str, arguments: dict[str, Any], timeout_s: float | None) -> Any:
        result = self._runner.call(hook, arguments, timeout_s)
        if isinstance(result, Detection):
            self.part_evidence = result.part_evidence
            if result.beat_scores is not None:
                self.scores = (arguments["beats"].times_s, result.beat_scores)
        return result
