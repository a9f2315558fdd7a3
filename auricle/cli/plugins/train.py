"""`auricle train PLUGIN`."""

from pathlib import Path
from typing import Any

import click

from auricle.cli._print_tables import print_card
from auricle.cli.plugins._plugin_commands import (
    PluginCommands,
    keep,
    make_study,
    output_option,
    study_options,
)
from auricle.core.plugin_host.registry import Plugin


def _build(plugin: Plugin) -> click.Command:
    @study_options(plugin.info.train_options)
    @click.command()
    @output_option
    def train(output: Path | None, **given: Any) -> None:
        model = plugin.call("train", study=make_study(plugin.info.train_options, given))
        print_card(model.card)
        keep(model, output)

    return train


command = PluginCommands(
    "train",
    "Train a plugin's model on the public databases, or on your own recordings with --manifest.",
    lambda plugin: plugin.implements("train"),
    _build,
)
