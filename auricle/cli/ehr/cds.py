"""`auricle cds`: the EHRs that may call CDS Hooks."""

import json
from typing import BinaryIO

import click
import jwt
from sqlalchemy import select

from auricle.cli._print_tables import format_option, print_tables
from auricle.core.model.study import Table
from auricle.errors import InputError
from auricle.fhir.client.connection import check_url, is_loopback
from auricle.fhir.elements import items, parse_json
from auricle.service.audit import audit_trail
from auricle.service.db.database import transaction
from auricle.service.db.tables.cds import CdsIssuer
from auricle.service.ehr import servers


@click.group("cds")
def command() -> None:
    """Manage the EHRs that may call CDS Hooks."""


@command.command("add")
@click.argument("issuer")
@click.option("--server", required=True, metavar="NAME", help="The server whose patients it may ask about.")
@click.option("--jwks", type=click.File("rb"), help="The EHR's public keys, as a JWK Set.")
@click.option("--jwks-url", metavar="URL", help="Where the EHR publishes its keys.")
def add(issuer: str, server: str, jwks: BinaryIO | None, jwks_url: str | None) -> None:
    """Trust the JWTs whose `iss` is ISSUER. Adding it again replaces its keys."""
    if bool(jwks) == bool(jwks_url):
        raise click.UsageError("give either --jwks or --jwks-url")
    if not issuer.strip():
        raise click.UsageError("ISSUER is empty")
    if jwks_url and not (
        check_url(jwks_url, "--jwks-url", query=True).startswith("https:") or is_loopback(jwks_url)
    ):
        raise InputError("--jwks-url must be https, since whoever can change the keys can read the results")
    keys = _public_keys(jwks.read()) if jwks else None
    with transaction() as session:
        name = servers.find(session, server).name
        session.merge(CdsIssuer(issuer=issuer, server=name, jwks=keys, jwks_url=jwks_url))
        audit_trail.append(
            session,
            "cds.trusted",
            audit_trail.command_actor(),
            server=name,
            issuer=issuer,
            keys=keys or jwks_url,
        )
    click.echo(f"{issuer} may ask for cards about the patients of {name}.")


@command.command("list")
@format_option
def list_issuers(form: str) -> None:
    """List the trusted issuers."""
    with transaction() as session:
        rows = [
            {"issuer": row.issuer, "server": row.server, "keys": row.jwks_url or "stored"}
            for row in session.scalars(select(CdsIssuer).order_by(CdsIssuer.issuer))
        ]
    print_tables([Table(title="Trusted issuers", rows=tuple(rows))], form)


@command.command("remove")
@click.argument("issuer")
def remove(issuer: str) -> None:
    """Stop trusting ISSUER."""
    with transaction() as session:
        if (row := session.get(CdsIssuer, issuer)) is None:
            raise InputError(f"no issuer {issuer!r}; see `auricle cds list`")
        session.delete(row)
        audit_trail.append(
            session, "cds.removed", audit_trail.command_actor(), server=row.server, issuer=issuer
        )
    click.echo(f"{issuer} is no longer trusted.")


def _public_keys(content: bytes) -> str:
    if not (keys := items(parse_json(content), "keys")):
        raise InputError('--jwks must hold a JWK Set: {"keys": [...]}')
    for key in keys:
        if key.get("kty") not in ("RSA", "EC") or "d" in key:
            raise InputError("--jwks must hold only public RSA or EC keys")
        try:
            jwt.PyJWK(key)
        except (jwt.PyJWTError, ValueError, TypeError) as error:
            raise InputError(f"--jwks holds a key that cannot be used: {error}") from None
    return json.dumps({"keys": keys})
