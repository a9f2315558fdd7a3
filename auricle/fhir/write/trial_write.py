"""What `auricle server check --write` does: a report on a test patient is written, signed and withdrawn."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

from auricle.core.model.analysis import Analysis
from auricle.core.model.signature import Signature
from auricle.core.review.overlay import signed
from auricle.errors import InputError
from auricle.fhir import codes
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import pruned
from auricle.fhir.errors import FhirError
from auricle.fhir.meta import inheritable_labels, with_meta
from auricle.fhir.report_source import Source
from auricle.fhir.write.withdrawing import Written, retract_report
from auricle.fhir.write.writing import write_report

_SAID = "this is a test of Auricle's connection, and no ECG was analysed"


def try_writing(
    client: FhirClient, patient: str, encounter: str | None
) -> tuple[list[tuple[str, str]], bool]:
    """Labelled lines on each step, and whether a report could be written and withdrawn."""
    if client.profile.note_needs_encounter and encounter is None:
        raise InputError(
            "this server takes a note only with an encounter: give the test patient's with --encounter"
        )
    labels, now = inheritable_labels(client.read(patient)), datetime.now(UTC).replace(microsecond=0)
    lines: list[tuple[str, str]] = []
    stand_in = _stand_in(client, patient, labels, lines)
    source = Source(
        reference=stand_in or f"Observation/{uuid.uuid4()}",
        version=stand_in and "1",
        sha256="0" * 64,
        patient=patient,
        effective=now.isoformat(),
        encounter=encounter,
        labels=labels,
    )
    analysis = Analysis(source=source.reference, status="inconclusive", reason=_SAID, duration_s=0.0)
    write = partial(write_report, client, source)
    done: list[Written] = []

    def step(label: str, action: Callable[[str | None], Written | None]) -> bool:
        try:
            written = action(done[-1].report if done else None)
        except FhirError as error:
            if error.passing:
                raise
            lines.append((label, f"refused: {error}"))
            return False
        assert written
        done.append(written)
        lines.append((label, f"yes, {written.report}"))
        lines.extend(
            line for said in (*written.warnings, *written.stale) if (line := ("Warning", said)) not in lines
        )
        return not written.stale

    final = signed(analysis, Signature(clinician="Auricle's connection test", at=now, verdict="confirmed"))
    passed = [step("Write", lambda _: write(analysis))]
    if (
        not done
        and not client.profile.unsigned_notes
        and "DiagnosticReport" not in client.capabilities.report_kinds
    ):
        passed.clear()  # this server takes a result only once it is signed
    if done or not passed:
        passed.append(step("Sign", lambda previous: write(final, previous=previous)))
    if done:
        passed.append(step("Withdraw", partial(retract_report, client, source.reference, _SAID, patient)))
    if stand_in:
        with suppress(FhirError):
            held = client.read(stand_in)
            client.update(held | {"status": "entered-in-error"}, held)
    return lines, all(passed)


def _stand_in(
    client: FhirClient, patient: str, labels: tuple[str, ...], lines: list[tuple[str, str]]
) -> str | None:
    """An Observation for the report to refer to. It has Auricle's own code, so it triggers nothing."""
    if not client.capabilities.can("create", "Observation"):
        return None
    observation = {
        "resourceType": "Observation",
        "status": "preliminary",
        "code": codes.concept(codes.OWN_CODES, "connection-test", "Test of Auricle's connection"),
        "subject": {"reference": patient},
    }
    try:
        return client.create(with_meta(pruned(observation), client.profile, labels))
    except FhirError as error:
        if not error.refused:
            raise
        lines.append(("Warning", f"An Observation was refused: {error}"))
        return None
