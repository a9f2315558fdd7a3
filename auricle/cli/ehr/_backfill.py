"""`auricle server backfill`."""

import time
from datetime import datetime

import click

from auricle.cli._print_tables import format_option, print_tables
from auricle.config import environment
from auricle.errors import AuricleError
from auricle.service.audit import audit_trail
from auricle.service.db.column_types import now
from auricle.service.db.database import transaction
from auricle.service.ehr.triggers import backfill_summary, backfills

_REFRESH_S = 1.0


def _moment(_context: click.Context, _option: click.Parameter, text: str | None) -> datetime | None:
    try:
        return None if text is None else now() if text == "now" else datetime.fromisoformat(text)
    except ValueError:
        raise click.BadParameter("give a date such as 2025-01-31, a time in ISO 8601, or `now`") from None


since_option = click.option(
    "--since",
    metavar="DATE|now",
    callback=_moment,
    help="Leave out ECGs stored earlier.  [default: take all]",
)


@click.command("backfill")
@click.argument("name")
@since_option
@click.option("--wait", is_flag=True, help="Show progress until it ends, then the summary.")
@click.option("--status", is_flag=True, help="Start nothing: show the summary of the latest backfill.")
@click.option("--cancel", is_flag=True, help="Stop the backfill, and drop its waiting jobs.")
@format_option
def backfill_command(
    name: str, since: datetime | None, wait: bool, status: bool, cancel: bool, form: str
) -> None:
    """Screen the ECGs that the server already holds, behind new ones. Those that have a report keep it."""
    if (cancel and (wait or status)) or (since and (cancel or status)):
        raise click.UsageError("--cancel goes with no other option, and --status not with --since")
    actor = audit_trail.command_actor()
    if cancel:
        with transaction() as session:
            dropped = backfills.cancel(session, name, actor=actor)
        click.echo(f"Cancelled the backfill of {name}. Jobs dropped: {dropped}.")
        return
    if not status:
        with transaction() as session:
            said = "Resumed" if backfills.start(session, name, since, actor=actor) else "Started"
        if not wait:
            click.echo(
                f"{said}. The service does the work; `auricle server backfill {name} --status` shows it."
            )
            return
    if wait:
        _wait(name)
    with transaction() as session:
        print_tables(backfill_summary.summary(session, name), form)
        if wait and (run := backfills.find(session, name)).state == "failed":
            raise AuricleError(f"the backfill stopped: {run.error}. The same command resumes it")


def _wait(name: str) -> None:
    """Where there are no Celery workers this process works too, so that no service need be running."""
    from tqdm import tqdm

    from auricle.service.jobs import worker

    with worker.embedded(0 if environment.broker_url() else 1), tqdm(unit=" ECG", disable=None) as bar:
        while True:
            with transaction() as session:
                so_far = backfill_summary.progress(session, name)
            bar.total = so_far.found
            bar.set_description(
                so_far.error or f"{so_far.state} ({so_far.how or 'starting'})"[:70], refresh=False
            )
            bar.update(so_far.found - so_far.waiting - bar.n)
            bar.refresh()
            if so_far.state not in backfills.UNDER_WAY:
                return
            time.sleep(_REFRESH_S)
