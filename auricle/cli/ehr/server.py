"""`auricle server`."""

import json
import tomllib
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from auricle.cli._print_tables import format_option, print_tables, shown_time
from auricle.cli.ehr._backfill import backfill_command, since_option
from auricle.cli.ehr._sign_in import FILE, credentials, secret_from_stdin, sign_in_options
from auricle.core.model.study import Table
from auricle.errors import AuricleError
from auricle.fhir import profiles
from auricle.fhir.client import smart_auth
from auricle.fhir.client.connection import Connection, Smart, is_loopback
from auricle.fhir.references import local_reference
from auricle.service.audit import audit_trail
from auricle.service.db.database import transaction
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import server_status, servers
from auricle.service.ehr.triggers import subscriptions


def _settings_options(function: Callable[..., None]) -> Callable[..., None]:
    names = ", ".join(profiles.built_in_names())
    options = (
        click.option("--poll", "poll_s", metavar="SECONDS", type=float, help="Ask for new ECGs this often."),
        click.option(
            "--patients",
            metavar="REFERENCE",
            multiple=True,
            help="Poll and backfill only this Group/ID, List/ID or Patient/ID. Can be repeated.",
        ),
        click.option(
            "--profile", metavar="NAME|FILE", help=f"{names}, a TOML file, or auto.  [default: auto]"
        ),
        click.option(
            "--set", "settings", metavar="KEY=VALUE", multiple=True, help="One setting of the profile."
        ),
    )
    for option in reversed(options):
        function = option(function)
    return function


