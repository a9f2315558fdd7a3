"""`auricle demo`: store an ECG on a FHIR server, and its report appears."""

import os
import secrets
import signal
import textwrap
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import click
from sqlalchemy import select

from auricle.cli.recordings._demo_cases import Case, cases, holter
from auricle.config.policy_edits import edited
from auricle.errors import AuricleError
from auricle.fhir.client.connection import Connection
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import Resource, reference_to
from auricle.fhir.local_server import LocalServer
from auricle.reports.content import wording
from auricle.service.auth import users
from auricle.service.db.database import engine, transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.ehr import servers
from auricle.service.ehr.triggers import subscriptions
from auricle.service.patients import accounts
from auricle.service.policy import policies
from auricle.web.serving import running

_NAME = "demo"
_PATIENCE_S = 300
_HOW_TO_READ = (
    "Each report puts anything dangerous first. It then says whether atrial fibrillation (AF) was seen, how"
    " probable it is, and what that means for a patient with this chart. The probability"
    " starts from a prior, which is how common AF is at the patient's age and sex by a published table. AF is"
    " rare, so even a clear recording leaves some doubt, and a clinician confirms each report."
)
_WHAT_TO_TRY = (
    "As the clinician, open the Holter from the worklist. Press a to accept a finding, x to reject it and ? for"
    " all the keys, then sign beneath the ECG. The report on the FHIR server then becomes final."
)
_SITE_VARIABLES = ("AURICLE_HOME", "AURICLE_DATABASE_URL", "AURICLE_BROKER_URL", "AURICLE_PUBLIC_URL")


@click.command("demo")
@click.option("--serve", is_flag=True, help="Leave the console running, and print how to log in.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=0, help="The console's.  [default: any free one]"
)
def command(serve: bool, port: int) -> None:
    """Show the whole path on a local FHIR server. It uses a temporary folder, and leaves nothing behind."""
    with ExitStack() as stack:
        # So that being told to stop also stops the FHIR server and removes the folder.
        stack.callback(
            signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler)
        )
        folder = Path(
            stack.enter_context(TemporaryDirectory(prefix="auricle-demo-", ignore_cleanup_errors=True))
        )
        stack.enter_context(_temporary_site(folder / "home"))
        click.echo("Starting an independent FHIR server and Auricle, both on loopback...")
        hospital = stack.enter_context(LocalServer(folder / "fhir"))
        url = stack.enter_context(running("127.0.0.1", port, workers=1))
        with transaction() as session:
            servers.add(session, _NAME, Connection(hospital.url), actor=_NAME)
        subscriptions.subscribe(_NAME, url, actor=_NAME)
        click.echo(f"Auricle at {url} has subscribed to the ECGs on {hospital.url}.")
        click.echo(
            "From here on, the demo only stores patients and ECGs on that server and reads their reports back."
        )
        click.echo(textwrap.fill(_HOW_TO_READ, 110, initial_indent="\n"))

        client = stack.enter_context(FhirClient(Connection(hospital.url)))
        shown = [*cases(), holter()] if serve else cases()
        patients = [_show(client, case, f"{100_000 + number}") for number, case in enumerate(shown, 1)]
        click.echo()
        if serve:
            _serve(url, hospital.url, patients[0])
    click.echo(
        "Both servers are stopped." + ("" if serve else " To try the console, run the demo with --serve.")
    )


@contextmanager
def _temporary_site(home: Path) -> Iterator[None]:
    """Whatever site this machine has, the demo does not touch it."""
    before = {name: os.environ.pop(name) for name in _SITE_VARIABLES if name in os.environ}
    os.environ["AURICLE_HOME"] = str(home)
    try:
        yield
    finally:
        with suppress(AuricleError):
            engine().dispose()
        del os.environ["AURICLE_HOME"]
        os.environ.update(before)


def _show(client: FhirClient, case: Case, record_number: str) -> str:
    """Store the case and print its report. Gives the reference to its patient."""
    patient = client.create(case.patient(record_number))
    for resource in (*case.chart(patient), case.observation(patient)):
        client.create(resource)
    stored_at = time.monotonic()
    report = _await_report(client, patient)
    facts = f"{case.sex}, {case.age_years}, {wording.duration(case.recording.duration_s)} of ECG"
    click.secho(f"\n{case.title[0].upper()}{case.title[1:]} ({facts})", bold=True)
    arrival = (
        f"{reference_to(report)} ({report['status']}) appeared after {time.monotonic() - stored_at:.1f} s:"
    )
    chart = (
        f"In the chart: {'; '.join((*case.diagnoses, *case.drugs)).lower() or 'no diagnosis and no drug'}."
    )
    for paragraph in (f"{case.origin} {chart}", arrival):
        click.echo(textwrap.fill(paragraph, 110, initial_indent="  ", subsequent_indent="  "))
    click.echo(textwrap.fill(report["conclusion"], 110, initial_indent="    ", subsequent_indent="    "))
    return patient


def _await_report(client: FhirClient, patient: str) -> Resource:
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        if report := next(client.search("DiagnosticReport", {"patient": patient}), None):
            return report
        with transaction() as session:
            if reason := session.scalar(select(Job.reason).filter_by(state="failed")):
                raise AuricleError(f"the analysis failed: {reason}")
        time.sleep(0.1)
    raise AuricleError(f"no report appeared within {_PATIENCE_S} s")


def _serve(url: str, fhir_url: str, patient: str) -> None:
    passwords = {role: secrets.token_hex(8) for role in ("clinician", "admin", "auditor")}
    with transaction() as session:
        for role, password in passwords.items():
            users.add_user(session, role, role, password, full_name=f"Demo {role}", actor=_NAME)
        version, policy = policies.current(session)
        with_page = edited(policy, {"patient_page.enabled": "true"})
        policies.save(session, with_page, author=_NAME, reason="To show the patient's page", based_on=version)
    with transaction() as session:
        person = accounts.person_on(session, _NAME, patient)
        _, token = accounts.invite(session, person, _NAME)
    with suppress(KeyboardInterrupt):
        click.echo(f"The console is at {url}/ and the FHIR server at {fhir_url}. Log in as:")
        for role, password in passwords.items():
            click.echo(f"  {role:<10} password {password}")
        click.echo(textwrap.fill(_WHAT_TO_TRY, 110, initial_indent="\n"))
        click.echo(
            f"\nThe first patient, born {person.birth_date}, sees their result once you have signed it:"
        )
        click.echo(f"  {accounts.link(token, url)}\n")
        click.echo("Press Ctrl+C to stop.")
        while True:
            time.sleep(1)
