"""`auricle token`."""

import click
from sqlalchemy import select

from auricle.cli._print_tables import format_option, print_tables, shown_time
from auricle.core.model.study import Table
from auricle.service.audit import audit_trail
from auricle.service.auth import tokens
from auricle.service.db.database import transaction
from auricle.service.db.tables.auth import ApiToken


@click.group("token")
def command() -> None:
    """Tokens for the REST API. Give each program its own: the audit trail names it."""


@command.command("add")
@click.argument("name")
@click.option("--server", metavar="NAME", help="The only server whose Observations it may submit and read.")
@click.option("--needs-reason", is_flag=True, help="It must state a reason to read a restricted result.")
def add_command(name: str, server: str | None, needs_reason: bool) -> None:
    """Make a token and print it. It cannot be shown again."""
    with transaction() as session:
        token = tokens.add(
            session, name, actor=audit_trail.command_actor(), server=server, needs_reason=needs_reason
        )
    click.echo(token)


@command.command("list")
@format_option
def list_command(form: str) -> None:
    """List the tokens' names."""
    with transaction() as session:
        rows = tuple(
            {
                "name": token.name,
                "server": token.server,
                "created": shown_time(token.created_at),
                "needs a reason": "yes" if token.needs_reason else "no",
            }
            for token in session.scalars(select(ApiToken).order_by(ApiToken.name))
        )
    print_tables([Table(title="Tokens", rows=rows)], form)


@command.command("remove")
@click.argument("name")
def remove_command(name: str) -> None:
    """Revoke a token, at once."""
    with transaction() as session:
        tokens.remove(session, name, actor=audit_trail.command_actor())
    click.echo(f"Removed the token {name}.")
