"""The hooks. A plugin implements `describe`, the hooks of its kind, and only the arguments it uses."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pluggy
from numpy.typing import NDArray

from auricle.config.chart_policy import ChartPolicy
from auricle.config.event_thresholds import EventThresholds
from auricle.core.model.advice import EcgResult, Guidance
from auricle.core.model.beats import Beats
from auricle.core.model.chart import Chart
from auricle.core.model.events import Event
from auricle.core.model.plugin_info import Kind, PluginInfo, Settings
from auricle.core.model.recording import Patient, ReadOptions, Recording
from auricle.core.model.results import Annotation, Declined, Detection, Finding, Forecast, Screening
from auricle.core.model.study import Study, Table
from auricle.core.model.trained_model import Model

hookspec = pluggy.HookspecMarker("auricle")
hookimpl = pluggy.HookimplMarker("auricle")

Indices = Mapping[str, float | None]

HOOKS_OF_KIND: Mapping[Kind, tuple[str, ...]] = {
    "reader": ("recognise", "read"),
    "beat-finder": ("find_peaks",),
    "annotator": ("annotate",),
    "detector": ("detect",),
    "hrv": ("measure_hrv",),
    "regression": ("regress",),
    "forecaster": ("forecast",),
    "screen": ("screen",),
    "adviser": ("advise",),
}

# mypy: disable-error-code="empty-body"


@hookspec(firstresult=True)
def describe() -> PluginInfo:
    """Say what the plugin is and what it needs."""


@hookspec(firstresult=True)
def recognise(path: Path, head: bytes) -> float:
    """From 0 to 1, how surely this file, which starts with `head`, is in the reader's format."""


@hookspec(firstresult=True)
def read(path: Path, options: ReadOptions, settings: Settings) -> Recording | Declined:
    """Read the file, raise InputError, or decline so that the next reader is tried."""


@hookspec(firstresult=True)
def find_peaks(
    samples: NDArray[np.float32], fs_hz: float, settings: Settings, model: Model | None
) -> NDArray[np.intp] | Declined:
    """Give the rising sample numbers of the R peaks in one chunk of one lead, which has no NaN."""


@hookspec(firstresult=True)
def annotate(
    recording: Recording,
    beats: Beats,
    events: tuple[Event, ...],
    thresholds: EventThresholds,
    patient: Patient,
    settings: Settings,
    model: Model | None,
) -> Annotation | Declined:
    """Type the beats, or name stretches of rhythm. `events` are those that earlier annotators found."""


@hookspec(firstresult=True)
def detect(
    recording: Recording,
    beats: Beats,
    events: tuple[Event, ...],
    patient: Patient,
    settings: Settings,
    model: Model | None,
) -> Detection | Declined:
    """Find the stretches of AF. `events` are those that the annotators found."""


@hookspec(firstresult=True)
def measure_hrv(
    beats: Beats, rhythm: Literal["sinus", "af"], settings: Settings, model: Model | None
) -> Indices | Declined:
    """Give HRV indices by name for the beats of one rhythm; None for an index that is undefined."""


@hookspec(firstresult=True)
def regress(
    beats: Beats, hrv: Indices, patient: Patient, settings: Settings, model: Model | None
) -> Sequence[Finding] | Declined:
    """From the sinus beats and their indices, give the indices expected during AF."""


@hookspec(firstresult=True)
def forecast(
    recording: Recording, beats: Beats, patient: Patient, settings: Settings, model: Model | None
) -> Forecast | Declined:
    """Score a recording without AF for its resemblance to paroxysmal AF."""


@hookspec(firstresult=True)
def screen(
    recording: Recording,
    beats: Beats,
    sinus: Beats,
    hrv: Indices,
    patient: Patient,
    settings: Settings,
    model: Model | None,
) -> Screening | Declined:
    """Screen for another condition. `sinus` is the beats outside AF; `hrv`, which may be empty, is theirs."""


@hookspec(firstresult=True)
def advise(
    ecg: EcgResult,
    chart: Chart | None,
    patient: Patient,
    rules: ChartPolicy,
    settings: Settings,
    model: Model | None,
) -> Guidance | Declined:
    """Give scores and advice from what the recording showed and the chart, which is None when none was read."""


@hookspec(firstresult=True)
def train(study: Study) -> Model:
    """Optional: train a model."""


@hookspec(firstresult=True)
def evaluate(study: Study, settings: Settings, model: Model | None) -> Sequence[Table]:
    """Optional: measure the plugin by protocols of its own."""
