"""Keeping each patient's chart fresh, apart from their results: a new diagnosis changes advice, never a report."""

import threading
import time
from dataclasses import asdict, replace
from datetime import date, timedelta
from typing import Literal

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, and_, func, or_, select, update
from sqlalchemy.orm import Session

from auricle.config.policy import Policy
from auricle.core.model.advice import EcgResult
from auricle.core.model.analysis import Analysis
from auricle.core.model.chart import SIGNED_AF, Chart, ChartEntry, ChartFact
from auricle.core.pipeline.advice import advise, consult
from auricle.core.pipeline.chart_patient import patient_on
from auricle.errors import AuricleError
from auricle.fhir.chart.extraction import extract_chart
from auricle.fhir.chart.records import KINDS, MEDICATION_KINDS, Records
from auricle.fhir.chart.server import fetch_records
from auricle.fhir.client.fhir_client import FhirClient
from auricle.fhir.elements import Resource
from auricle.fhir.meta import is_kept_from_patient, is_restricted
from auricle.fhir.read.fetching import Fetched
from auricle.service import logs
from auricle.service.db.column_types import now
from auricle.service.db.database import LOCAL_FAULTS, insert_if_absent, transaction
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.charts import StoredChart
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import servers
from auricle.service.policy import model_store, policies
from auricle.service.retention import erased

_RETRY = timedelta(minutes=5)
# A patient who is listed as unprotected should not stay listed for long after a prescription.
_GAP_REFRESH_HOURS = 1
_ROUND_CHARTS, _ROUND_S = 50, 20.0
_MAX_READS_AT_ONCE = 16
_GAP_OF_ADVICE = {
    "check-anticoagulation": None,
    "complete-stroke-risk": None,
    "consider-anticoagulation": True,
}

# Who reads what the chart goes into: one who may see restricted results, any clinician, or the patient.
_Reader = Literal["privileged", "clinician", "patient"]

_as_chart = TypeAdapter(Chart).validate_python
_reading: dict[tuple[str, str], tuple[threading.Thread, list[bool]]] = {}
_reading_lock = threading.Lock()


def read(client: FhirClient, server: str, patient: str, fetched: Fetched | None = None) -> Chart | None:
    """Read and store the chart, for the analysis of this Observation or of a file. None while charts are off."""
    if (found := _read(client, server, patient, person=fetched.person if fetched else None)) is None:
        return None
    reference = fetched.source.reference if fetched else None
    reader: _Reader = "privileged" if fetched and is_restricted(fetched.source.labels) else "clinician"
    with transaction() as session:
        return _with_signed_af(session, found[0], server, patient, reader, reference)


def refresh(server: str, patient: str, within_s: float = 0.35) -> bool:
    """Whether the stored chart was brought up to date in that time. A slower read goes on, for the next caller."""
    with _reading_lock:
        for key in [key for key, (thread, _) in _reading.items() if not thread.is_alive()]:
            del _reading[key]
        if (server, patient) not in _reading:
            if len(_reading) >= _MAX_READS_AT_ONCE:
                return False
            outcome: list[bool] = []
            thread = threading.Thread(
                target=lambda: outcome.append(_refresh(server, patient, in_haste=True)), daemon=True
            )
            thread.start()
            _reading[server, patient] = (thread, outcome)
        thread, outcome = _reading[server, patient]
    thread.join(within_s)
    return any(outcome)


def refresh_due() -> None:
    """Read some of the charts that are due, of patients with AF. Several workers may do this at once."""
    with transaction() as session:
        if not policies.current(session)[1].chart.read:
            return
        regrade(session)
        of_patient = and_(
            StoredChart.server == StoredAnalysis.server, StoredChart.patient == StoredAnalysis.patient
        )
        due = session.execute(
            select(Server.name, StoredAnalysis.patient, StoredChart.due_at)
            .join(StoredAnalysis, StoredAnalysis.server == Server.name)
            .outerjoin(StoredChart, of_patient)
            .where(StoredAnalysis.state == "current", StoredAnalysis.patient.is_not(None))
            .where(
                or_(
                    StoredAnalysis.af_on_ecg.is_(True),
                    StoredAnalysis.status == "af",
                    StoredAnalysis.known_af.is_(True),
                )
            )
            .where(or_(StoredChart.due_at.is_(None), StoredChart.due_at <= now()))
            .where(or_(Server.paused_until.is_(None), Server.paused_until <= now()))
            .distinct()
            .order_by(StoredChart.due_at.nulls_first())
            .limit(_ROUND_CHARTS)
        ).all()
    deadline, down = time.monotonic() + _ROUND_S, set()
    for server, patient, _ in due:
        has_time = server not in down and time.monotonic() < deadline
        if patient and has_time and _claim(server, patient) and not _refresh(server, patient):
            down.add(server)


