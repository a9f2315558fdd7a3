"""`auricle evaluate PLUGIN`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from auricle.cli._print_tables import format_option, print_tables
from auricle.cli.plugins._plugin_commands import (
    PluginCommands,
    keep,
    make_study,
    output_option,
    study_options,
)
from auricle.core.model.plugin_info import Setting
from auricle.core.model.study import Study, Table
from auricle.core.model.trained_model import Card, Model
from auricle.core.plugin_host.registry import Plugin
from auricle.evaluation.protocols import detection

_STANDARD = "standard"
_CALIBRATE = Setting(
    name="calibrate",
    default=False,
    help="Also measure the likelihood ratio, and store it as a model to activate",
)


def _options(plugin: Plugin) -> tuple[Setting, ...]:
    """A detector gets the standard protocol, beside any of its own."""
    own = {setting.name: setting for setting in plugin.info.evaluate_options}
    if plugin.info.kind != "detector":
        return tuple(own.values())
    if plugin.implements("evaluate"):
        protocol = own.get("protocol") or Setting(
            name="protocol", default="", choices=("own",), help="What to run"
        )
        own["protocol"] = replace(protocol, default=_STANDARD, choices=(_STANDARD, *protocol.choices))
    return (*own.values(), *detection.OPTIONS, _CALIBRATE)


def _tables(plugin: Plugin, study: Study) -> Sequence[Table]:
    if plugin.info.kind == "detector" and study.options.get("protocol", _STANDARD) == _STANDARD:
        return detection.evaluate_detector(plugin, study)
    if plugin.implements("evaluate"):
        tables: Sequence[Table] = plugin.call("evaluate", study=study)
        return tables
    from auricle.evaluation.protocols.peaks import evaluate_finder

    return evaluate_finder(plugin, study)


def _calibrated(plugin: Plugin, study: Study) -> Model:
    from auricle.evaluation.protocols.detection_calibration import calibrate_detector

    data = "the site's manifest" if study.examples else "the public training databases that it has not seen"
    model = plugin.model or Model(card=Card(plugin=plugin.name, command="", data="No trained model."))
    measured = {
        "command": " && ".join(filter(None, [model.card.command, study.command])),
        "data": f"{model.card.data} Calibrated on {data}.",
        "calibration": calibrate_detector(plugin, study),
        "plugin_version": None if plugin.built_in else plugin.version,
        "settings": dict(plugin.site_settings),
    }
    return replace(model, card=model.card.model_copy(update=measured))


def _build(plugin: Plugin) -> click.Command:
    options = _options(plugin)

    @click.option(
        "--plots", type=click.Path(file_okay=False, path_type=Path), help="Save plots in this folder."
    )
    @format_option
    def evaluate(plots: Path | None, form: str, output: Path | None = None, **given: Any) -> None:
        study = make_study(options, given, plots)
        if output and not study.options["calibrate"]:
            raise click.UsageError("--output goes with --calibrate")
        print_tables(_tables(plugin, study), form)
        if _CALIBRATE in options and study.options["calibrate"]:
            keep(_calibrated(plugin, study), output)

    return study_options(options)(
        click.command()(output_option(evaluate) if _CALIBRATE in options else evaluate)
    )


command = PluginCommands(
    "evaluate",
    "Measure a plugin on the public databases, or on your own recordings with --manifest.",
    lambda plugin: plugin.implements("evaluate") or plugin.info.kind in ("detector", "beat-finder"),
    _build,
)
