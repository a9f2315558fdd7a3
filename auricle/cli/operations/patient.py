"""`auricle patient`."""

import shlex
from collections.abc import Iterator

import click

from auricle.cli._site import require_site
from auricle.cli.operations import _patient_page
from auricle.errors import AuricleError
from auricle.reports.content.wording import count
from auricle.service.audit.audit_trail import command_actor
from auricle.service.db import scrubbing
from auricle.service.db.database import new_session, transaction
from auricle.service.jobs import job_queue
from auricle.service.retention import erased, erasure
from auricle.service.retention.holdings import Person

_MOST_LISTED = 10


@click.group("patient")
def command() -> None:
    """One patient's page, and all that is held on them."""


command.add_command(_patient_page.invite)
command.add_command(_patient_page.close)


@command.command("erase")
@click.argument("patient", metavar="Patient/ID", required=False)
@click.option("--server", metavar="NAME", help="The server that the patient is on.")
@click.option(
    "--uploads", is_flag=True, help="In place of --server: the id is one that was given with uploads."
)
@click.option(
    "--job", "job_id", type=int, metavar="ID", help="In place of a patient: an upload that had no id."
)
@click.option("--reason", default="", help="Why. It stays on the audit trail, so name no one in it.")
@click.option("--dry-run", is_flag=True, help="Say what would be removed, and remove nothing.")
@click.option("--no-compact", is_flag=True, help="Leave the rewriting of the database to a later erasure.")
def erase_command(
    patient: str | None,
    server: str | None,
    uploads: bool,
    job_id: int | None,
    reason: str,
    dry_run: bool,
    no_compact: bool,
) -> None:
    """Remove all that Auricle holds on a patient, and analyse none of their ECGs from now on. There is no undo."""
    if [bool(server), uploads, job_id is not None].count(True) != 1 or bool(patient) == (job_id is not None):
        raise click.UsageError("give Patient/ID with --server NAME, or ID with --uploads, or --job ID alone")
    require_site()
    with new_session() as session:
        if job_id is not None:
            person = erasure.of_upload(job_queue.find(session, job_id))
        else:
            person = erasure.on_server(session, server, patient or "") if server else Person(None, patient)
        foreseen = erasure.would_erase(session, person) if dry_run else None
    account = foreseen or erasure.erase(person, actor=command_actor(), reason=reason)
    click.echo("\n".join(_told(person, account, dry_run)))
    if dry_run:
        click.echo("This was a dry run: nothing was changed.")
    elif no_compact:
        click.echo(
            "The database was not compacted, so its files may hold remnants until a later erasure does that."
        )
    else:
        try:
            scrubbing.compact()
        except AuricleError as error:
            raise AuricleError(
                f"the patient is erased, but the database's files may still hold remnants: {error}."
                " Run the same command again"
            ) from None


@command.command("resume")
@click.argument("patient", metavar="Patient/ID")
@click.option("--server", required=True, metavar="NAME")
@click.option("--reason", default="", help="Why, for the audit trail.")
def resume_command(patient: str, server: str, reason: str) -> None:
    """Analyse an erased patient's ECGs again, from now on."""
    require_site()
    with transaction() as session:
        reference = erasure.on_server(session, server, patient).patient or ""
        erased.resume(
            session, server, reference, actor=command_actor(), reason=erasure.checked_reason(reason)
        )
    click.echo(
        f"New and changed ECGs of {reference} will be analysed. `auricle job add` queues an older one."
    )


def _told(person: Person, account: erasure.Account, dry_run: bool) -> Iterator[str]:
    where = f"on {person.server}" if person.server else "among the uploads"
    who = f"{person.patient} {where}" if person.patient else f"the upload of job {person.job_id}"
    if account.counts:
        names = f" ({'; '.join(account.names)})" if account.names and dry_run else ""
        yield f"{'Would erase' if dry_run else 'Erased'} {who}{names}:"
        yield from (f"{number:>7,}  {name}" for name, number in account.counts.items())
    else:
        yield f"Auricle holds nothing on {who}. Check the id, unless they were erased before."
    if person.server:
        yield f"Their ECGs {'would' if dry_run else 'will'} not be analysed again, until `auricle patient resume`."
    if account.open_alerts:
        yield f"Warning: no clinician has acknowledged {count(account.open_alerts, 'critical result')} of theirs."
    if account.unwritten_signatures:
        yield f"Warning: the EHR has not received {count(account.unwritten_signatures, 'signature')}."
    yield "What stays:"
    if account.trail_entries:
        yield f"  the audit trail, which has their id and each result's figures ({account.trail_entries:,} entries)"
    if account.reports:
        yield f"  in the EHR, their ECGs and {_some(account.reports)}"
    if account.shared_files:
        yield f"  {count(account.shared_files, 'file')} that was also stored under another id"
    if account.is_polled_by_id:
        yield "  their id in the server's --patients, which `auricle server change` changes"
    yield "  backups made before now; erase them again after restoring one"
    if others := [_arguments(other) for other in account.lookalikes]:
        yield "These have the same name, number or file, and are left as they may be someone else's:"
        yield from (f"  auricle patient erase {other} --dry-run" for other in others[:_MOST_LISTED])
        if len(others) > _MOST_LISTED:
            yield f"  and {len(others) - _MOST_LISTED:,} more"


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(names[:_MOST_LISTED]) + more


def _arguments(person: Person) -> str:
    if person.patient is None:
        return f"--job {person.job_id}"
    return f"{shlex.quote(person.patient)} {f'--server {person.server}' if person.server else '--uploads'}"
