"""What `train` and `evaluate` share: a subcommand for each plugin, with its declared options as flags."""

import shlex
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click

from auricle.cli._site_policy import site_setup
from auricle.config import environment
from auricle.core.model.plugin_info import Setting, resolve
from auricle.core.model.study import Example, Study
from auricle.core.model.trained_model import Model
from auricle.core.plugin_host.registry import Plugin


class PluginCommands(click.Group):
    def __init__(
        self, name: str, help: str, offers: Callable[[Plugin], bool], build: Callable[[Plugin], click.Command]
    ) -> None:
        super().__init__(name, help=help, subcommand_metavar="PLUGIN [OPTIONS]")
        self._offers, self._build = offers, build

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [plugin.name for plugin in site_setup()[1] if not plugin.problem and self._offers(plugin)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        policy, registry = site_setup()
        plugin = registry.configured(policy).get(cmd_name)
        title = plugin.info.title
        if not self._offers(plugin):
            choices = ", ".join(self.list_commands(ctx))
            raise click.UsageError(f"{cmd_name} has nothing to {self.name}; these have: {choices}", ctx)
        command = self._build(plugin)
        command.name, command.help = cmd_name, title
        return command


def study_options(settings: tuple[Setting, ...]) -> Callable[[click.Command], click.Command]:
    def add(command: click.Command) -> click.Command:
        file, folder = click.Path(dir_okay=False, path_type=Path), click.Path(file_okay=False, path_type=Path)
        command.params += [
            *map(_flag, settings),
            click.Option(["--manifest"], type=file, help="A CSV list of your own labelled recordings."),
            click.Option(["--data"], type=folder, help="The public databases.  [default: AURICLE_DATA]"),
            click.Option(["--seed"], type=click.IntRange(min=0), default=0, show_default=True),
        ]
        return command

    return add


def make_study(
    settings: tuple[Setting, ...], given: Mapping[str, Any], plots_dir: Path | None = None
) -> Study:
    examples: tuple[Example, ...] = ()
    if given["manifest"]:
        from auricle.evaluation.datasets.manifest import read_manifest

        examples = read_manifest(given["manifest"])
    options = resolve(settings, {setting.name: given[_key(setting)] for setting in settings})
    context = click.get_current_context()
    words = ["auricle", str(context.parent and context.parent.info_name), str(context.info_name)]
    # The card is shared, so it names the manifest without the folders of this machine.
    words += ["--manifest", given["manifest"].name] if given["manifest"] else []
    for setting in settings:
        if (value := options[setting.name]) != setting.default:
            name = _dashed(setting)
            words += (
                [f"--{name}" if value else f"--no-{name}"]
                if isinstance(value, bool)
                else [f"--{name}", str(value)]
            )
    words += ["--seed", str(given["seed"])] if given["seed"] else []
    return Study(
        data_dir=given["data"] or environment.data_dir(),
        examples=examples,
        options=options,
        seed=given["seed"],
        command=shlex.join(words),
        plots_dir=plots_dir,
    )


output_option = click.option(
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write the model to this folder instead of the model store.",
)


def keep(model: Model, output: Path | None) -> None:
    if output:
        model.save(output)
        click.echo(f"Wrote model {model.sha256[:12]} to {output}.", err=True)
    else:
        from auricle.cli.policy.model import store

        store(model)


def _dashed(setting: Setting) -> str:
    return setting.name.replace("_", "-")


def _key(setting: Setting) -> str:
    return f"option_{setting.name.replace('-', '_')}"


def _flag(setting: Setting) -> click.Option:
    name, kind = _dashed(setting), type(setting.default)
    flag = f"--{name}/--no-{name}" if kind is bool else f"--{name}"
    choice = click.Choice(setting.choices) if setting.choices else kind
    return click.Option(
        [flag, _key(setting)], type=choice, default=setting.default, help=setting.help, show_default=True
    )
