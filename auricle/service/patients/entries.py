"""All that a patient may see, and nothing else. Every page and download of theirs is made from these entries."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Literal

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.config.patient_page import PatientPagePolicy
from auricle.fhir.meta import is_kept_from_patient
from auricle.reports.content.clock import Clock
from auricle.reports.content.document import Document
from auricle.reports.content.patient_summary import patient_summary
from auricle.reports.content.wording import patient as plain
from auricle.service.analyses import reviews, stored_analyses
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.patients import PatientAccount, PatientRecording
from auricle.service.db.tables.reviews import Reading
from auricle.service.ehr import charts
from auricle.service.patients import accounts, symptoms
from auricle.service.reviews import results

# `late` has been `checking` for too long. `waiting` is for a signature. `withheld` is a patient's own recording that
# the clinic has since restricted.
State = Literal["checking", "late", "failed", "waiting", "ready", "withheld", "withdrawn"]
_PRESSING = ("critical", "urgent")
_FINDING_IS_NEWS, _SYMPTOMS_ARE_NEWS = timedelta(days=7), timedelta(days=1)
_LONGEST_CHECK = timedelta(minutes=3)


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One recording, with its latest result."""

    state: State
    row: StoredAnalysis | None
    own: PatientRecording | None = None  # if the patient sent it
    job: Job | None = None  # of the file that they sent
    urgency: str | None = None  # critical or urgent, which the patient is told without waiting
    earlier: Sequence[StoredAnalysis] = ()  # results that this one took the place of
    is_changed: bool = False  # the patient may have seen one of those

    @property
    def key(self) -> str:
        """What names it in an address."""
        return self.own.key if self.own else str(self.row and self.row.id)

    @property
    def at(self) -> datetime:
        """When the patient sent it, or else when it was recorded."""
        if self.own:
            return self.own.created_at
        assert self.row
        return self.row.recorded_at or self.row.created_at

    @property
    def recorded(self) -> str | None:
        return Clock.of(self.row.started).began if self.row else None

    @property
    def reported(self) -> symptoms.Reported | None:
        return symptoms.reported_with(self.own) if self.own else None

    @property
    def is_signed(self) -> bool:
        return bool(self.row and self.row.verdict)

    @property
    def is_old(self) -> bool:
        """Past the time in which "get help now" is sure to be news. One that no one has seen never is."""
        if self.row is None or (self.own and not (self.row.verdict or self.row.acknowledged_at)):
            return False
        lasted = timedelta(seconds=0 if self.own else self.row.duration_s or 0)  # a Holter may take two weeks
        return now() - (self.at + lasted) > _FINDING_IS_NEWS

    @property
    def has_new_alarm(self) -> bool:
        return bool(self.reported and self.reported.alarming) and now() - self.at < _SYMPTOMS_ARE_NEWS


def entries_of(session: Session, account: PatientAccount) -> list[Entry]:
    """The newest first."""
    rules = accounts.rules(session)
    sent = session.execute(
        select(PatientRecording, Job).join(Job).where(PatientRecording.account_id == account.id)
    ).all()
    theirs = (
        select(StoredAnalysis, results.machine_column("event_urgency"))
        .outerjoin(Reading)
        .where(StoredAnalysis.server == account.server, StoredAnalysis.patient == account.patient)
    )
    if account.server is None:  # an id that was typed with a file is no proof without the name
        born = StoredAnalysis.birth_date
        theirs = theirs.where(
            StoredAnalysis.patient_name == account.name, born.is_(None) | (born == account.birth_date)
        )
    rows, found_urgency = {}, {}
    recordings: dict[str, list[StoredAnalysis]] = {}
    for row, urgency in session.execute(theirs.order_by(StoredAnalysis.id)):
        rows[row.id], found_urgency[row.id] = row, urgency
        recordings.setdefault(row.reference or row.input_sha256, []).append(row)

    def entry(
        versions: list[StoredAnalysis], own: PatientRecording | None = None, job: Job | None = None
    ) -> Entry:
        *earlier, row = versions
        # A reader's edits change nothing for the patient until they are signed.
        urgency = row.event_urgency if row.verdict else found_urgency[row.id]
        return Entry(
            state=_state(row, rules, is_private=_is_private(row, account if own else None)),
            row=row,
            own=own,
            job=job,
            urgency=urgency if urgency in _PRESSING and _stands(row) else None,
            earlier=earlier,
            is_changed=any(_is_released(each, rules) for each in earlier),
        )

    entries = []
    for own, job in sent:
        first, of_file = rows.get(job.analysis_id or 0), recordings.pop(own.file_sha256, [])
        if versions := of_file + recordings.pop((first and first.reference) or "", []):
            entries.append(entry(versions, own, job))
        else:
            entries.append(Entry(state=_state_of_job(job), row=None, own=own, job=job))
    if rules.clinic_recordings:
        entries += [each for each in map(entry, recordings.values()) if _is_listed(each, rules)]
    return sorted(entries, key=lambda each: (each.at, each.key), reverse=True)


