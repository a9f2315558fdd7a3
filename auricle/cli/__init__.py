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

# By folder and heading. Each command is the `command` of the module with its name.
_SECTIONS = {
    ("recordings", "Recordings"): {
        "analyze": "Analyse ECG files or interval lists.",
        "fhir": "Analyse or upload one Observation on a FHIR server.",
        "simulate": "Write a simulated rhythm.",
        "demo": "Show the whole path on a local FHIR server.",
    },
    ("operations", "Running a site"): {
        "serve": "Run the service and its console.",
        "worker": "Run workers that share a site's jobs, through a broker.",
        "job": "List jobs, and run failed ones again.",
        "backup": "Back up and restore a site.",
        "audit": "Report on, verify and replay the audit trail.",
        "patient": "Invite a patient, or erase all that is held on them.",
        "retention": "Delete the signals whose time is up.",
    },
    ("ehr", "Connecting an EHR"): {
        "server": "Connect hospital FHIR servers.",
        "cds": "Manage the EHRs that may call CDS Hooks.",
    },
    ("access", "Access"): {
        "user": "Manage the console's users.",
        "sso": "Set up single sign-on and SMART App Launch.",
        "token": "Manage tokens for the REST API.",
    },
    ("policy", "The policy"): {
        "config": "Show and change priors, thresholds and plugins.",
        "model": "List and activate trained models.",
    },
    ("plugins", "Plugins and models"): {
        "plugin": "List, create and check plugins.",
        "train": "Train a plugin's model.",
        "evaluate": "Measure a plugin.",
        "data": "Download public databases.",
        "design-series": "Find the shortest rule over repeated recordings.",
    },
}
_FOLDERS = {name: folder for (folder, _), commands in _SECTIONS.items() for name in commands}


class _Auricle(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_FOLDERS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _FOLDERS:
            return None
        module = import_module(f"{__name__}.{_FOLDERS[cmd_name]}.{cmd_name.replace('-', '_')}")
        command: click.Command = module.command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, _FOLDERS))
        for (_, heading), commands in _SECTIONS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), summary) for name, summary in commands.items()])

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
    """Reports on atrial fibrillation and dangerous rhythms in ECGs. Not a certified medical device."""
