"""`auricle job`."""

import click
from sqlalchemy import select

from auricle.cli._print_tables import format_option, print_tables, shown_time
from auricle.core.model.study import Table
from auricle.fhir.references import observation_reference
from auricle.service.audit import audit_trail
from auricle.service.db.database import transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.ehr import servers
from auricle.service.jobs import job_queue


@click.group("job")
def command() -> None:
    """The service's work: one job for each trigger."""


@command.command("list")
@click.option("--state", type=click.Choice(job_queue.STATES))
@click.option("--server", metavar="NAME")
@click.option("--limit", type=click.IntRange(1, 10**9), default=50, show_default=True)
@format_option
def list_command(state: str | None, server: str | None, limit: int, form: str) -> None:
    """List jobs, newest first."""
    filters = {name: value for name, value in {"state": state, "server": server}.items() if value}
    with transaction() as session:
        rows = tuple(
            {
                "id": job.id,
                "queued": shown_time(job.created_at),
                "server": job.server,
                "input": job.reference or (job.request or {})["input"]["source"],
                "trigger": job.trigger,
                "state": job.state,
                "outcome": job.outcome,
                "analysis": job.analysis_id,
                "reason": job.reason,
            }
            for job in session.scalars(select(Job).filter_by(**filters).order_by(Job.id.desc()).limit(limit))
        )
    print_tables([Table(title="Jobs", rows=rows)], form)


@command.command("add")
@click.argument("references", metavar="Observation/ID...", nargs=-1, required=True)
@click.option("--server", "name", metavar="NAME", required=True)
def add_command(references: tuple[str, ...], name: str) -> None:
    """Queue Observations that no notification or poll will bring."""
    with transaction() as session:
        url, actor = servers.find(session, name).url, audit_trail.command_actor()
        queued = [
            job_queue.queue_observation(
                session, name, observation_reference(text, url), trigger="command", actor=actor
            )
            for text in references
        ]
    for job in queued:
        click.echo(f"Queued {job.reference} as job {job.id}.")


@command.command("retry")
@click.argument("job_ids", metavar="[ID]...", nargs=-1, type=int)
@click.option("--all", "every", is_flag=True, help="Every failed job.")
def retry_command(job_ids: tuple[int, ...], every: bool) -> None:
    """Run failed jobs again."""
    if every == bool(job_ids):
        raise click.UsageError("give the ids of jobs, or --all")
    with transaction() as session:
        chosen = (
            session.scalars(select(Job.id).filter_by(state="failed")).all() if every else sorted(set(job_ids))
        )
        for job_id in chosen:
            job_queue.retry(session, job_id, audit_trail.command_actor())
    click.echo(f"Queued {len(chosen)} job{'' if len(chosen) == 1 else 's'} again.")
