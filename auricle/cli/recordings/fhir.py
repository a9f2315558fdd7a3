"""`auricle fhir`: one Observation at a time, with no service running."""

import json
import os
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import click

from auricle.cli._site_policy import site_setup
from auricle.config import environment
from auricle.core import pipeline
from auricle.core.model.recording import Patient, ReadOptions, Recording
from auricle.core.pipeline import reading
from auricle.core.plugin_host.registry import Registry
from auricle.core.plugin_host.selection import using
from auricle.errors import AuricleError, InputError
from auricle.fhir.chart.server import fetch_chart
from auricle.fhir.client.connection import Connection
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.read.fetching import Fetched, Ignored, Member, Withdrawn, fetch
from auricle.fhir.references import local_reference, observation_reference
from auricle.fhir.write.upload import upload
from auricle.fhir.write.withdrawing import Written, retract_report
from auricle.fhir.write.writing import transaction_for, write_report
from auricle.reports.content.header import Header
from auricle.reports.render.json import to_document
from auricle.reports.render.text import render_text

_TOKEN_VARIABLE = "AURICLE_FHIR_TOKEN"


@click.group("fhir")
def command() -> None:
    """Analyse or upload one Observation on a FHIR server.

    A server given by its URL takes a bearer token from AURICLE_FHIR_TOKEN. For any other sign-in, or a
    profile that is not guessed, add it with `auricle server add` and give its name.
    """


def _server_options(function: Callable[..., None]) -> Callable[..., None]:
    server = click.option(
        "--server", required=True, metavar="URL_OR_NAME", help="The FHIR base URL, or a name."
    )
    bundle = click.option(
        "--ca-bundle",
        type=click.Path(exists=True, dir_okay=False, path_type=Path),
        help="With a URL: the site's certificate authorities, as PEM.",
    )
    return server(bundle(function))


@command.command("analyze")
@click.argument("reference", metavar="Observation/ID")
@_server_options
@click.option("--dry-run", is_flag=True, help="Show the result and write nothing.")
@click.option(
    "--prior", type=click.FloatRange(0, 1, min_open=True, max_open=True), metavar="P", help="A fraction."
)
@click.option("--detector", metavar="NAME", help="The AF detector; see `auricle plugin list`.")
@click.option("--with", "plugins", metavar="NAME", multiple=True, help="Also run, and write, this screen.")
@click.option("--format", "form", type=click.Choice(["text", "json", "fhir"]), default="text")
def analyze(
    reference: str, server: str, ca_bundle: Path | None, dry_run: bool, form: str, **given: Any
) -> None:
    """Analyse an ECG Observation and write its report. Running it again leaves one report."""
    policy, registry = site_setup()
    # The site's own screens stay out of the EHR unless it says otherwise; one asked for here goes in.
    policy = policy.model_copy(update={"screens": policy.screens if policy.screens_in_ehr else ()})
    try:
        policy = using(policy.for_server(server), registry, given["detector"], given["plugins"])
    except AuricleError as error:
        raise click.UsageError(str(error)) from None
    with _client(server, ca_bundle) as client:
        reference = observation_reference(reference, client.url)
        try:
            fetched = _fetch(client, reference, bool(policy.screens))
        except InputError as error:
            # An earlier report is about data, or a patient, that the Observation no longer has.
            if dry_run or (taken := retract_report(client, reference, str(error))) is None:
                raise
            _record(server, taken, reference=reference)
            raise InputError(f"{error}; its report, {taken.report}, is withdrawn") from None
        source, recording = fetched.source, _read(fetched, registry.configured(policy))
        chart = None
        if policy.chart.read:
            # The server has said whose the recording is, by whatever name the Observation gives them.
            chart = replace(
                fetch_chart(client, source.patient, policy.chart), aliases=recording.patient_ids[:1]
            )
        analysis = pipeline.analyze(recording, Patient(), policy, registry, given["prior"], chart)
        # A dangerous event must reach a clinician, even when nothing is known of AF.
        if analysis.status == "error" and analysis.urgency not in ("critical", "urgent"):
            raise AuricleError(f"{source.reference}: {analysis.reason}")
        header = Header(
            patient_name=source.patient_name,
            patient_id=source.patient,
            record_number=fetched.record_number,
            birth_date=fetched.birth_date,
            recorded_on=source.effective,
        )
        written = (
            None
            if dry_run
            else write_report(client, source, analysis, recording, screens=True, header=header)
        )
        if written:
            _record(
                server,
                written,
                patient=source.patient,
                reference=source.reference,
                input_sha256=source.sha256,
            )
            for member in fetched.members:
                reason = f"it is part of the series {source.reference}"
                if taken := retract_report(client, member, reason, source.patient):
                    _record(server, taken, patient=source.patient, reference=member)
        if form == "fhir":
            click.echo(json.dumps(transaction_for(client, source, analysis, recording, screens=True)))
        elif form == "json":
            click.echo(json.dumps(to_document(analysis) | {"report": written and written.report}))
        else:
            click.echo(render_text(analysis))
    said = f"{written.report}: {written.action}" if written else "Dry run: nothing was written."
    if written and written.action == "kept":
        said += " as a clinician signed it. This result was not written."
    click.echo(said, err=form != "text")
    for warning in written.warnings if written else ():
        click.echo(f"Warning: {warning}", err=True)
    if written and written.stale:
        raise AuricleError(f"a chart is out of date: {' '.join(written.stale)}")
    if analysis.status == "error":
        raise AuricleError(f"{source.reference}: {analysis.reason}")


