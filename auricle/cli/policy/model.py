"""`auricle model`."""

from pathlib import Path

import click

from auricle.cli._print_tables import format_option, print_card, print_tables
from auricle.cli.policy._policy_changes import change, change_options
from auricle.core.model.study import Table
from auricle.core.model.trained_model import Model
from auricle.core.plugin_host.registry import Registry
from auricle.errors import InputError
from auricle.service.audit import audit_trail
from auricle.service.db.database import transaction
from auricle.service.policy import model_store, policies


@click.group("model")
def command() -> None:
    """The model store."""


def _entries() -> list[model_store.Entry]:
    with transaction() as session:
        return model_store.entries(session, policies.current(session)[1])


@command.command("list")
@format_option
def list_models(form: str) -> None:
    """Show the shipped and the stored models."""
    rows = tuple(
        {
            "plugin": entry.plugin,
            "version": entry.version,
            "state": "active" if entry.active else None,
            "sha256": entry.sha256[:12],
            "added": f"{entry.created_at:%Y-%m-%d} by {entry.author}" if entry.created_at else None,
            "command": entry.card.command,
        }
        for entry in _entries()
    )
    print_tables([Table(title="", rows=rows)], form)


@command.command()
@click.argument("plugin")
@click.argument("version", default=model_store.SHIPPED)
def show(plugin: str, version: str) -> None:
    """Print a model's card."""
    entry = next((e for e in _entries() if (e.plugin, e.version) == (plugin, version)), None)
    if entry is None:
        raise InputError(f"{plugin} has no model {version!r}; see `auricle model list`")
    card = entry.card
    click.echo(
        f"SHA-256: {entry.sha256}\nCommand: {card.command}\nCalibrated: {'yes' if card.calibration else 'no'}\n"
    )
    print_card(card)


@command.command()
@click.argument("plugin")
@click.argument("version")
@change_options(default_reason="Model activated")
def activate(plugin: str, version: str, reason: str, dry_run: bool) -> None:
    """Have every worker use this VERSION: a number, or `shipped`."""
    Registry.installed().get(plugin)
    change(lambda session, policy: model_store.activated(session, policy, plugin, version), reason, dry_run)


@command.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
def add(folder: Path) -> None:
    """Store a model that `--output` wrote, perhaps on another machine."""
    store(Model.load(folder))


def store(model: Model) -> None:
    with transaction() as session:
        version = model_store.add(session, model, audit_trail.command_actor())
    name = f"{model.card.plugin} {version}"
    click.echo(
        f"Stored as model {name} ({model.sha256[:12]}). To use it: auricle model activate {name}", err=True
    )
