"""Taking in a patient's recording, which a worker then analyses like any other file."""

import hashlib
import secrets
import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import IO

from sqlalchemy import case, or_, select, update
from sqlalchemy.orm import Session

from auricle.core.model.recording import Patient, ReadOptions
from auricle.core.pipeline import reading
from auricle.errors import AuricleError, InputError
from auricle.fhir.read.patients import middle_day
from auricle.io.demographics import age_years, plausible_patient
from auricle.service import logs
from auricle.service.analyses import inputs
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount, PatientRecording
from auricle.service.jobs import submissions
from auricle.service.patients import accounts, symptoms
from auricle.service.patients.file_errors import in_plain_words
from auricle.service.policy import model_store, policies
from auricle.service.retention import erased

MAX_NOTE_LENGTH = 1000
_DAY = timedelta(days=1)
_AGE_TOLERANCE_YEARS = 2


class TooManyUploads(AuricleError):
    """The file was not looked at."""


@dataclass(frozen=True, kw_only=True)
class Upload:
    name: str
    file: IO[bytes]
    symptoms: Iterable[str] = ()
    note: str = ""
    recorded_at: datetime | None = None


def may_upload(session: Session, account: PatientAccount) -> bool:
    return account.uploads < accounts.rules(session).uploads_per_day or account.uploads_since <= now() - _DAY


def receive(session: Session, account: PatientAccount, upload: Upload) -> tuple[PatientRecording, bool]:
    """Gives the recording, and whether it is new. Errors are in words for the patient. Commits the attempt."""
    note = "".join(c for c in upload.note.replace("\r\n", "\n").strip() if c.isprintable() or c.isspace())
    if len(note) > MAX_NOTE_LENGTH:
        raise InputError(f"Your note is too long. Use at most {MAX_NOTE_LENGTH:,} characters.")
    _count_upload(session, account)
    try:
        name = submissions.file_name(upload.name)
    except InputError:
        raise InputError(
            "This file's name cannot be used. Give it a short, plain name and try again."
        ) from None
    sha256, filed, started_at = _read(session, name, upload.file)
    erased.guard(session, account.server, account.patient)  # they may have been, while the file was read
    same = select(PatientRecording).filter_by(account_id=account.id, file_sha256=sha256)
    if earlier := session.scalar(same):
        _add_to(session, account, earlier, upload.symptoms, note)
        return earlier, False
    stated_at = None if started_at else upload.recorded_at
    patient = _patient_on(account, (started_at or stated_at or now()).date())
    job = submissions.submit_files(
        session,
        {name: upload.file},
        actor=accounts.actor_of(account),
        trigger="patient",
        server=account.server,
        patient_id=account.patient,
        patient_name=account.name,
        record_number=account.record_number,
        patient=patient,
    )
    job.priority = -1  # the patient is waiting, and may need to hear of a danger
    recording = PatientRecording(
        key=secrets.token_hex(12),
        account_id=account.id,
        job_id=job.id,
        file_sha256=sha256,
        symptoms=" ".join(symptoms.known(upload.symptoms)),
        note=note or None,
        recorded_at=stated_at,
        of_another=_disagree(patient, filed),
    )
    session.add(recording)
    accounts.record(session, account, "uploaded", job_id=job.id, input_sha256=sha256)
    return recording, True


def _count_upload(session: Session, account: PatientAccount) -> None:
    """In one statement and before the file is read, so that files sent at once or unreadable ones gain nothing."""
    is_new_day = PatientAccount.uploads_since <= now() - _DAY
    counted = (
        update(PatientAccount)
        .filter_by(id=account.id)
        .where(or_(is_new_day, PatientAccount.uploads < accounts.rules(session).uploads_per_day))
        .values(
            uploads=case((is_new_day, 1), else_=PatientAccount.uploads + 1),
            uploads_since=case((is_new_day, now().replace(tzinfo=None)), else_=PatientAccount.uploads_since),
        )
    )
    if (
        session.scalar(counted.returning(PatientAccount.id).execution_options(synchronize_session=False))
        is None
    ):
        raise TooManyUploads
    session.commit()


def _read(session: Session, name: str, file: IO[bytes]) -> tuple[str, Patient, datetime | None]:
    """The file's hash, patient and start. It is read now, so that the patient hears of a wrong file at once."""
    registry = model_store.registry_for(session, policies.current(session)[1])
    with tempfile.TemporaryDirectory(dir=inputs.cache_folder()) as folder:
        with (path := Path(folder, name)).open("w+b") as copy:
            shutil.copyfileobj(file, copy)
            copy.seek(0)
            sha256 = hashlib.file_digest(copy, "sha256").hexdigest()
        try:
            recording = reading.read(path, ReadOptions(), registry)
        except AuricleError as error:
            logs.event("patient-page.unreadable", error)
            raise InputError(in_plain_words(str(error))) from None
        return sha256, recording.patient, recording.started_at


def _add_to(
    session: Session, account: PatientAccount, recording: PatientRecording, codes: Iterable[str], note: str
) -> None:
    """The same file again is no second recording, but what the patient says with it is not lost."""
    recording.symptoms = " ".join(symptoms.known([*recording.symptoms.split(), *codes]))
    if note not in (recording.note or ""):
        recording.note = f"{recording.note or ''}\n{note}".strip()
    job = session.get_one(Job, recording.job_id)
    if job.analysis_id:
        symptoms.keep_place(session, session.get_one(StoredAnalysis, job.analysis_id))
    accounts.record(session, account, "uploaded", job_id=job.id, again=True)


def _patient_on(account: PatientAccount, day: date) -> Patient:
    born, today = middle_day(account.birth_date), now().date()
    is_possible = born is not None and born <= day <= today  # a device's clock may never have been set
    return plausible_patient(age_years=age_years(born, day if is_possible else today), sex=account.sex)


def _disagree(known: Patient, filed: Patient) -> bool:
    ages = [age for age in (known.age_years, filed.age_years) if age is not None]
    sexes = {known.sex, filed.sex} - {None}
    return len(sexes) > 1 or (bool(ages) and max(ages) - min(ages) > _AGE_TOLERANCE_YEARS)
