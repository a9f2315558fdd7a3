"""The two stages, together or one at a time, as a model with its card."""

from auricle.api import Card, Model, Study
from auricle.plugins.detectors.rhythm_net import MODEL_DIR, NAME
from auricle.plugins.detectors.rhythm_net.intervals import INTERVALS_FILE
from auricle.plugins.detectors.rhythm_net.training import interval_stage, waveform_data, waveform_stage
from auricle.plugins.detectors.rhythm_net.waveform import WAVEFORM_FILE

_INTERVAL_DATA = (
    "Intervals: LTAFDB (Petrutiu, Sahakian and Swiryn, 2007; reviewed and unreviewed beats), NSR2DB and "
    "CHF2DB (Stein and Goldsmith), from PhysioNet, with simulated ectopy, sinus arrhythmia, heart block and "
    "flutter, and variants of the recorded AF. Stretches whose label a network trained on other patients "
    "plainly contradicts were left out of training. The ratios for intervals come from three folds by patient, "
    "with all the published labels: held-out recordings cut to each length, and at an hour and a day also "
    "AF-free stretches into which 40 s to 15 min of another held-out patient's AF was spliced."
)
_INTERVAL_LIMITS = (
    "Adults only. Intervals alone cannot tell AF from dense irregular atrial ectopy or from flutter with "
    "changing conduction, and miss AF with a regular or paced ventricular rhythm."
)
_WAVEFORM_DATA = (
    "Waveforms: the PhysioNet/CinC Challenge 2017 (Clifford et al., 2017) and lead I of PTB-XL folds 1-8 "
    "(Wagner et al., 2020; a quarter of its plain sinus ECGs), also disguised as other leads, with noise, and as "
    "noise alone. The figures, and the ratios for ECGs of 10 s and 30 s, come from five folds: by patient in "
    "PTB-XL, and by strip in the Challenge, which names no patients."
)
_WAVEFORM_LIMITS = (
    "The waveform stage saw lead I strips only. An ECG of minutes or more takes the ratios measured on "
    "intervals, since the training sets hold no long ECG."
)


def train(study: Study) -> Model:
    stage = study.options["stage"]
    model = Model.load(MODEL_DIR) if stage == "waveform" else _with_intervals(study)
    return model if stage == "intervals" else _with_waveform(model, study)


def _with_intervals(study: Study) -> Model:
    network, calibration = interval_stage.interval_stage(study)
    card = Card(
        plugin=NAME,
        command=study.command,
        data=_INTERVAL_DATA,
        seed=study.seed,
        limits=_INTERVAL_LIMITS,
        trained_on=interval_stage.DATABASES,
        calibration=calibration,
    )
    return Model(card=card, files={INTERVALS_FILE: network})


def _with_waveform(model: Model, study: Study) -> Model:
    network, calibration, figures = waveform_stage.waveform_stage(study, model)
    first_command = model.card.command.partition(" && ")[0]
    changes = {
        "command": study.command if first_command == study.command else f"{first_command} && {study.command}",
        "data": f"{_INTERVAL_DATA} {_WAVEFORM_DATA}",
        "limits": f"{_INTERVAL_LIMITS} {_WAVEFORM_LIMITS}",
        "trained_on": (*interval_stage.DATABASES, *waveform_data.DATABASES),
        "figures": figures,
        "calibration": calibration,
    }
    files = {INTERVALS_FILE: model.files[INTERVALS_FILE], WAVEFORM_FILE: network}
    return Model(card=model.card.model_copy(update=changes), files=files)