def stored(session: Session, server: str | None, patient: str | None) -> StoredChart | None:
    """None until the chart has been read."""
    row = session.get(StoredChart, (server, patient), populate_existing=True) if server and patient else None
    return row if row and row.chart else None


def knows_af(session: Session, server: str, patient: str) -> bool | None:
    """By the stored chart and the signed reports. None when that cannot be told."""
    row = stored(session, server, patient)
    chart = _as_chart(row.chart) if row else Chart()
    return _with_signed_af(session, chart, server, patient, "clinician").known_af


def signed_af() -> ColumnElement[bool]:
    """The results that establish AF or flutter: seen in a waveform, confirmed, and still standing."""
    return and_(
        StoredAnalysis.state == "current",
        StoredAnalysis.verdict == "confirmed",
        StoredAnalysis.af_on_ecg.is_(True),
    )


def advised(session: Session, row: StoredAnalysis, analysis: Analysis, for_patient: bool = False) -> Analysis:
    """The analysis with the advice as of now: by the latest chart, and today's age and policy."""
    policy = policies.current(session)[1]
    latest = stored(session, row.server, row.patient)
    chart, patient = _as_chart(latest.chart) if latest else analysis.chart, analysis.patient
    if chart and row.server and row.patient:
        reader: _Reader = "patient" if for_patient else "privileged" if row.restricted else "clinician"
        recording = row.reference or row.input_sha256
        chart = _with_signed_af(session, chart, row.server, row.patient, reader, recording)
        patient = patient_on(chart, date.today()).over(patient)
    registry = model_store.registry_for(session, policy)
    return replace(
        advise(replace(analysis, patient=patient), chart, policy, registry), patient=analysis.patient
    )


def as_reviewed(session: Session, row: StoredAnalysis, analysis: Analysis) -> Analysis:
    """The analysis with the chart and policy as they were, and the advice that follows from the reader's findings."""
    if analysis.original is None or not any(step.kind == "adviser" for step in analysis.steps):
        return analysis
    policy = policies.at(session, row.policy_version)
    # A plugin that an administrator has disabled since stays disabled.
    registry = model_store.registry_for(session, policy).enabled_by(policies.current(session)[1])
    return advise(analysis, analysis.chart, policy, registry)


def regrade(session: Session) -> None:
    """Bring `gap` and the score in line with the policy in force."""
    version, policy = policies.current(session)
    earlier: dict[int | None, Policy] = {}
    for row in session.scalars(select(StoredChart).where(StoredChart.policy_version != version)).all():
        if row.policy_version not in earlier:
            earlier[row.policy_version] = policies.at(session, row.policy_version or version)
        lists_changed = earlier[row.policy_version].chart.code_lists != policy.chart.code_lists
        _grade(session, row, version, policy)
        if lists_changed:  # what the old lists passed over was not kept
            row.due_at = now()


def _claim(server: str, patient: str) -> bool:
    key = {"server": server, "patient": patient}
    with transaction() as session:
        if erased.bars(session, server, patient):
            return False
        due = (
            update(StoredChart)
            .filter_by(**key)
            .where(StoredChart.due_at <= now())
            .values(due_at=now() + _RETRY)
        )
        is_new = insert_if_absent(session, StoredChart, due_at=now() + _RETRY, **key)
        return is_new or session.scalar(due.returning(StoredChart.patient)) is not None


def _refresh(server: str, patient: str, in_haste: bool = False) -> bool:
    try:
        with transaction() as session:
            # No chart is read, or kept, of a patient of whom Auricle has no result.
            if (
                session.scalar(select(StoredAnalysis.id).filter_by(server=server, patient=patient).limit(1))
                is None
            ):
                return False
            client = servers.client(servers.find(session, server))
        found = _read(client, server, patient, in_haste)
    except (AuricleError, *LOCAL_FAULTS) as error:
        logs.event("chart.unread", error, server=server)
        return False
    return found is not None and found[1]


