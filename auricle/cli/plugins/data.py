"""`auricle data`."""

from pathlib import Path

import click

from auricle.config import environment
from auricle.evaluation.datasets.download import PHYSIONET, SOURCES, download

_DATABASES = "\b\n" + "\n".join(f"{name:<15}{source.about}" for name, source in SOURCES.items())


@click.group("data")
def command() -> None:
    """The public databases that training and evaluation use."""


@command.command("download", epilog=_DATABASES)
@click.argument("databases", metavar="DATABASE...", nargs=-1, required=True, type=click.Choice(list(SOURCES)))
@click.option("--data", type=click.Path(file_okay=False, path_type=Path), help="[default: AURICLE_DATA]")
@click.option(
    "--mirror", default=PHYSIONET, show_default=True, metavar="URL", help="Laid out as PhysioNet is."
)
def download_command(databases: tuple[str, ...], data: Path | None, mirror: str) -> None:
    """Download from PhysioNet, with checksums. Files that are already right are kept."""
    folder = data or environment.data_dir()
    for database in databases:
        fetched, kept = download(database, folder, mirror)
        click.echo(f"{database}: {fetched} files downloaded and {kept} already there, in {folder / database}")
