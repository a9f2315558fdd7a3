"""What a patient felt during a recording, in their words and in a clinician's."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount, PatientRecording


@dataclass(frozen=True)
class Symptom:
    plain: str
    clinical: str
    alarming: bool = False


NONE = "none"
OF_ANOTHER = "The file gives another age or sex than this patient's: check whose recording it is."
# In a list, after the urgent results and before all the routine ones.
_PLACE_IF_ALARMING = -1
# By the code that is stored, the gravest first.
SYMPTOMS = {
    "chest-pain": Symptom("Chest pain or pressure", "chest pain", alarming=True),
    "fainting": Symptom("Fainting, or nearly fainting", "syncope or near-syncope", alarming=True),
    "severe-breathlessness": Symptom("Struggling to breathe", "severe breathlessness", alarming=True),
    "stroke-signs": Symptom(
        "A drooping face, a weak arm or slurred speech", "signs of stroke", alarming=True
    ),
    "palpitations": Symptom("A racing, pounding or uneven heartbeat", "palpitations"),
    "dizziness": Symptom("A little dizzy", "dizziness"),
    "breathlessness": Symptom("A little short of breath", "mild breathlessness"),
    "tiredness": Symptom("Unusually tired", "fatigue"),
    NONE: Symptom("I felt fine", "no symptoms"),
}


@dataclass(frozen=True, kw_only=True)
class Reported:
    """What came with a recording that the patient sent."""

    codes: tuple[str, ...]  # none if the patient did not say
    note: str | None
    sent_at: datetime
    recorded_at: datetime | None = None  # by the patient, where the file does not say
    doubt: str | None = None  # for a clinician, about whose recording it is
    withheld: bool = False  # say only whether it is alarming

    @property
    def alarming(self) -> bool:
        return any_alarming(self.codes)

    @property
    def felt_unwell(self) -> bool:
        return any(code != NONE for code in self.codes)

    @property
    def summary(self) -> str:
        """For a clinician."""
        return ", ".join(SYMPTOMS[code].clinical for code in self.codes).capitalize() or "Symptoms not stated"


def known(codes: Iterable[str]) -> tuple[str, ...]:
    """In the order of SYMPTOMS. A symptom outweighs "I felt fine"."""
    ticked = set(codes) & SYMPTOMS.keys()
    return tuple(code for code in SYMPTOMS if code in (ticked - {NONE} or ticked))


def any_alarming(codes: Iterable[str]) -> bool:
    return any(SYMPTOMS[code].alarming for code in known(codes))


def reported_with(recording: PatientRecording) -> Reported:
    return Reported(
        codes=known(recording.symptoms.split()),
        note=recording.note,
        sent_at=recording.created_at,
        recorded_at=recording.recorded_at,
        doubt=OF_ANOTHER if recording.of_another else None,
    )


def keep_place(session: Session, row: StoredAnalysis) -> None:
    """Alarming symptoms must not wait among the routine results, whatever the ECG shows."""
    if (reported := symptoms_of(session, row)) and reported.alarming:
        row.urgency = min(row.urgency, _PLACE_IF_ALARMING)


def symptoms_of(session: Session, row: StoredAnalysis) -> Reported | None:
    """None unless the patient sent the recording."""
    return reported_with(recording) if (recording := recording_of(session, row)) else None


def recording_of(session: Session, row: StoredAnalysis) -> PatientRecording | None:
    """It holds for every analysis of that file or its Observation, while that is this patient's."""
    is_same = PatientRecording.file_sha256 == row.input_sha256
    theirs = select(PatientRecording).join(PatientAccount).filter_by(server=row.server, patient=row.patient)
    return session.scalar(
        theirs.where(is_same | (PatientRecording.reference == row.reference) if row.reference else is_same)
    )


def symptoms_by_job(session: Session, jobs: Iterable[Job]) -> dict[int, Reported]:
    """For recordings that have no result, and so no page on which to give a reason for a restricted one."""
    sent = select(PatientRecording, PatientAccount.restricted).join(PatientAccount)
    found = session.execute(sent.where(PatientRecording.job_id.in_([job.id for job in jobs])))
    return {own.job_id: replace(reported_with(own), withheld=restricted) for own, restricted in found}
