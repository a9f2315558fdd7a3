"""`auricle serve`."""

import signal
import threading

import click

from auricle.config import environment


@click.command("serve")
@click.option(
    "--host", default="127.0.0.1", show_default=True, help="Use 0.0.0.0 only behind a proxy with TLS."
)
@click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True)
@click.option(
    "--workers",
    type=click.IntRange(0, 64),
    help="Jobs to run at once; about one a core.  [default: 2, or 0 with AURICLE_BROKER_URL]",
)
@click.option("--trusted-proxy", metavar="ADDRESS", help="Believe its X-Forwarded-For and X-Forwarded-Proto.")
def command(host: str, port: int, workers: int | None, trusted_proxy: str | None) -> None:
    """Run the service and its console. By default it needs nothing else."""
    from auricle.service import logs, settings
    from auricle.web.serving import running

    settings.lease_s()
    environment.time_zone()  # a wrong one would fail every report
    if environment.broker_url():
        from auricle.service.jobs import broker

        broker.new_app()  # a wrong address stops the start
    if workers is None:
        workers = 0 if environment.broker_url() else 2
    logs.configure()
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with running(host, port, workers, trusted_proxy) as url:
        click.echo(f"Auricle is serving at {url}")
        logs.event("service.started", url=url, workers=workers)
        while not stopping.wait(0.5):
            pass
    logs.event("service.stopped")
