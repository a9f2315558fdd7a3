"""`auricle worker`."""

import click

from auricle.config import environment


@click.command("worker")
@click.option(
    "--concurrency", type=click.IntRange(1, 256), default=1, show_default=True, help="Jobs to run at once."
)
def command(concurrency: int) -> None:
    """Run jobs for a service that has AURICLE_BROKER_URL. Start as many as the load needs, on any machine."""
    if not environment.broker_url():
        raise click.ClickException(
            "set AURICLE_BROKER_URL; without one, `auricle serve` runs the jobs itself"
        )
    from auricle.service import logs, settings
    from auricle.service.db import database
    from auricle.service.jobs import celery_worker

    settings.lease_s()
    environment.time_zone()  # a wrong one would fail every report
    database.engine()  # a database that cannot be used stops the start
    logs.configure()
    celery_worker.run(concurrency)
