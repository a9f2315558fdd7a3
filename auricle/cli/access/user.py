"""`auricle user add | list | change | password`."""

import sys

import click

from auricle.cli._print_tables import print_tables
from auricle.core.model.study import Table
from auricle.service.audit.audit_trail import command_actor
from auricle.service.auth import providers, users
from auricle.service.db.database import transaction

_ROLE = click.Choice(users.ROLES)
_FULL_NAME_HELP = "The name under which reports are signed."
_SERVER_HELP = "Limit a clinician to this server's results. Repeat it for several."
_password_stdin = click.option(
    "--password-stdin", is_flag=True, help="Read the password from standard input instead of asking."
)


@click.group("user")
def command() -> None:
    """Manage the console's users."""


@command.command()
@click.argument("name")
@click.option("--role", type=_ROLE, required=True)
@click.option("--full-name", default="", help=_FULL_NAME_HELP)
@click.option("--server", "servers", multiple=True, metavar="NAME", help=_SERVER_HELP + "  [default: all]")
@_password_stdin
def add(name: str, role: str, full_name: str, servers: tuple[str, ...], password_stdin: bool) -> None:
    """Add a user."""
    given = _password(password_stdin)
    with transaction() as session:
        user = users.add_user(
            session, name, role, given, full_name=full_name, servers=servers, actor=command_actor()
        )
        is_usable = providers.passwords_are_on(session)
    click.echo(f"Added {user.name} as {role}{f', limited to {users.reach(user)}' if servers else ''}.")
    if not is_usable:
        click.echo(
            "Passwords are switched off, so they cannot sign in until `auricle sso passwords on`.", err=True
        )


@command.command("list")
def list_users() -> None:
    """List the users."""
    with transaction() as session:
        rows = tuple(
            {
                "name": u.name,
                "role": u.role,
                "state": "active" if u.active else "disabled",
                "full name": u.full_name,
                "servers": users.reach(u),
                "signs in by": u.provider or "password",
            }
            for u in users.all_users(session)
        )
    print_tables([Table(title="", rows=rows)])


@command.command()
@click.argument("name")
@click.option("--role", type=_ROLE)
@click.option("--full-name", help=_FULL_NAME_HELP)
@click.option("--enable/--disable", "active", default=None, help="A disabled user is signed out at once.")
@click.option("--server", "servers", multiple=True, metavar="NAME", help=_SERVER_HELP)
@click.option("--all-servers", is_flag=True, help="Lift the limit.")
def change(
    name: str,
    role: str | None,
    full_name: str | None,
    active: bool | None,
    servers: tuple[str, ...],
    all_servers: bool,
) -> None:
    """Change a user's role, full name or servers, or disable the user."""
    if servers and all_servers:
        raise click.UsageError("give --server or --all-servers, not both")
    limit = servers if servers or all_servers else None
    if role is None and full_name is None and active is None and limit is None:
        raise click.UsageError("give --role, --full-name, --server, --all-servers, --enable or --disable")
    with transaction() as session:
        user = users.find_user(session, name)
        users.change_user(
            session, user, role=role, full_name=full_name, active=active, servers=limit, actor=command_actor()
        )
    click.echo(f"Changed {user.name}.")


@command.command()
@click.argument("name")
@_password_stdin
def password(name: str, password_stdin: bool) -> None:
    """Set a new password. This signs the user out, and lifts a lock from failed attempts."""
    with transaction() as session:
        user = users.find_user(session, name)
        users.set_password(session, user, _password(password_stdin), actor=command_actor())
    click.echo(f"Set the password of {user.name}.")


def _password(from_stdin: bool) -> str:
    if from_stdin:
        return sys.stdin.readline().rstrip("\r\n")
    return str(click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
