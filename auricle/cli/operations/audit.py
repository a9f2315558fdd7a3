"""`auricle audit`."""

import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Any

import click
from sqlalchemy.orm import Session

from auricle.cli._site import require_site
from auricle.errors import AuricleError
from auricle.service.audit import audit_trail
from auricle.service.audit.audit_scope import Scope
from auricle.service.db.database import transaction

_DAY = click.DateTime(["%Y-%m-%d"])
_DIFFERENCES_SHOWN = 20


@click.group("audit")
def command() -> None:
    """The audit trail."""


def _site() -> AbstractContextManager[Session]:
    require_site()
    return transaction()


def _scoped(function: Callable[..., None]) -> Callable[..., None]:
    @click.option("--since", type=_DAY, help="The first day, on the site's clock.")
    @click.option("--until", type=_DAY, help="The last day.")
    @click.option("--server", metavar="NAME")
    @click.option("--patient", metavar="ID")
    @wraps(function)
    def scoped(
        since: datetime | None, until: datetime | None, server: str, patient: str, **rest: Any
    ) -> None:
        first, last = (day.date() if day else None for day in (since, until))
        function(scope=Scope(first, last, server, patient), **rest)

    return scoped


@command.command()
@click.option(
    "--format",
    "form",
    type=click.Choice(["html", "pdf", "csv", "fhir"]),
    default="html",
    help="fhir gives AuditEvents.",
)
@click.option("--output", required=True, type=click.Path(dir_okay=False, allow_dash=True, path_type=Path))
@_scoped
def report(form: str, output: Path, scope: Scope) -> None:
    """Write the report for a period, a server or a patient."""
    from auricle.service.audit.audit_report import export

    with _site() as session:
        content = export(session, scope, form, audit_trail.command_actor())
    try:
        with click.open_file(str(output), "wb") as file:
            file.write(content)
    except OSError as error:
        raise AuricleError(f"cannot write {output}: {error.strerror}") from None


@command.command()
@click.option(
    "--head", metavar="N:HASH", help="The head that an earlier report printed, to find a cut-off end."
)
def verify(head: str | None) -> None:
    """Look for altered or removed entries. Exits with 1 when there are any."""
    known = audit_trail.Head.parse(head) if head else None
    with _site() as session:
        result = audit_trail.verify(session, known)
    if result.problems:
        click.echo("\n  ".join(["The audit trail is NOT intact:", *result.problems]))
        sys.exit(1)
    click.echo(f"The audit trail is intact: {result.entries:,} entries. Head: {result.head}")


@command.command()
@click.argument("analysis_id", metavar="ID", type=int)
def replay(analysis_id: int) -> None:
    """Recompute an analysis with its own policy and models. Exits with 1 when it does not match."""
    from auricle.service.analyses.replay import replay

    with _site() as session:
        result = replay(session, analysis_id, audit_trail.command_actor())
    shown, rest = result.differences[:_DIFFERENCES_SHOWN], result.differences[_DIFFERENCES_SHOWN:]
    click.echo("\n  ".join([result.summary, *shown, *([f"and {len(rest)} more"] if rest else [])]))
    sys.exit(0 if result.matches else 1)


@command.command("export-manifest")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--with-restricted", is_flag=True, help="Include the results that have a restricted label.")
@_scoped
def export_manifest(folder: Path, with_restricted: bool, scope: Scope) -> None:
    """Write signed results and their recordings for `train` and `evaluate`. The folder holds patient data."""
    from auricle.reports.content.wording import count
    from auricle.service.audit import signed_manifest

    with _site() as session:
        counts = signed_manifest.export(session, scope, folder, audit_trail.command_actor(), with_restricted)
    exported = count(counts.pop(signed_manifest.EXPORTED), "signed result")
    click.echo(f"Wrote {exported} to {folder / signed_manifest.FILE}.")
    for reason, number in counts.items():
        click.echo(f"Left out: {number:,} {reason}.")
