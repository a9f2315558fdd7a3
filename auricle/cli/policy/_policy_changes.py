"""What every command that changes the policy does: show the difference and the preview, then save."""

from collections.abc import Callable
from typing import Any, TypeVar

import click
from sqlalchemy.orm import Session

from auricle.cli._print_tables import print_tables
from auricle.config.policy import Policy
from auricle.config.policy_edits import difference
from auricle.service.audit import audit_trail
from auricle.service.db.database import transaction
from auricle.service.policy import policies

F = TypeVar("F", bound=Callable[..., Any])


def change_options(default_reason: str | None = None) -> Callable[[F], F]:
    def add(function: F) -> F:
        reason = click.option(
            "--reason", default=default_reason, help="Why, for the history and the audit trail."
        )
        dry_run = click.option(
            "--dry-run", is_flag=True, help="Show the change and its effect, and save nothing."
        )
        return reason(dry_run(function))

    return add


def change(edit: Callable[[Session, Policy], Policy], reason: str | None, dry_run: bool) -> None:
    from auricle.service.policy.policy_preview import preview

    if not dry_run and not (reason or "").strip():
        raise click.UsageError("give --reason, or --dry-run to look first")
    # Apart from the save, so that a slow preview holds no lock.
    with transaction() as session:
        version, old = policies.current(session)
        session.commit()
        new = policies.checked(session, edit(session, old))
        if not difference(old, new):
            click.echo(f"That is so already, in version {version}.")
            return
        effect = preview(session, new)
    print_difference(old, new)
    click.echo(effect.summary)
    for (before, after), number in [*(effect.urgency_moves or {}).items(), *effect.moves.items()]:
        click.echo(f"  {before or 'not checked'} -> {after or 'not checked'}: {number:,}")
    if effect.shifts:
        click.echo()
        print_tables(effect.shifts)
    for doubt in effect.doubts:
        click.echo(f"Check this: {doubt}", err=True)
    if not dry_run:
        with transaction() as session:
            saved = policies.save(
                session, new, author=audit_trail.command_actor(), reason=reason or "", based_on=version
            )
        click.echo(f"Saved as version {saved}. It applies from the next analysis.")


def print_difference(old: Policy, new: Policy) -> None:
    for item in difference(old, new):
        click.echo(f"{item.key}: {item.before} -> {item.after}")
