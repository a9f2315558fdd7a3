"""What a clinician's lists are made from."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Select, func, or_, select
from sqlalchemy.orm import Session

from auricle.core.model.results import Screening
from auricle.core.screening_series import MAX_MEASUREMENTS, SeriesProgress, series_progress, series_rule
from auricle.errors import AuricleError
from auricle.service.analyses import alerts, identity, stored_analyses
from auricle.service.auth.scope import Scope
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.servers import WriteNotice
from auricle.service.policy import model_store, policies
from auricle.service.retention import erased

_Row = StoredAnalysis
REVIEW_STATES = {
    "waiting": _Row.verdict.is_(None),
    "confirmed": _Row.verdict == "confirmed",
    "rejected": _Row.verdict == "rejected",
}
URGENCIES = {
    **{urgency: _Row.event_urgency == urgency for urgency in ("critical", "urgent", "routine")},
    "unchecked": _Row.event_urgency.is_(None),
}


@dataclass(frozen=True, kw_only=True)
class Filter:
    """Empty is any."""

    search: str = ""
    review: str = "waiting"
    urgency: str = ""
    category: str = ""
    server: str = ""

    def conditions(self, opened: Collection[int]) -> list[ColumnElement[bool]]:
        return [
            _Row.state == "current",
            identity.matches(self.search),
            *([REVIEW_STATES[self.review]] if self.review in REVIEW_STATES else []),
            *([URGENCIES[self.urgency]] if self.urgency in URGENCIES else []),
            *([_Row.category == self.category, readable(opened)] if self.category else []),
            *([_Row.server == self.server] if self.server else []),
        ]


@dataclass(frozen=True)
class Series:
    title: str
    progress: SeriesProgress
    caveat: str | None


def readable(opened: Collection[int]) -> ColumnElement[bool]:
    """Leaves out the restricted results, but for those `opened` with a reason. A filter would give a finding away."""
    return or_(~_Row.restricted, _Row.id.in_(opened))


def worklist(chosen: Filter, scope: Scope, opened: Collection[int] = ()) -> Select[StoredAnalysis]:
    """Most urgent first; then the longest waiting, or among those reviewed the newest."""
    then = _Row.id.asc() if chosen.review == "waiting" else _Row.id.desc()
    return select(_Row).where(scope.analyses(), *chosen.conditions(opened)).order_by(_Row.urgency, then)


def next_waiting(session: Session, row: StoredAnalysis, scope: Scope) -> StoredAnalysis | None:
    queues = alerts.open_alerts().where(scope.analyses()), worklist(Filter(), scope)
    firsts = (session.scalar(queue.where(_Row.id != row.id).limit(1)) for queue in queues)
    return next(filter(None, firsts), None)


def history(row: StoredAnalysis, scope: Scope) -> Select[StoredAnalysis]:
    """Every analysis of this one's patient, the newest recording first. An id holds on its own server only."""
    same = [_Row.patient == row.patient, _Row.server == row.server] if row.patient else [_Row.id == row.id]
    return select(_Row).where(*same, scope.analyses()).order_by(*alerts.NEWEST_FIRST)


def successor(session: Session, row: StoredAnalysis, scope: Scope) -> StoredAnalysis | None:
    """The analysis that has taken this one's place."""
    if row.state == "current" or row.reference is None:
        return None
    same = _Row.server == row.server, _Row.reference == row.reference
    return session.scalar(select(_Row).where(*same, _Row.state == "current", scope.analyses()))


def unanalysed(scope: Scope, row: StoredAnalysis | None = None) -> Select[Job]:
    """What an EHR or a patient sent and was not analysed, of this one's patient or of all. No one may have read it."""
    of_patient = (Job.kind == "file") & (Job.trigger == "patient") & Job.analysis_id.is_(None)
    failed = select(Job.id).where(Job.state == "failed", (Job.kind == "observation") | of_patient)
    numbers = failed.correlate(None).union(erased.skipped_jobs())  # with OR, PostgreSQL would read every job
    jobs = select(Job).where(Job.id.in_(numbers), scope.jobs()).order_by(Job.id.desc())
    return jobs.where(Job.server == row.server, Job.patient == row.patient) if row else jobs


def stale_reports(scope: Scope) -> Select[StoredAnalysis]:
    """The results whose report is still in a chart, though it no longer holds."""
    last_written = (
        select(func.max(_Row.id))
        .join(WriteNotice, (WriteNotice.server == _Row.server) & (WriteNotice.reference == _Row.reference))
        .where(WriteNotice.stale, _Row.written_at.is_not(None))
        .group_by(_Row.server, _Row.reference)
    )
    return select(_Row).where(_Row.id.in_(last_written), scope.analyses()).order_by(_Row.id)


def uploads(user_name: str) -> Select[Job]:
    return select(Job).where(Job.kind == "file", Job.actor == user_name).order_by(Job.id.desc())


def series_of(session: Session, results_of_patient: Select[StoredAnalysis]) -> list[Series]:
    """Where the patient stands under each screen that has a rule over repeated recordings."""
    standing = results_of_patient.where(_Row.has_screens, _Row.state == "current").limit(MAX_MEASUREMENTS)
    return series_among(session, session.scalars(standing).all())


def series_among(
    session: Session, rows: Sequence[StoredAnalysis], screens: Sequence[str] = ()
) -> list[Series]:
    """`rows` are the newest first. With `screens`, a series for each of those alone, begun or not."""
    # The same file, uploaded twice, is one recording.
    rejected = {stored.input_sha256 for stored in rows if stored.verdict == "rejected"}
    distinct = {
        stored.input_sha256: stored for stored in reversed(rows) if stored.input_sha256 not in rejected
    }
    results: dict[str, list[Screening]] = {name: [] for name in screens}
    for stored in distinct.values():
        for name, screening in stored_analyses.load_analysis(session, stored).screens.items():
            if name in screens or not screens:
                results.setdefault(name, []).append(screening)
    return [series for name, screenings in results.items() if (series := _series(session, name, screenings))]


def _series(session: Session, name: str, screenings: Sequence[Screening]) -> Series | None:
    _, policy = policies.current(session)
    try:
        info = model_store.registry_for(session, policy).get(name).info
    except AuricleError:
        return None  # the screen has been removed or disabled, and its rule with it
    rule = series_rule(info.series, policy.series_rules.get(name))
    caveat = screenings[-1].caveat if screenings else None
    return Series(info.title, series_progress(rule, screenings), caveat) if rule else None
