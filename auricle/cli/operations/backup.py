"""`auricle backup`."""

from pathlib import Path

import click

from auricle.errors import AuricleError
from auricle.service.audit import audit_trail
from auricle.service.db import backup
from auricle.service.db.database import transaction
from auricle.service.db.encryption import unseal
from auricle.service.ehr import servers


@click.group("backup")
def command() -> None:
    """A whole site as one file: results, inputs, policy, models, users and the audit trail."""


@command.command("create")
@click.argument("path", type=click.Path(dir_okay=False, path_type=Path))
@click.option(
    "--with-key", is_flag=True, help="Include the secret key, which opens the servers' credentials."
)
def create_command(path: Path, with_key: bool) -> None:
    """Write a backup. The service may keep running. The file holds patient data, and is not encrypted."""
    rows = backup.create(path, actor=audit_trail.command_actor(), with_key=with_key)
    click.echo(f"Wrote {rows:,} rows to {path}.")
    if not with_key:
        click.echo(
            "The secret key (secret.key or AURICLE_SECRET_KEY) is not in it: keep a copy somewhere else."
        )


@command.command("restore")
@click.argument("path", type=click.Path(exists=True, dir_okay=False, path_type=Path))
def restore_command(path: Path) -> None:
    """Fill a new AURICLE_HOME or an empty database from a backup, and verify its audit trail."""
    rows = backup.restore(path, actor=audit_trail.command_actor())
    click.echo(f"Restored {rows:,} rows.")
    with transaction() as session:
        for server in servers.listed(session):
            try:
                for sealed in filter(
                    None, (server.sealed_token, server.sealed_smart_key, server.sealed_secret)
                ):
                    unseal(sealed)
            except AuricleError as error:
                click.echo(f"Warning: {server.name}: {error}", err=True)
        if problems := audit_trail.verify(session).problems:
            raise AuricleError(f"the restored audit trail is not intact: {'; '.join(problems)}")
    click.echo("The audit trail is intact.")
