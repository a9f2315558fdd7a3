"""`auricle retention`."""

import click

from auricle.cli._site import require_site
from auricle.reports.content.wording import count
from auricle.service.audit import audit_trail
from auricle.service.db.database import new_session
from auricle.service.policy import policies
from auricle.service.retention import signals


@click.command("retention")
@click.option("--dry-run", is_flag=True, help="Say what would be deleted, and delete nothing.")
@click.option(
    "--days", type=click.IntRange(1, 36_500), help="With --dry-run: as if signals were kept this many days."
)
def command(dry_run: bool, days: int | None) -> None:
    """Delete the signals whose time is up, as the service does each hour. Their results stay.

    The time is set by `auricle config set retention.signal_days DAYS --reason TEXT`.
    """
    if days and not dry_run:
        raise click.UsageError(
            "--days is for a --dry-run; `auricle config set retention.signal_days` sets it"
        )
    require_site()
    with new_session() as session:
        policy = policies.current(session)[1].retention
        policy = policy.model_copy(update={"signal_days": days or policy.signal_days})
        if policy.signal_days is None:
            click.echo("Signals are kept for good. Try a limit with --dry-run --days DAYS, and set it with")
            click.echo("  auricle config set retention.signal_days DAYS --reason TEXT")
            return
        overdue = signals.overdue(session, policy)
        foreseen = signals.would_drop(session, policy) if dry_run else None
    dropped = foreseen or signals.drop_due(audit_trail.command_actor())
    uploads = f" and {count(dropped.failed_uploads, 'failed upload')}" if dropped.failed_uploads else ""
    click.echo(
        f"{'Would delete' if dry_run else 'Deleted'} {count(dropped.signals, 'signal')}{uploads} older than"
        f" {count(policy.signal_days, 'day')}: {dropped.stored_bytes / 1e6:,.1f} MB. The results stay."
    )
    for reason, number in overdue.items():
        click.echo(f"Kept longer: {number:,} {reason}.")
    if dry_run:
        click.echo("This was a dry run: nothing was changed.")
