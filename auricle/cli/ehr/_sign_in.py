"""The options of `auricle server add` that say how to sign in."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from auricle.errors import AuricleError
from auricle.fhir.client import smart_auth
from auricle.fhir.client.connection import Certificate, ClientSecret, SignIn, Smart, TokenCommand, TokenFile
from auricle.service.db.encryption import unseal
from auricle.service.db.tables.servers import Server

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_WAYS = (
    "token_stdin",
    "smart_client_id",
    "client_secret_stdin",
    "client_certificate",
    "token_command",
    "token_file",
)
_OPTIONS = (
    click.option("--token-stdin", is_flag=True, help="Read a bearer token from standard input."),
    click.option("--token-command", metavar="COMMAND", help="Run this for each new token, without a shell."),
    click.option("--token-file", type=FILE, help="Read the current token from this file."),
    click.option("--smart-client-id", metavar="ID", help="Use SMART backend services, as this client."),
    click.option("--smart-key", type=FILE, help="A private key in PEM, RSA or P-384.  [default: make one]"),
    click.option(
        "--smart-algorithm", type=click.Choice(["RS384", "ES384"]), help="Of a key to make.  [default: RS384]"
    ),
    click.option("--client-id", metavar="ID", help="Use OAuth client credentials, as this client."),
    click.option("--client-secret-stdin", is_flag=True, help="Read the client's secret from standard input."),
    click.option("--client-certificate", type=FILE, help="The client's certificate and RSA key, in PEM."),
    click.option("--scope", "--smart-scope", metavar="SCOPES", help="[default: the profile's]"),
    click.option(
        "--token-url",
        "--smart-token-url",
        metavar="URL",
        help="Needed when it is on another host than the server, or the server does not name it.",
    ),
)


def sign_in_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def secret_from_stdin(what: str) -> str:
    """Never an argument, which other users and the shell's history would see."""
    secret: str = click.prompt(what.capitalize(), hide_input=True) if sys.stdin.isatty() else sys.stdin.read()
    if not secret.strip():
        raise AuricleError(f"standard input held no {what}")
    return secret.strip()


def credentials(before: Server | None, given: dict[str, Any]) -> tuple[str | None, SignIn | None]:
    """A fixed token or a way to get tokens. `before` is the server that these replace, if any."""
    _check_together(given)
    client_id, oauth = given["client_id"], (given["scope"], given["token_url"])
    if given["smart_client_id"]:
        return None, Smart(given["smart_client_id"], _smart_key(before, given), *oauth)
    if given["client_secret_stdin"]:
        return None, ClientSecret(client_id, secret_from_stdin("secret"), *oauth)
    if given["client_certificate"]:
        return None, Certificate(client_id, given["client_certificate"].read_text(errors="replace"), *oauth)
    if given["token_command"] is not None:
        return None, TokenCommand(given["token_command"])
    if given["token_file"]:
        # Not resolved: Kubernetes renews a token by turning a link to another file.
        return None, TokenFile(str(given["token_file"].absolute()))
    return secret_from_stdin("token") if given["token_stdin"] else None, None


def _check_together(given: dict[str, Any]) -> None:
    if len(ways := [f"--{way.replace('_', '-')}" for way in _WAYS if given[way]]) > 1:
        raise AuricleError(f"a server takes {ways[0]} or {ways[1]}, not both")
    if bool(given["client_id"]) != bool(given["client_secret_stdin"] or given["client_certificate"]):
        raise click.UsageError("--client-id goes with --client-secret-stdin or --client-certificate")
    if (given["smart_key"] or given["smart_algorithm"]) and not given["smart_client_id"]:
        raise click.UsageError("the --smart options need --smart-client-id")
    if (given["scope"] or given["token_url"]) and not (given["smart_client_id"] or given["client_id"]):
        raise click.UsageError("scopes and a token URL need --smart-client-id or --client-id")


def _smart_key(before: Server | None, given: dict[str, Any]) -> str:
    if given["smart_key"]:
        return str(given["smart_key"].read_text(errors="replace"))
    if before and before.sealed_smart_key and not given["smart_algorithm"]:
        return unseal(before.sealed_smart_key)  # the EHR knows this one
    return smart_auth.new_private_key(given["smart_algorithm"] or "RS384")
