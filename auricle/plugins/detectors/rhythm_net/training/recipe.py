"""The two stages, together or one at a time, as a model with its card."""

from auricle.api import Card, Model, Study
from auricle.plugins.detectors.rhythm_net import MODEL_DIR, NAME
from auricle.plugins.detectors.rhythm_net.intervals import INTERVALS_FILE
from auricle.plugins.detectors.rhythm_net.training import interval_stage, waveform_data, waveform_stage
from auricle.plugins.detectors.rhythm_net.waveform import waveform_files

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
    "Waveforms: the PhysioNet/CinC Challenge 2017 (Clifford et al., 2017); PTB-XL folds 1-8 (Wagner et al., 2020) "
    "in lead I, and in part also II, V1 and V5; Chapman-Shaoxing (Zheng et al., 2020); and Holter leads from AFTDB "
    "(Moody, 2004), SVDB (Greenwald, 1990), AFPDB (Moody et al., 2001) and VFDB (Greenwald, 1986). They were also "
    "disguised as other leads, with simulated noise and NSTDB's (Moody, Muldrow and Mark, 1984), and as noise "
    "alone. Ten of the Holter records look like AF in part and have no such label (model-labelled, `may_hold_af`); "
    "only their regular stretches were used. Four networks each left out one fold: by patient, and by strip in the "
    "Challenge, which names no patients. The model is their mean. The figures, and the ratios for ECGs of 10 s "
    "and 30 s, are those of each network alone on its fold. The ratios for 10 s, also by age, are from the "
    "ECGs of PTB-XL that state a rhythm."
)
_WAVEFORM_LIMITS = (
    "The training sets hold hardly any long ECG with AF, so a long ECG takes the mean ratio of its strips, or the "
    "ratio measured on intervals where that is higher. The ratios by age come from one hospital's 10 s ECGs. The "
    "annotators, whose beat types and events the waveform stage reads, trained on some of the same recordings, and "
    "AFTDB may share patients with LTAFDB, so the figures may be slightly optimistic."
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
    networks, calibration, figures = waveform_stage.waveform_stage(study, model)
    first_command = model.card.command.partition(" && ")[0]
    changes = {
        "command": study.command if first_command == study.command else f"{first_command} && {study.command}",
        "data": f"{_INTERVAL_DATA} {_WAVEFORM_DATA}",
        "limits": f"{_INTERVAL_LIMITS} {_WAVEFORM_LIMITS}",
        "trained_on": (*interval_stage.DATABASES, *waveform_data.DATABASES),
        "figures": figures,
        "calibration": calibration,
    }
    files = {INTERVALS_FILE: model.files[INTERVALS_FILE], **waveform_files(networks)}
    return Model(card=model.card.model_copy(update=changes), files=files)
