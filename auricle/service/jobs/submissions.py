"""Files given to the console, the REST API or the patient's page. Only a patient's may go on to a FHIR server."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict
from typing import IO, Any

from sqlalchemy.orm import Session

from auricle.core.model.recording import Patient, ReadOptions
from auricle.core.pipeline import bayes
from auricle.errors import InputError
from auricle.service.analyses import analysing, identity, inputs
from auricle.service.analyses.inputs import Input
from auricle.service.db import blobs
from auricle.service.db.database import transaction
from auricle.service.db.tables.jobs import Job
from auricle.service.jobs import job_queue
from auricle.service.jobs.leases import Lease
from auricle.service.patients import arrivals

_MAX_TEXT = 200


def submit_files(
    session: Session,
    files: Mapping[str, IO[bytes]],
    *,
    actor: str,
    trigger: job_queue.Trigger = "upload",
    server: str | None = None,
    patient_id: str | None = None,
    patient_name: str | None = None,
    record_number: str | None = None,
    birth_date: str | None = None,
    patient: Patient | None = None,
    options: ReadOptions | None = None,
    prior: float | None = None,
) -> Job:
    """One recording: a single file, or the files of a WFDB record. With `server`, the id is one of that server's."""
    named = {file_name(name): file for name, file in files.items()}
    if len(named) < len(files):
        raise InputError("two files have the same name")
    main = _main_file(list(named))
    if named[main].seek(0, os.SEEK_END) == 0:
        raise InputError(f"{main} is empty")
    if prior is not None:
        bayes.prior_by_hand(prior)
    patient_id, patient_name = _short(patient_id, "id"), _short(patient_name, "name")
    record_number, birth_date = _short(record_number, "record number"), identity.given_birth_date(birth_date)
    given = Input(
        source=main,
        main=main,
        files={name: blobs.put(session, file) for name, file in sorted(named.items())},
        options=options or ReadOptions(),
        patient=patient or Patient(),
    )
    who = {"patient_name": patient_name, "record_number": record_number, "birth_date": birth_date}
    job = Job(kind="file", trigger=trigger, actor=actor, server=server, patient=patient_id or record_number)
    job.request = {"input": asdict(given), "prior": prior, **who}
    return job_queue.announce(session, job, actor)


def run(lease: Lease) -> None:
    job = lease.job
    request: dict[str, Any] = job.request or {}
    if "dropped_at" in request:
        raise InputError("its file has been deleted under the retention policy; upload it again")
    given, chart = inputs.as_input(request["input"]), arrivals.chart_for(job)
    who = {name: request.get(name) for name in ("patient_name", "record_number", "birth_date")}
    with (
        analysing.analysed(given, job.server, request["prior"], chart, who["birth_date"]) as result,
        transaction() as session,
    ):
        row = analysing.store(session, job, result, **who)
        lease.finish_analysis(session, row, result.analysis)
        arrivals.complete(session, job, row)


def file_name(sent: str) -> str:
    """Without any folder, since it will name a file on a worker."""
    name = re.split(r"[/\\]", sent)[-1]
    if not name.strip(". ") or not name.isprintable() or len(name.encode()) > _MAX_TEXT:
        raise InputError(f"{sent[:80]!r} cannot be used as a file's name")
    return name


def _main_file(names: list[str]) -> str:
    if not names:
        raise InputError("no file was given")
    # The segments of a WFDB record are named after it, with an ending added.
    headers = sorted((name for name in names if name.lower().endswith(".hea")), key=len)
    if headers and all(name.startswith(headers[0][:-4]) for name in headers):
        return headers[0]
    if len(names) > 1:
        raise InputError(
            "give one recording at a time: one file, or a WFDB record's .hea with its other files"
        )
    return names[0]


def _short(text: str | None, what: str) -> str | None:
    if text and len(text) > _MAX_TEXT:
        raise InputError(f"the patient's {what} is longer than {_MAX_TEXT} characters")
    return (text or "").strip() or None
