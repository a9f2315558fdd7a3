"""How far a backfill has come, and who has AF that their chart does not know of."""

from collections import Counter
from dataclasses import dataclass
from typing import cast

from sqlalchemy import func, or_, select
from sqlalchemy.orm import Session

from auricle.core.model.analysis import Category
from auricle.core.model.study import Table
from auricle.reports.content import wording
from auricle.service.analyses import reviews
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import BackfillItem
from auricle.service.ehr import charts
from auricle.service.ehr.triggers import backfills
from auricle.service.policy import policies


@dataclass(frozen=True)
class Progress:
    state: str  # of the Backfill
    how: str  # its ECGs are listed
    found: int
    waiting: int
    failed: int
    error: str | None


def progress(session: Session, server: str) -> Progress:
    run = backfills.find(session, server)
    found = session.scalar(select(func.count()).select_from(BackfillItem).filter_by(server=server)) or 0

    def with_job(*states: str) -> int:
        jobs = select(func.count(Job.reference.distinct())).where(Job.server == server, Job.state.in_(states))
        return session.scalar(jobs.join(BackfillItem, backfills.of_item(Job))) or 0

    how = run.position.get("how", "")
    return Progress(run.state, how, found, with_job("queued", "running"), with_job("failed"), run.error)


def summary(session: Session, server: str) -> list[Table]:
    """The counts, then the patients with AF whose chart has none, and those of whom that cannot be told."""
    row, so_far = StoredAnalysis, progress(session, server)
    results = select(row).join(BackfillItem, backfills.of_item(row))
    results = results.where(row.server == server, row.state == "current")
    statuses = Counter(session.scalars(results.with_only_columns(row.status)))
    dangerous = results.where(row.event_urgency.in_(("critical", "urgent"))).with_only_columns(func.count())
    with_af = results.where(
        or_(row.status == "af", row.af_on_ecg.is_(True)), row.verdict.is_distinct_from("rejected")
    )
    by_patient: dict[str, list[StoredAnalysis]] = {}
    for result in session.scalars(with_af.order_by(row.probability.desc().nulls_last(), row.id)):
        by_patient.setdefault(result.patient or "", []).append(result)
    known = {patient: charts.knows_af(session, server, patient) for patient in by_patient}

    def patients(knows: bool | None) -> tuple[dict[str, str | float | None], ...]:
        return tuple(_patient(by_patient[patient]) for patient in by_patient if known[patient] is knows)

    counts: dict[str, str | int | None] = {
        "state": so_far.state,
        "ECGs": so_far.found,
        "waiting": so_far.waiting,
        "failed": so_far.failed,
        "AF": statuses["af"],
        "no AF": statuses["no-af"],
        "inconclusive": statuses["inconclusive"],
        "critical or urgent": session.scalar(dangerous),
        "patients with AF": len(by_patient),
        "known to the chart": sum(knows is True for knows in known.values()),
    }
    notes = [
        f"Listed by {so_far.how}." * bool(so_far.how),
        f"Last error: {so_far.error}." * bool(so_far.error),
        f"`auricle job list --state failed --server {server}` gives the reasons." * bool(so_far.failed),
    ]
    tables = [
        Table(title=f"Backfill of {server}", rows=(counts,), note=" ".join(filter(None, notes))),
        Table(
            title="AF that the chart does not know of",
            rows=patients(False),
            note="These are automated results: a clinician must review each ECG." * bool(patients(False)),
        ),
    ]
    if unread := patients(None):
        is_on = policies.current(session)[1].chart.read
        why = (
            "Their charts could not be read in full, or have not been read yet."
            if is_on
            else "Charts are not read: run `auricle config set chart.read true --reason TEXT`, and ask again."
        )
        tables.append(Table(title="AF, and it is unknown whether the chart knows", rows=unread, note=why))
    return tables


def _patient(results: list[StoredAnalysis]) -> dict[str, str | float | None]:
    strongest = results[0]
    category = cast(Category, strongest.category)
    return {
        "patient": strongest.patient,
        "name": strongest.patient_name,
        "ECGs with AF": len(results),
        "strongest": strongest.reference,
        "recorded": reviews.recorded_on(strongest),
        "result": wording.CATEGORY_LABELS[category] if strongest.status == "af" else "Atrial flutter",
        "report": strongest.report,
    }
