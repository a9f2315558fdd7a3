"""`auricle config`."""

import json
from pathlib import Path

import click
from sqlalchemy.orm import Session

from auricle.cli._print_tables import format_option, print_tables
from auricle.cli.policy._code_lists import codes
from auricle.cli.policy._policy_changes import change, change_options, print_difference
from auricle.config.policy import Policy
from auricle.config.policy_edits import difference, edited, flattened
from auricle.config.priors import BUILT_IN_TABLES
from auricle.core.model.study import Table
from auricle.errors import InputError
from auricle.service.db.database import transaction
from auricle.service.policy import policies

_TABLES = "prior_tables."


@click.group("config")
def command() -> None:
    """The policy: priors, thresholds, code lists, and which plugins and models run. Each change is a new version."""


command.add_command(codes)


@command.command()
@click.argument("key", default="")
@click.option("--version", type=int, help="An earlier version.")
@click.option("--format", "form", type=click.Choice(["text", "json"]), default="text")
def show(key: str, version: int | None, form: str) -> None:
    """Show the policy, or the keys under KEY."""
    with transaction() as session:
        number, policy = (
            policies.current(session) if version is None else (version, policies.at(session, version))
        )
    values = {
        name: value for name, value in flattened(policy).items() if f"{name}.".startswith(key and f"{key}.")
    }
    if not values:
        raise InputError(f"there is no key {key!r}; see `auricle config show`")
    if form == "json":
        click.echo(json.dumps(values if key else {"version": number, **policy.model_dump(mode="json")}))
        return
    if not key:
        click.echo(f"Policy version {number}\n")
        values = {name: value for name, value in values.items() if not name.startswith(_TABLES)}
        values["prior_tables"] = f"{', '.join(policy.prior_tables)} (see `auricle config export-priors NAME`)"
    for name, value in values.items():
        click.echo(f"{name:<34} {value}")


@command.command("set", context_settings={"ignore_unknown_options": True})
@click.argument("key")
@click.argument("value")
@change_options()
def set_value(key: str, value: str, reason: str | None, dry_run: bool) -> None:
    """Set a key that `show` lists. A list is names with commas between them, or `none`."""
    from auricle.io.prior_csv import parse_prevalence

    is_percentage = key.startswith(_TABLES) and key.endswith((".prevalence", ".overall")) and "%" in value
    parsed = parse_prevalence(value) if is_percentage else value
    change(lambda _, policy: edited(policy, {key: parsed}), reason, dry_run)


@command.command()
@click.argument("key")
@change_options()
def unset(key: str, reason: str | None, dry_run: bool) -> None:
    """Remove a key, which gives back its default."""

    def edit(_: Session, policy: Policy) -> Policy:
        if not any(f"{name}.".startswith(f"{key}.") for name in flattened(policy)):
            raise InputError(f"{key} is not set")
        return edited(policy, {key: None})

    change(edit, reason, dry_run)


@command.command()
@format_option
def history(form: str) -> None:
    """List the versions, newest first."""
    with transaction() as session:
        versions = policies.history(session)
    contents = [policies.content_of(version) for version in versions]
    rows = tuple(
        {
            "version": version.number,
            "time (UTC)": f"{version.created_at:%Y-%m-%d %H:%M}",
            "author": version.author,
            "changed": ", ".join(dict.fromkeys(".".join(c.key.split(".")[:2]) for c in difference(old, new)))
            or None,
            "reason": version.reason,
        }
        for version, new, old in zip(versions, contents, [*contents[1:], contents[-1]], strict=True)
    )
    print_tables([Table(title="", rows=rows)], form)


@command.command()
@click.argument("old", type=int)
@click.argument("new", type=int, required=False)
def diff(old: int, new: int | None) -> None:
    """Show what differs between two versions, or between OLD and the latest."""
    with transaction() as session:
        later = policies.current(session)[1] if new is None else policies.at(session, new)
        print_difference(policies.at(session, old), later)


@command.command()
@click.argument("version", type=int, required=False)
@change_options(default_reason="Rollback")
def rollback(version: int | None, reason: str, dry_run: bool) -> None:
    """Go back to VERSION, or to the one before the latest, as a new version."""

    def edit(session: Session, _: Policy) -> Policy:
        latest, _ = policies.current(session)
        if version is None and latest == 1:
            raise InputError("the policy has not been changed, so there is nothing to roll back")
        return policies.at(session, latest - 1 if version is None else version)

    change(edit, reason, dry_run)


@command.command("import-priors")
@click.argument("name")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@change_options()
def import_priors(name: str, file: Path, reason: str | None, dry_run: bool) -> None:
    """Add or replace the prior table NAME from a CSV file. `set prior_table NAME` then uses it."""
    from auricle.io.prior_csv import parse_prior_table

    _check_name(name)
    table = parse_prior_table(file.read_bytes()).model_dump(mode="json")
    change(lambda _, policy: edited(policy, {_TABLES + name: table}), reason, dry_run)


@command.command("propose-priors")
@click.argument("name")
@click.option("--server", metavar="NAME", help="From its results, and for it alone.")
@click.option(
    "--published",
    type=click.Choice(list(BUILT_IN_TABLES)),
    default="epocha",
    help="The table to shrink toward.",
)
@change_options()
def propose_priors(name: str, server: str | None, published: str, reason: str | None, dry_run: bool) -> None:
    """Make the prior table NAME from the site's signed results, and use it."""
    from auricle.service.policy.prior_proposal import propose

    def edit(session: Session, _: Policy) -> Policy:
        proposal = propose(session, name, published, server)
        print_tables([proposal.basis])
        click.echo()
        return proposal.policy

    _check_name(name)
    change(edit, reason, dry_run)


def _check_name(name: str) -> None:
    if "." in name:
        raise InputError("a table's name cannot hold a full stop")


@command.command("export-priors")
@click.argument("name")
def export_priors(name: str) -> None:
    """Print the prior table NAME as CSV."""
    from auricle.io.prior_csv import format_prior_table

    with transaction() as session:
        tables = policies.current(session)[1].prior_tables
    if name not in tables:
        raise InputError(f"there is no table {name!r}; there are: {', '.join(tables)}")
    click.echo(format_prior_table(tables[name]), nl=False)