def _profile(chosen: dict[str, Any], settings: tuple[str, ...]) -> profiles.Profile:
    """A value is TOML, or else plain text. An empty one takes the setting away."""
    chosen = dict(chosen)
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not equals:
            raise click.UsageError(f"--set takes KEY=VALUE, not {setting[:80]!r}")
        try:
            chosen[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            chosen[key] = value
        if not value:
            del chosen[key]
    return profiles.site_profile(chosen)


@click.group("server")
def command() -> None:
    """The hospital FHIR servers that Auricle reads ECGs from and writes reports to."""


command.add_command(backfill_command)


@command.command("add")
@click.argument("name")
@click.argument("url")
@_settings_options
@since_option
@sign_in_options
@click.option("--ca-bundle", type=FILE, help="The site's CA certificates, in PEM.")
@click.option("--replace", is_flag=True, help="Give new settings, all of them, to a server that exists.")
@click.option("--moved", is_flag=True, help="The URL is new, but the server and its patients are the same.")
def add_command(
    name: str, url: str, poll_s: float | None, since: datetime | None, ca_bundle: Path | None, **given: Any
) -> None:
    """Connect a server, given its FHIR base URL. With --poll, the ECGs that it holds are analysed too."""
    profile = _profile(profiles.named_or_read(given["profile"] or "auto"), given["settings"])
    known = profiles.resolved(profile, "")
    if since and poll_s is None and not known.search_needs_patient:
        raise click.UsageError("--since needs --poll, or a profile whose server searches only by patient")
    ca_pem = ca_bundle.read_text(errors="replace") if ca_bundle else None
    with transaction() as session:
        connection = Connection(url, *credentials(session.get(Server, name), given), ca_pem, profile=profile)
        server = servers.add(
            session,
            name,
            connection,
            actor=audit_trail.command_actor(),
            poll_s=poll_s,
            since=since,
            patients=given["patients"],
            replace=given["replace"],
            moved=given["moved"],
        )
    click.echo(f"Saved {name}. Test it with `auricle server check {name}`.")
    if poll_s and server.poll_cursor is None:
        whose = " of those patients" * bool(server.patients)
        click.echo(f"The service will analyse every ECG{whose} that is already there, and each new one.")
    if isinstance(connection.sign_in, Smart):
        click.echo(
            f"Register Auricle's key with the EHR: /.well-known/jwks.json, or `auricle server jwks {name}`."
        )
    for setting in known.missing:
        click.echo(
            f"Warning: this server needs `auricle server change {name} --set {setting}=...`.", err=True
        )
    if connection.url.lower().startswith("http:") and not is_loopback(connection.url):
        click.echo(
            "Warning: with http://, patient data and credentials cross the network unencrypted.", err=True
        )


@command.command("change")
@click.argument("name")
@_settings_options
def change_command(
    name: str, poll_s: float | None, patients: tuple[str, ...], profile: str | None, settings: tuple[str, ...]
) -> None:
    """Change only what is given. `--set KEY=`, `--patients all` and `--poll 0` each undo a setting."""
    if poll_s is None and not (patients or profile or settings):
        raise click.UsageError("give --poll, --patients, --profile or --set")
    with transaction() as session:
        server = servers.find(session, name)
        chosen = profiles.named_or_read(profile) if profile else server.profile or {}
        servers.configure(
            session,
            server,
            _profile(chosen, settings),
            server.poll_s if poll_s is None else poll_s or None,
            () if patients == ("all",) else patients or (server.patients or "").split(),
            actor=audit_trail.command_actor(),
        )
    click.echo(f"Saved {name}. Test it with `auricle server check {name}`.")


@command.command("list")
@format_option
def list_command(form: str) -> None:
    """List the servers, and the state of their triggers."""
    with transaction() as session:
        rows = tuple(
            {
                "name": server.name,
                "url": server.url,
                "auth": servers.authentication(server),
                "profile": (server.profile or {}).get("base") or "auto",
                "subscription": server.subscription_status,
                "poll_s": server.poll_s,
                "polled": shown_time(server.polled_at),
                "problem": "; ".join(server_status.problems(session, server)) or None,
            }
            for server in servers.listed(session)
        )
    print_tables([Table(title="Servers", rows=rows)], form)


@command.command("check")
@click.argument("name")
@click.option(
    "--write",
    "patient",
    metavar="Patient/ID",
    help="Also write, sign and withdraw a report on this TEST patient.",
)
@click.option("--encounter", metavar="Encounter/ID", help="With --write, for a server whose notes need one.")
def check_command(name: str, patient: str | None, encounter: str | None) -> None:
    """Test the connection, and say what the server can do and what to set."""
    server = _found(name)
    if encounter and not patient:
        raise click.UsageError("--encounter goes with --write")
    patient, encounter = _local(patient, "Patient", server), _local(encounter, "Encounter", server)
    facts, can_write = server_status.check(server), True
    if patient:
        tried, can_write = server_status.try_write(
            server, patient, encounter, actor=audit_trail.command_actor()
        )
        facts += tried
    if server.subscription:
        facts.append(("Auricle's Subscription", _state(subscriptions.check(server))))
    width = max(len(label) for label, _ in facts)
    for label, text in facts:
        click.echo(f"{label:<{width}}  {text}")
    if not can_write:
        raise AuricleError(f"{name} refused a write; see `auricle server change --help`")


def _local(named: str | None, kind: str, server: Server) -> str | None:
    if named is None:
        return None
    if reference := local_reference(named if "/" in named else f"{kind}/{named}", server.url, kind):
        return reference
    raise click.UsageError(f"{named[:80]!r} is not {kind}/ID on this server")


@command.command("subscribe")
@click.argument("name")
@click.option(
    "--public-url",
    metavar="URL",
    envvar="AURICLE_PUBLIC_URL",
    required=True,
    help="Where the server can reach `auricle serve`.  [default: AURICLE_PUBLIC_URL]",
)
@click.option(
    "--topic", metavar="URL", help="A SubscriptionTopic, for a server that follows the backport guide."
)
def subscribe_command(name: str, public_url: str, topic: str | None) -> None:
    """Ask the server to notify Auricle of each ECG."""
    server = subscriptions.subscribe(name, public_url, actor=audit_trail.command_actor(), topic=topic)
    click.echo(
        f"{_state(server)}. Notifications can be lost, so {name} is also polled every {server.poll_s:g} s."
    )
    if server.subscription_status == "error":
        raise AuricleError(
            f"the server could not use {server.subscription_endpoint}; is `auricle serve` running?"
        )


@command.command("unsubscribe")
@click.argument("name")
def unsubscribe_command(name: str) -> None:
    """Delete the Subscription and its secret. Polling goes on."""
    subscriptions.unsubscribe(name, actor=audit_trail.command_actor())
    click.echo(f"{name} no longer notifies Auricle.")


@command.command("secret")
@click.argument("name")
@click.option("--stdin", "from_stdin", is_flag=True, help="First set it from standard input.")
def secret_command(name: str, from_stdin: bool) -> None:
    """Print the secret for a Subscription that is made by hand, to /notify/NAME."""
    new = secret_from_stdin("secret") if from_stdin else None
    with transaction() as session:
        secret = subscriptions.secret_of(session, name, actor=audit_trail.command_actor(), new=new)
    click.echo(secret)


@command.command("jwks")
@click.argument("name")
def jwks_command(name: str) -> None:
    """Print the public key that the server needs for SMART."""
    if not isinstance(smart := servers.connection(_found(name)).sign_in, Smart):
        raise AuricleError(f"{name} does not use SMART")
    click.echo(json.dumps(smart_auth.jwks([smart.private_key_pem]), indent=2))


@command.command("remove")
@click.argument("name")
def remove_command(name: str) -> None:
    """Disconnect a server. Its results and audit entries stay."""
    actor = audit_trail.command_actor()
    if reference := _found(name).subscription:
        try:
            subscriptions.unsubscribe(name, actor=actor)
        except AuricleError as error:
            click.echo(f"Warning: {reference} is still on the server: {error}", err=True)
    with transaction() as session:
        servers.remove(session, name, actor=actor)
    click.echo(f"Removed {name}.")


def _found(name: str) -> Server:
    with transaction() as session:
        return servers.find(session, name)


def _state(server: Server) -> str:
    cause = f" ({server.subscription_error})" if server.subscription_error else ""
    return f"{server.subscription} has the status {server.subscription_status}{cause}"
