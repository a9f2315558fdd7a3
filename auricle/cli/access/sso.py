"""`auricle sso`: OpenID providers, what their groups may do, and the EHRs that may launch the console."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from auricle.cli._print_tables import format_option, print_tables
from auricle.cli.ehr._sign_in import FILE, secret_from_stdin
from auricle.core.model.study import Table
from auricle.service import settings
from auricle.service.audit.audit_trail import command_actor
from auricle.service.auth import oidc, providers, users
from auricle.service.db.database import transaction
from auricle.service.db.tables.auth import IdentityProvider
from auricle.service.ehr import servers

_CLIENT_OPTIONS = (
    click.option("--client-id", required=True, metavar="ID", help="Under which Auricle is registered there."),
    click.option("--client-secret-stdin", is_flag=True, help="Read the client's secret from standard input."),
    click.option("--scope", metavar="SCOPES", help="Ask for these in place of the usual ones."),
    click.option("--ca-bundle", type=FILE, help="The site's CA certificates, in PEM."),
    click.option("--replace", is_flag=True, help="Change the one of this name. Its groups and users stay."),
)


def _client_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_CLIENT_OPTIONS):
        function = option(function)
    return function


@click.group("sso")
def command() -> None:
    """Single sign-on by OpenID Connect, and SMART App Launch."""


@command.command()
@click.argument("name")
@click.option("--issuer", required=True, metavar="URL", help="The provider, as its ID tokens name it.")
@_client_options
@click.option("--label", metavar="TEXT", help="On the sign-in button.  [default: NAME]")
@click.option(
    "--groups-claim", default="groups", show_default=True, help="A dotted path leads into an object."
)
@click.option(
    "--patient-server", metavar="NAME", help="Let this server's patients sign in to their own page."
)
@click.option(
    "--patient-claim", default="fhirUser", show_default=True, help="The claim that names the Patient."
)
def add(name: str, issuer: str, **given: Any) -> None:
    """Add an OpenID provider. Then give its groups their roles with `auricle sso map`."""
    provider = _add(name, issuer.strip().removesuffix("/.well-known/openid-configuration"), None, **given)
    with transaction() as session:
        if not (given["patient_server"] or providers.groups(session, provider)):
            click.echo(
                f"No one can sign in until a group has a role: auricle sso map {name} GROUP --role clinician"
            )


@command.command("add-ehr")
@click.argument("server")
@_client_options
@click.option("--name", metavar="NAME", help="To list and remove it by.  [default: SERVER]")
@click.option("--issuer", metavar="URL", help="The `iss` that it launches with.  [default: the server's URL]")
@click.option(
    "--openid-issuer", metavar="URL", help="Of its ID tokens, if its SMART configuration names none."
)
@click.option(
    "--frame-origin",
    "frame_origins",
    multiple=True,
    metavar="ORIGIN",
    help="Let pages from here show the console in a frame. Repeat it for several.",
)
def add_ehr(server: str, name: str | None, issuer: str | None, **given: Any) -> None:
    """Let the EHR of SERVER open the console on a patient, by SMART App Launch."""
    with transaction() as session:
        known = servers.find(session, server)
    _add(name or known.name, issuer or known.url, known.name, ca_pem=known.ca_pem, **given)


def _add(
    name: str,
    issuer: str,
    server: str | None,
    *,
    client_id: str,
    client_secret_stdin: bool,
    ca_bundle: Path | None,
    replace: bool,
    **options: Any,
) -> IdentityProvider:
    secret = secret_from_stdin("secret") if client_secret_stdin else None
    if ca_bundle:
        options["ca_pem"] = ca_bundle.read_text(errors="replace")
    chosen = providers.Options(**options)
    with transaction() as session:
        provider = providers.add(
            session,
            name,
            issuer,
            client_id,
            secret,
            chosen,
            server=server,
            replace=replace,
            actor=command_actor(),
        )
    click.echo(f"Saved {name}. Register with it:")
    _print_addresses(provider)
    try:
        oidc.discover(provider)
    except oidc.ProviderFailed as error:  # it may be set up before the network is
        click.echo(
            f"Warning: it cannot be used yet: {error}. Try again with `auricle sso check {name}`.", err=True
        )
    return provider


def _print_addresses(provider: IdentityProvider) -> None:
    root = settings.public_url() or "http://127.0.0.1:8000"
    if provider.server:
        click.echo(f"  launch URL    {root}/smart/launch")
    click.echo(f"  redirect URI  {root}{providers.callback_path(provider)}")
    if providers.options(provider).patient_server:
        click.echo(f"  redirect URI  {root}/patient/sso/callback")
    if not settings.public_url():
        click.echo("Set AURICLE_PUBLIC_URL if browsers reach Auricle at another address.")


@command.command()
@click.argument("name")
def check(name: str) -> None:
    """Read what a provider publishes, and print the addresses to register with it."""
    with transaction() as session:
        provider = providers.find(session, name)
    published = oidc.discover(provider)
    oidc.fetch(provider, published["jwks_uri"])
    click.echo(f"{name} answers as the issuer {published['issuer']}. Register with it:")
    _print_addresses(provider)


@command.command("map")
@click.argument("name")
@click.argument("group")
@click.option("--role", type=click.Choice(users.ROLES), required=True)
@click.option(
    "--server",
    "server_names",
    multiple=True,
    metavar="NAME",
    help="Limit its clinicians to this server's results. Repeat it for several.  [default: all]",
)
def map_group(name: str, group: str, role: str, server_names: tuple[str, ...]) -> None:
    """Give the members of a provider's GROUP a role, in place of what the group had."""
    with transaction() as session:
        providers.map_group(session, name, group, role, server_names, actor=command_actor())
    limit = f", limited to {', '.join(server_names)}" if server_names else ""
    click.echo(f"Members of {group} sign in as {role}{limit}.")


