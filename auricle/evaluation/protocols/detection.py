"""The standard protocol for any detector: what the whole pipeline reports, beside a published baseline."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from auricle.core.model.plugin_info import Setting, Settings, resolve
from auricle.core.model.study import Study, Table
from auricle.core.plugin_host.registry import Plugin, Registry
from auricle.errors import InputError
from auricle.evaluation.datasets.databases import progress
from auricle.evaluation.datasets.detection_cases import Case, database_cases, example_cases
from auricle.evaluation.plots import plot_calibration, plot_roc
from auricle.evaluation.protocols.detection_calibration import calibration_outcomes
from auricle.evaluation.protocols.detection_outcomes import Outcome, annotated, judge
from auricle.evaluation.protocols.detection_probabilities import Outcomes, Runs, length_tables, probabilities
from auricle.evaluation.protocols.detection_tables import are_strips, tables

_BASELINE = "petrenas"
_TEST_SETS = ("afdb", "mitdb", "nsrdb", "cpsc2021", "nstdb", "ptbxl")
_DATABASES = (*_TEST_SETS, "challenge2017", "ltafdb", "nsr2db", "chf2db")

OPTIONS = (
    Setting(
        name="databases",
        default=",".join(_TEST_SETS),
        help=f"Separated by commas, from {', '.join(_DATABASES)}; of ptbxl, fold 9 is used",
    ),
    Setting(name="limit", default=0, minimum=0, help="Records of each database, for a quick run; 0 for all"),
    Setting(name="baseline", default=True, help="Score the Petrėnas 2015 detector in the same run"),
    Setting(
        name="lengths", default=False, help="Also score the probability on recordings cut to each length"
    ),
)


def evaluate_detector(plugin: Plugin, study: Study) -> list[Table]:
    """On the study's examples if it has any. A database that the model was trained on is left out."""
    options = resolve(OPTIONS, {s.name: study.options[s.name] for s in OPTIONS if s.name in study.options})
    detectors = [plugin]
    if options["baseline"] and plugin.name != _BASELINE:
        detectors.append(Registry.installed().get(_BASELINE, "detector"))
    notes: list[str] = []
    runs: dict[tuple[str, str], list[Outcome]] = {}
    cut = {}
    for data, cases in _data_sets(plugin, study, options, notes):
        for source in map(annotated, progress(cases, f"scoring {data}")):
            for detector in detectors:
                runs.setdefault((data, detector.name), []).append(judge(detector, source))
        if options["lengths"] and not are_strips(runs[data, plugin.name]):
            cut[data, plugin.name] = calibration_outcomes(plugin, cases, study.seed)
    if study.plots_dir:
        plot_runs(runs, study.plots_dir)
    return [*tables(runs, study.seed, " ".join(notes)), *length_tables(cut)]


def plot_runs(runs: Runs, folder: Path) -> None:
    """For each data set that has both classes, a ROC plot, and a calibration plot if it is of strips."""
    for data in dict.fromkeys(data for data, _ in runs):
        outcomes = {name: found for (other, name), found in runs.items() if other == data}
        scored = {name: _scores(found) for name, found in outcomes.items()}
        stated = {name: probabilities(found) for name, found in outcomes.items() if are_strips(found)}
        for plot, kind, curves in ((plot_roc, "roc", scored), (plot_calibration, "calibration", stated)):
            if usable := {name: curve for name, curve in curves.items() if len(np.unique(curve[0])) == 2}:
                plot(usable, data, folder / f"{data}-{kind}.png")


def _data_sets(
    plugin: Plugin, study: Study, options: Settings, notes: list[str]
) -> Iterator[tuple[str, list[Case]]]:
    if study.examples:
        notes.append("These figures hold only if the model was not trained on the manifest's patients.")
        yield "manifest", example_cases(study.examples)
        return
    names = list(dict.fromkeys(name.strip().lower() for name in options["databases"].split(",")))
    if unknown := [name for name in names if name not in _DATABASES]:
        raise InputError(f"no database {unknown[0]!r}; there are: {', '.join(_DATABASES)}")
    # Models train on the first eight folds of PTB-XL, and the ninth is scored.
    seen = [n for n in names if plugin.model and n in plugin.model.card.trained_on and n != "ptbxl"]
    if seen == names:
        raise InputError(f"{plugin.name} was trained on {', '.join(seen)}, so figures there would mislead")
    if seen:
        notes.append(f"Left out, since {plugin.name} was trained on it: {', '.join(seen)}.")
    if options["limit"]:
        notes.append(f"At most {options['limit']} records of each database.")
    for name in names:
        if name not in seen:
            yield name, database_cases(study.data_dir, name, options["limit"])


def _scores(outcomes: Outcomes) -> tuple[np.ndarray, np.ndarray]:
    """Truth and score: the evidence of each strip, or the score of each beat of longer recordings."""
    if are_strips(outcomes):
        lowest = min((o.evidence for o in outcomes if o.evidence is not None), default=0.0)
        rows = np.array([(bool(o.reference), lowest if o.evidence is None else o.evidence) for o in outcomes])
    else:
        rows = np.concatenate([np.empty((0, 2)), *(o.scores for o in outcomes if o.scores is not None)])
    return rows[:, 0], rows[:, 1]
