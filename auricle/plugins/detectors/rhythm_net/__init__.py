"""The default detector: a network over intervals, and where there is an ECG a second one over its beats."""

from collections.abc import Sequence
from pathlib import Path

from auricle.api import (
    API_VERSION,
    Beats,
    Declined,
    Detection,
    Event,
    InputError,
    Model,
    Needs,
    PluginInfo,
    Recording,
    Setting,
    Study,
    Table,
    hookimpl,
)

NAME = "rhythm-net"
MODEL_DIR = Path(__file__).with_name("model")

_SIZE = (
    Setting(
        name="effort", default=1.0, minimum=0.001, maximum=100, help="Scales the number of training steps"
    ),
    Setting(name="records", default=0, minimum=0, help="Records of each database to train on; 0 for all"),
)
_STAGE = Setting(
    name="stage",
    default="both",
    choices=("both", "intervals", "waveform"),
    help="What to train; `waveform` builds on the shipped interval network",
)
_PROTOCOL = Setting(
    name="protocol",
    default="cross-validation",
    choices=("cross-validation",),
    help="`cross-validation` trains the waveform stage anew, to score its own training sets",
)


@hookimpl
def describe() -> PluginInfo:
    return PluginInfo(
        api_version=API_VERSION,
        kind="detector",
        title="Rhythm network",
        needs=Needs(min_beats=6),
        model_dir=MODEL_DIR,
        train_options=(_STAGE, *_SIZE),
        evaluate_options=(_PROTOCOL, *_SIZE),
    )


@hookimpl
def detect(
    recording: Recording, beats: Beats, events: tuple[Event, ...], model: Model
) -> Detection | Declined:
    from auricle.plugins.detectors.rhythm_net.decision import decide

    return decide(model, recording, beats, events)


@hookimpl
def train(study: Study) -> Model:
    if study.examples:
        raise InputError(
            f"{NAME} needs far more patients than a manifest holds. Measure it on yours with `auricle evaluate "
            f"{NAME} --manifest CSV --calibrate`, or train `compression`, which needs only twenty examples"
        )
    from auricle.plugins.detectors.rhythm_net.training import recipe

    return recipe.train(study)


@hookimpl
def evaluate(study: Study, model: Model) -> Sequence[Table]:
    from auricle.plugins.detectors.rhythm_net.training import waveform_stage

    return waveform_stage.evaluate(study, model)
