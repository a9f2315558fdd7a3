"""`auricle plugin`."""

import sys
import textwrap
from pathlib import Path

import click

from auricle.cli._print_tables import format_option, print_tables
from auricle.cli._site_policy import site_setup
from auricle.config.policy import Policy
from auricle.core.model.study import Table
from auricle.core.plugin_host.hooks import HOOKS_OF_KIND
from auricle.core.plugin_host.registry import Plugin, Registry
from auricle.core.plugin_host.runners import ChildRunner
from auricle.errors import InputError


@click.group("plugin")
def command() -> None:
    """List, create and check plugins."""


@command.command("list")
@format_option
def list_plugins(form: str) -> None:
    """Show every installed plugin."""
    policy, registry = site_setup()
    kinds: list[str | None] = [*HOOKS_OF_KIND, None]
    rows = [
        {
            "name": plugin.name,
            "kind": None if plugin.problem else plugin.info.kind,
            "version": plugin.version,
            "state": _state(plugin, policy),
            "about": plugin.problem or plugin.info.title,
        }
        for plugin in registry
    ]
    print_tables([Table(title="", rows=tuple(sorted(rows, key=lambda row: kinds.index(row["kind"]))))], form)


def _state(plugin: Plugin, policy: Policy) -> str:
    if plugin.problem:
        return "broken"
    if not plugin.built_in and plugin.name not in policy.enabled_plugins:
        return "command line only"
    return "in use" if plugin.info.kind == "reader" or plugin.name in policy.plugins_in_use else "available"


@command.command()
@click.argument("name")
@click.option("--kind", required=True, type=click.Choice(list(HOOKS_OF_KIND)))
def new(name: str, kind: str) -> None:
    """Make the folder NAME, with an installable plugin, a test and a README."""
    from auricle.cli.plugins._scaffold import scaffold

    if any(plugin.name == name for plugin in Registry.installed()):
        raise InputError(f"a plugin named {name} is already installed; choose another name")
    folder = scaffold(name, kind, Path())
    click.echo(f"Made {folder}/. Next:\n  pip install -e ./{folder}\n  auricle plugin check {name}")


@command.command()
@click.argument("name")
@click.option(
    "--sample",
    "samples",
    multiple=True,
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="For a reader: a file that it should read.",
)
def check(name: str, samples: tuple[Path, ...]) -> None:
    """Run the conformance kit on an installed plugin."""
    from auricle.core.plugin_host.isolation import ChildError, Isolated
    from auricle.testing.checks import CHECKS, Verdict, run_check, run_check_on_target

    policy, registry = site_setup()
    plugin, child, failed = registry.configured(policy).get(name), Isolated(), False
    for title in CHECKS:
        if isinstance(plugin.runner, ChildRunner):
            try:
                arguments = (name, plugin.runner.target, title, samples)
                verdict = child.run(run_check_on_target, *arguments, timeout_s=plugin.timeout_s)
            except ChildError as error:
                verdict = Verdict("failed", f"{error}. To fix: a hook must return; it may not wait or exit.")
        else:
            verdict = run_check(plugin, title, samples)
        failed |= verdict.state == "failed"
        click.echo(f"{verdict.state:<12} {title}")
        if verdict.detail:
            click.echo(textwrap.indent(textwrap.fill(verdict.detail, 87), " " * 13))
        if failed and title == "declaration":
            break
    sys.exit(1 if failed else 0)