def find(entries: Sequence[Entry], key: str) -> Entry | None:
    """The address of a result that was replaced leads to the one in its place."""
    return next((each for each in entries if key in (each.key, *(str(row.id) for row in each.earlier))), None)


def summary_of(session: Session, entry: Entry) -> Document | None:
    """The last signed version, or where the site allows it the computer's, with today's advice."""
    if entry.state != "ready" or (row := entry.row) is None:
        return None
    analysis = charts.advised(session, row, results.as_signed(session, row), for_patient=True)
    return patient_summary(analysis, reviews.header_of(row))


def copy_of(session: Session, entry: Entry) -> Document | None:
    """The summary to take away. It must not reassure by leaving behind what the page says around it."""
    if (summary := summary_of(session, entry)) is None or (reported := entry.reported) is None:
        return summary
    cautions = [plain.MAY_BE_ANOTHERS] if reported.doubt else []
    if reported.felt_unwell:
        felt = "; ".join(symptoms.SYMPTOMS[code].plain.lower() for code in reported.codes)
        advice = plain.IF_ALARMING if reported.alarming else plain.IF_UNWELL
        cautions.insert(0, f"You told us how you felt: {felt}. {advice}")
    return replace(summary, warnings=[*cautions, *summary.warnings])


def cautions_of(session: Session, entry: Entry) -> list[str]:
    """Those that give no result away, for a recording that waits for its signature."""
    if entry.state != "waiting" or entry.row is None:
        return []
    return plain.unread_part(stored_analyses.load_analysis(session, entry.row).warnings)


def _stands(row: StoredAnalysis) -> bool:
    return row.state == "current" and row.verdict != "rejected"


def _is_released(row: StoredAnalysis, rules: PatientPagePolicy) -> bool:
    return row.verdict is not None or rules.results == "at-once"


def _is_private(row: StoredAnalysis, sender: PatientAccount | None) -> bool:
    """A patient whose whole record is restricted still sees what they sent themselves."""
    is_restricted = row.restricted and not (sender and sender.restricted)
    return is_restricted or is_kept_from_patient((row.fhir_source or {}).get("labels", ()))


def _state(row: StoredAnalysis, rules: PatientPagePolicy, is_private: bool) -> State:
    if is_private:
        return "withheld"
    if row.state != "current":
        return "withdrawn"
    return "ready" if _is_released(row, rules) else "waiting"


def _state_of_job(job: Job) -> State:
    """Of one without a result."""
    if job.state not in ("queued", "running"):
        return "failed"
    return "late" if now() - job.created_at > _LONGEST_CHECK else "checking"


def _is_listed(entry: Entry, rules: PatientPagePolicy) -> bool:
    """Of the clinic's recordings: those with a result, a warning, or word that an earlier result no longer holds."""
    if entry.state == "withheld" or entry.row is None:
        return False
    is_warning = entry.urgency is not None and not entry.is_old
    return _is_released(entry.row, rules) or entry.is_changed or is_warning
