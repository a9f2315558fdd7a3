"""`auricle patient invite` and `auricle patient close`."""

import click

from auricle.cli._site import require_site
from auricle.errors import InputError
from auricle.reports.content.clock import when
from auricle.service import settings
from auricle.service.audit.audit_trail import command_actor
from auricle.service.db.database import transaction
from auricle.service.patients import accounts

_SERVER = click.option("--server", required=True, metavar="NAME", help="The server that the patient is on.")


@click.command()
@click.argument("patient")
@_SERVER
def invite(patient: str, server: str) -> None:
    """Print a one-time link to the page of PATIENT, given as Patient/ID. An earlier link stops working."""
    if not (site_url := settings.public_url()):
        raise InputError("set AURICLE_PUBLIC_URL to the address at which patients reach the service")
    require_site()
    with transaction() as session:
        account, token = accounts.invite(
            session, accounts.person_on(session, server, patient), command_actor()
        )
    assert account.link_expires_at
    click.echo(
        f"For {account.name or account.patient}; it works once, until {when(account.link_expires_at)}.",
        err=True,
    )
    click.echo(accounts.link(token, site_url))


@click.command()
@click.argument("patient")
@_SERVER
def close(patient: str, server: str) -> None:
    """Close the page of PATIENT, given as Patient/ID: their link, password and sessions end. Their data stays."""
    require_site()
    with transaction() as session:
        if (
            account := accounts.find(session, server, accounts.reference_on(session, server, patient))
        ) is None:
            raise InputError(f"{patient} has no page on {server}")
        accounts.close(session, account, command_actor())
    click.echo(f"The page of {account.name or account.patient} is closed.")