def _read(
    client: FhirClient, server: str, patient: str, in_haste: bool = False, person: Resource | None = None
) -> tuple[Chart, bool] | None:
    """The chart, and whether it is all that the server will give. Measurements that are not read again stand."""
    with transaction() as session:
        version, policy = policies.current(session)
        last = stored(session, server, patient)
    if not policy.chart.read:
        return None
    started_at, kinds = now(), ("Condition", *MEDICATION_KINDS) if last and in_haste else KINDS
    try:
        records = fetch_records(client, patient, kinds=kinds, person=person)
        chart = extract_chart(records, policy.chart, date.today())
    except Exception as error:  # no chart is worth an ECG's report
        logs.event("chart.unread", error, server=server)
        records = Records(reference=patient, gaps=dict.fromkeys(KINDS, "reading it failed"), may_mend=True)
        chart = extract_chart(records, policy.chart, date.today())
    if last and ("Observation" not in kinds or "Observation" in records.gaps):
        before = _as_chart(last.chart)
        chart = replace(
            chart, measurements=before.measurements, facts={**chart.facts, "smoking": before.fact("smoking")}
        )
    with transaction() as session:
        if erased.bars(session, server, patient):
            return None
        insert_if_absent(session, StoredChart, server=server, patient=patient, due_at=started_at)
        row = session.get_one(StoredChart, (server, patient), with_for_update=True)
        # An outage must not wipe out what was known; a lasting refusal must not leave it to go stale unseen.
        if row.read_at is None or (row.read_at <= started_at and not records.may_mend):
            row.chart, row.read_at = asdict(chart), started_at
            _grade(session, row, version, policy)
        hours = min(policy.chart.refresh_hours, _GAP_REFRESH_HOURS) if row.gap else policy.chart.refresh_hours
        wait = timedelta(hours=hours)
        row.due_at = now() + (min(wait, _RETRY) if records.may_mend else wait)
    return chart, not records.may_mend


def _grade(session: Session, row: StoredChart, version: int, policy: Policy) -> None:
    chart, signed = _as_chart(row.chart), EcgResult(af=True, has_waveform=True, signed=True)
    registry = model_store.registry_for(session, policy)
    guidance, _ = consult(signed, chart, patient_on(chart, date.today()), policy, registry)
    score = next((score for score in guidance.scores if score.name.startswith("cha2ds2")), None)
    gap_of = _GAP_OF_ADVICE | {"review-valve-disease": None if chart.anticoagulated is None else True}
    gaps = (gap_of[item.code] for item in guidance.advice if item.code in gap_of)
    row.gap = False if chart.deceased else next(gaps, False if score else None)
    row.score = int(score.value or 0) if score else None
    row.score_text = f"{score.title} {score.stated}" if score else None
    row.policy_version = version


def _with_signed_af(
    session: Session, chart: Chart, server: str, patient: str, reader: _Reader, except_of: str | None = None
) -> Chart:
    """With the first signed AF of another recording. A recording is no evidence for itself."""
    signed = select(StoredAnalysis).filter_by(server=server, patient=patient).where(signed_af())
    recording = func.coalesce(StoredAnalysis.reference, StoredAnalysis.input_sha256)  # it may be a file
    others = session.scalars(signed.where(recording != (except_of or "")).order_by(StoredAnalysis.id)).all()
    row = next((other for other in others if _may_know(reader, other)), None)
    facts = {name: fact for name, fact in chart.facts.items() if name != SIGNED_AF}
    if row:
        entry = ChartEntry(
            reference=row.report or row.source,
            label="Signed report of AF or flutter",
            date=row.recorded_at.date().isoformat() if row.recorded_at else None,
        )
        facts[SIGNED_AF] = ChartFact(present=True, entries=(entry,))
    return replace(chart, facts=facts)


def _may_know(reader: _Reader, row: StoredAnalysis) -> bool:
    """Citing a result gives its finding away, so one is cited only to those who may see it."""
    if reader == "patient" and is_kept_from_patient((row.fhir_source or {}).get("labels", ())):
        return False
    return reader == "privileged" or not row.restricted
