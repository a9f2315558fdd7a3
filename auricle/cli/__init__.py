"""The command line. A command's module is imported only when it runs, so `--help` is instant."""

import os
import sys
from importlib import import_module
from typing import Any

import click

from auricle import __version__, progress
from auricle.cli._process import tune
from auricle.errors import AuricleError

tune()

# Each is the `command` of the module with its name.
_COMMANDS = {
    "analyze": "Analyse ECG files or interval lists.",
    "fhir": "Analyse or upload one Observation on a FHIR server.",
    "demo": "Show the whole path on a local FHIR server.",
    "serve": "Run the service and its console.",
    "worker": "Run a Celery worker.",
    "server": "Connect hospital FHIR servers.",
    "job": "List jobs, and run failed ones again.",
    "token": "Manage tokens for the REST API.",
    "cds": "Manage the EHRs that may call CDS Hooks.",
    "user": "Manage the console's users.",
    "sso": "Set up single sign-on and SMART App Launch.",
    "config": "Show and change priors, thresholds and plugins.",
    "audit": "Report on, verify and replay the audit trail.",
    "patient": "Invite a patient to their page, or erase all that is held on them.",
    "retention": "Delete the signals whose time is up.",
    "backup": "Back up and restore a site.",
    "plugin": "List, create and check plugins.",
    "train": "Train a plugin's model.",
    "evaluate": "Measure a plugin.",
    "model": "List and activate trained models.",
    "data": "Download public databases.",
    "simulate": "Write a simulated rhythm.",
    "design-series": "Find the shortest rule over repeated recordings.",
}


class _Auricle(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with progress.shown(sys.stderr.isatty()):
                return super().invoke(ctx)
        except AuricleError as error:
            if os.environ.get("AURICLE_DEBUG"):
                raise
            raise click.ClickException(str(error)) from None


@click.group("auricle", cls=_Auricle, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def main() -> None:
    """Atrial fibrillation reports from ECGs. Not a certified medical device."""