@command.command()
@click.argument("name")
@click.argument("group")
def unmap(name: str, group: str) -> None:
    """Take a group's role away. Its members are signed out."""
    with transaction() as session:
        providers.unmap_group(session, name, group, actor=command_actor())
    click.echo(f"{group} no longer has a role.")


@command.command("list")
@format_option
def list_providers(form: str) -> None:
    """List the providers, the EHRs and the groups."""
    with transaction() as session:
        listed, are_on = providers.listed(session), providers.passwords_are_on(session)
        groups = tuple(
            {"provider": each.name, "group": group.group, "role": group.role, "servers": users.reach(group)}
            for each in listed
            for group in providers.groups(session, each)
        )
    rows = tuple(
        {
            "name": each.name,
            "issuer": each.issuer,
            "client id": each.client_id,
            "launches for": each.server,
            "patients of": providers.options(each).patient_server,
        }
        for each in listed
    )
    note = f"Passwords are {'on' if are_on else 'off'}."
    print_tables([Table(title="Providers", rows=rows), Table(title="Groups", rows=groups, note=note)], form)


@command.command()
@click.argument("name")
def remove(name: str) -> None:
    """Stop trusting a provider or an EHR. Its users are signed out."""
    with transaction() as session:
        providers.remove(session, name, actor=command_actor())
    click.echo(f"Removed {name}.")


@command.command()
@click.argument("state", type=click.Choice(["on", "off"]))
@click.option("--force", is_flag=True, help="Even if no administrator has yet come in by single sign-on.")
def passwords(state: str, force: bool) -> None:
    """Switch local accounts on or off. They are kept either way."""
    with transaction() as session:
        providers.switch_passwords(session, state == "on", force=force, actor=command_actor())
    if state == "on":
        click.echo("Local users can sign in.")
    else:
        click.echo("Local users are signed out, and cannot sign in. `auricle sso passwords on` undoes this.")
