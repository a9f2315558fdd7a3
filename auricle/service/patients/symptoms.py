"""What a patient felt during a recording, in their words and in a clinician's."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import or_, select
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
    of_another: bool = False  # the file gives another age or sex than the patient's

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
        of_another=recording.of_another,
    )


def symptoms_of(session: Session, row: StoredAnalysis) -> Reported | None:
    """None unless the patient sent the recording."""
    return symptoms_by_analysis(session, [row]).get(row.id)


def symptoms_by_analysis(session: Session, rows: Iterable[StoredAnalysis]) -> dict[int, Reported]:
    """For a list, in one query. A later analysis of the same Observation keeps the symptoms."""
    rows = list(rows)
    found = session.execute(
        select(PatientRecording, Job.analysis_id, PatientAccount.server, PatientAccount.patient)
        .join(Job, Job.id == PatientRecording.job_id)
        .join(PatientAccount, PatientAccount.id == PatientRecording.account_id)
        .where(PatientAccount.patient.in_({row.patient for row in rows}))
        .where(
            or_(
                Job.analysis_id.in_([row.id for row in rows]),
                PatientRecording.reference.in_({row.reference for row in rows}),
            )
        )
    )
    return {
        row.id: reported_with(recording)
        for recording, analysis_id, server, patient in found
        for row in rows
        if (row.server, row.patient) == (server, patient)
        and (row.id == analysis_id or (row.reference and row.reference == recording.reference))
    }