@command.command("upload")
@click.argument("path", type=click.Path(path_type=Path))
@_server_options
@click.option("--patient", required=True, metavar="Patient/ID", help="Whose recording it is.")
@click.option("--lead", metavar="NAME", help="The one lead to store.  [default: all]")
@click.option(
    "--fs", type=click.FloatRange(0, min_open=True), metavar="HZ", help="For a file that gives no rate."
)
@click.option("--rr-unit", type=click.Choice(["ms", "s"]), help="The unit of an interval list.")
def upload_command(path: Path, server: str, ca_bundle: Path | None, patient: str, **given: Any) -> None:
    """Store a recording as an Observation, and print its reference. A long one becomes a series."""
    options = ReadOptions(lead=given["lead"], fs_hz=given["fs"], rr_unit=given["rr_unit"])
    try:
        recording = reading.read(path, options, site_setup()[1])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    with _client(server, ca_bundle) as client:
        subject = local_reference(patient if "/" in patient else f"Patient/{patient}", client.url, "Patient")
        if subject is None:
            raise click.UsageError("--patient takes Patient/ID, on this server")
        reference = upload(client, recording, subject)
    for warning in recording.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if recording.started_at and not recording.started_at.tzinfo:
        click.echo("The file gives no time zone, so this machine's was taken.", err=True)
    click.echo(reference)


def _client(server: str, ca_bundle: Path | None) -> FhirClient:
    if "://" in server:
        ca_pem = ca_bundle.read_text(errors="replace") if ca_bundle else None
        return FhirClient(Connection(server, token=os.environ.get(_TOKEN_VARIABLE) or None, ca_pem=ca_pem))
    if ca_bundle:
        raise click.UsageError("--ca-bundle goes with a URL; a named server has its own")
    if not environment.has_database():
        raise InputError(f"no server named {server!r}; give an http(s) URL, or see `auricle server add`")
    from auricle.service.db.database import transaction
    from auricle.service.ehr import servers

    with transaction() as session:
        return FhirClient(servers.connection(servers.find(session, server)))


def _fetch(client: FhirClient, reference: str, body_measures: bool) -> Fetched:
    found, series = fetch(client, reference, body_measures), set()
    while isinstance(found, Member):
        if found.series in series:
            raise InputError(f"{found.series} is a member of its own series")
        click.echo(f"{reference} is part of {found.series}, which is analysed as a whole.", err=True)
        series.add(found.series)
        found = fetch(client, found.series, body_measures)
    if isinstance(found, Ignored):
        raise InputError(f"{reference} is not an ECG: {found.reason}")
    if isinstance(found, Withdrawn):
        raise InputError(found.reason)
    return found


def _read(fetched: Fetched, registry: Registry) -> Recording:
    with TemporaryDirectory(prefix="auricle-") as folder:
        path = Path(folder, "input.json")
        path.write_bytes(fetched.content)
        try:
            return replace(reading.read(path, ReadOptions(), registry), source=fetched.source.reference)
        except InputError as error:
            raise InputError(f"{fetched.source.reference}: {error}") from None


def _record(server: str, written: Written, **about: Any) -> None:
    """A write with the site's credentials belongs on its audit trail."""
    if "://" in server or not written.resources:
        return
    from auricle.service.audit import audit_trail
    from auricle.service.db.database import transaction

    with transaction() as session:
        audit_trail.append(
            session,
            "report.retracted" if written.action == "retracted" else "report.written",
            audit_trail.command_actor(),
            server=server,
            report=written.report,
            change=written.action,
            resources=list(written.resources),
            **about,
        )
