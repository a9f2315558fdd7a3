"""The auditor's figures for a period, a server or a patient."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from statistics import fmean
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.config.environment import time_zone
from auricle.core.model.study import Table
from auricle.errors import InputError
from auricle.reports.content import wording
from auricle.reports.content.clock import when
from auricle.service.analyses import alerts
from auricle.service.audit.agreement import agreement_tables
from auricle.service.audit.audit_scope import Scope
from auricle.service.audit.rates import differs, grouped, rate
from auricle.service.db.column_types import now
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.db.tables.cds import CdsCard
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.reviews import Reading
from auricle.service.reviews.outcomes import CONCLUSIVE
from auricle.service.reviews.results import machine_column

_COLUMNS = ("server", "state", "verdict", "triggered_at", "created_at", "written_at")
_MACHINE_COLUMNS = ("status", "category", "analysable_share", "event_urgency", "advice_codes")
_UPLOADS = "files"

Rows = Sequence[Any]


def report_tables(session: Session, scope: Scope) -> list[Table]:
    # A mistyped name would give a report that looks clean.
    if scope.server and session.scalar(Scope(server=scope.server).entries().limit(1)) is None:
        raise InputError(f"the audit trail knows no server named {scope.server!r}")
    columns = [*(getattr(StoredAnalysis, name) for name in _COLUMNS), *map(machine_column, _MACHINE_COLUMNS)]
    query = select(*columns).select_from(StoredAnalysis).outerjoin(Reading)
    results = session.execute(query.where(*scope.covering(StoredAnalysis, StoredAnalysis.created_at))).all()
    return [
        _volumes(session, scope, results),
        _outcomes(results),
        _urgencies(results),
        *_critical_results(session, scope),
        _advice(session, scope, results),
        _failures(session, scope),
        _turnaround(results),
        *agreement_tables(session, scope),
        _drift(results),
        _changes(session, scope),
        _access(session, scope),
    ]


def moment(at: datetime) -> str:
    return when(at, seconds=True)


def _share(part: int, whole: int) -> str | None:
    return wording.percent(part / whole) if whole else None


def _volumes(session: Session, scope: Scope, results: Rows) -> Table:
    asked = select(Job.server, Job.state).where(
        Job.kind.in_(("observation", "file")), *scope.covering(Job, Job.created_at)
    )
    jobs, analysed = (
        grouped(rows, lambda row: row.server or _UPLOADS) for rows in (session.execute(asked), results)
    )
    rows: list[dict[str, Any]] = []
    for server in sorted({*jobs, *analysed}):
        states, own = Counter(job.state for job in jobs.get(server, ())), analysed.get(server, [])
        rows.append(
            {
                "source": server,
                "jobs": states.total(),
                "waiting": states["queued"] + states["running"],
                "still failed": states["failed"],
                "analyses": len(own),
                "written to the EHR": sum(row.written_at is not None for row in own),
                "replaced since": sum(row.state == "superseded" for row in own),
                "retracted": sum(row.state == "retracted" for row in own),
                "signed": sum(row.verdict is not None for row in own),
            }
        )
    note = "A job gives no analysis when its Observation is not an ECG, or has not changed."
    return Table(title="Volumes", rows=tuple(rows), note=note)


def _outcomes(results: Rows) -> Table:
    counts = Counter(row.category for row in results)
    rows = tuple(
        {"outcome": label, "analyses": counts[category], "share": _share(counts[category], len(results))}
        for category, label in wording.CATEGORY_LABELS.items()
        if category != "error" or counts[category]
    )
    return Table(title="Outcomes", rows=rows)


def _urgencies(results: Rows) -> Table:
    counts = Counter(row.event_urgency for row in results)
    rows = tuple(
        {"urgency": label, "analyses": counts[urgency], "share": _share(counts[urgency], len(results))}
        for urgency, label in [*wording.URGENCY_LABELS.items(), (None, wording.NOT_CHECKED)]
    )
    return Table(title="Urgency", rows=rows)


def _critical_results(session: Session, scope: Scope) -> tuple[Table, Table]:
    """A result that is still waiting is counted too, or neglect would improve the figures."""
    covered = scope.covering(StoredAnalysis, StoredAnalysis.created_at)
    results = session.scalars(
        select(StoredAnalysis).where(alerts.CRITICAL, *covered).order_by(StoredAnalysis.id)
    ).all()
    waits_s = {row.id: ((row.acknowledged_at or now()) - row.created_at).total_seconds() for row in results}
    states = grouped(results, lambda row: "acknowledged" if row.acknowledged_at else "still waiting")
    spread: tuple[dict[str, Any], ...] = tuple(
        {"critical results": state, "analyses": len(group), **_spread([waits_s[row.id] for row in group])}
        for state, group in states.items()
    )
    each = tuple(
        {
            "time": moment(row.created_at),
            "source": row.server or _UPLOADS,
            "analysis": str(row.id),
            "patient": row.patient,
            "acknowledged by": row.acknowledged_by or "no one yet",
            "waited": wording.duration(waits_s[row.id]),
        }
        for row in results
    )
    note = "From the result to a clinician's acknowledgement in the console, or to now."
    return Table(title="Time to acknowledge", rows=spread, note=note), Table(
        title="Critical results", rows=each
    )


def _advice(session: Session, scope: Scope, results: Rows) -> Table:
    given = Counter(code for row in results for code in (row.advice_codes or "").split())
    shown = select(CdsCard.advice, CdsCard.outcome, CdsCard.reason).where(
        CdsCard.advice.is_not(None), *scope.covering(CdsCard, CdsCard.shown_at)
    )
    cards = grouped(session.execute(shown), lambda card: card.advice)
    rows: list[dict[str, Any]] = []
    for code in sorted({*given, *cards}):
        own = cards.get(code, [])
        reasons = Counter(card.reason or "none given" for card in own if card.outcome == "overridden")
        rows.append(
            {
                "advice": code,
                "given with a result": given[code],
                "given as a card": len(own),
                "accepted": sum(card.outcome == "accepted" for card in own),
                "overridden": reasons.total(),
                "reasons": ", ".join(f"{reason}: {n:,}" for reason, n in reasons.most_common()) or None,
            }
        )
    note = "A card counts once, however often it was shown, with its latest outcome. Not every EHR sends outcomes."
    return Table(title="Advice", rows=tuple(rows), note=note)


def _failures(session: Session, scope: Scope) -> Table:
    entries = session.scalars(
        scope.entries().where(AuditEntry.action.in_(["job.failed", "server.poll-failed"]))
    )
    rows = tuple(
        {
            "time": moment(entry.at),
            "source": entry.server or _UPLOADS,
            "job": None if entry.job_id is None else str(entry.job_id),
            "patient": entry.patient,
            "reason": entry.details.get("reason"),
        }
        for entry in entries
    )
    return Table(title="Failures", rows=rows)


def _turnaround(results: Rows) -> Table:
    rows: list[dict[str, Any]] = []
    for stage, end in (("to the result", "created_at"), ("to the report in the EHR", "written_at")):
        waits_s = [(at - row.triggered_at).total_seconds() for row in results if (at := getattr(row, end))]
        if waits_s:
            rows.append({"from the trigger": stage, "analyses": len(waits_s), **_spread(waits_s)})
    return Table(title="Turnaround", rows=tuple(rows))


def _spread(waits_s: list[float]) -> dict[str, str]:
    marks = map(wording.duration, np.percentile(waits_s, [50, 95, 100]).tolist())
    return dict(zip(("median", "95th percentile", "longest"), marks, strict=True))


def _drift(results: Rows) -> Table:
    times = [row.created_at for row in results]
    days = (max(times) - min(times)).days if times else 0
    unit, pattern = (
        ("day", "%Y-%m-%d") if days <= 31 else ("week", "%G-W%V") if days <= 190 else ("month", "%Y-%m")
    )
    rows: list[dict[str, Any]] = []
    earlier: dict[str, list[bool]] = defaultdict(list)
    periods = grouped(results, lambda row: row.created_at.astimezone(time_zone()).strftime(pattern))
    for period, group in periods.items():
        hits = {
            "AF": [row.status == "af" for row in group if row.status in CONCLUSIVE],
            "inconclusive": [row.status == "inconclusive" for row in group],
        }
        sides = {name: differs(each, earlier[name]) for name, each in hits.items()}
        flags = [f"{'more' if side > 0 else 'less'} {name}" for name, side in sides.items() if side]
        rows.append(
            {
                unit: period,
                "analyses": len(group),
                "AF among the conclusive": rate(hits["AF"]),
                "inconclusive": rate(hits["inconclusive"]),
                "mean analysable share": wording.percent(fmean(row.analysable_share for row in group)),
                "flag": "; ".join(flags) or None,
            }
        )
        for name, each in hits.items():
            earlier[name] += each
    note = "A flag marks a change from all that came before: in the patients, the recorders or the configuration."
    return Table(title="Drift in positive rate and signal quality", rows=tuple(rows), note=note)


def _changes(session: Session, scope: Scope) -> Table:
    """The configuration bears on every server and patient, so only the period narrows it."""
    area = AuditEntry.action.regexp_match(r"^(policy|model|token|user|cds|server|backup|sso)\.")
    area &= AuditEntry.action.not_in(["cds.feedback", "server.poll-failed"])
    entries = session.scalars(Scope(scope.since, scope.until).entries().where(area))
    rows = tuple(
        {
            "time": moment(entry.at),
            "by": entry.actor,
            "what": entry.action.replace(".", " "),
            "details": _details(entry),
        }
        for entry in entries
    )
    return Table(title="Configuration changes", rows=rows)


def _details(entry: AuditEntry) -> str:
    facts = {"server": entry.server, **entry.details}
    changes = [f"{c['key']}: {c['before']} -> {c['after']}" for c in facts.pop("changes", ())]
    more = [f"and {len(changes) - 8} more"] if len(changes) > 8 else []
    return "; ".join(
        [*(f"{name}: {value}" for name, value in facts.items() if value is not None), *changes[:8], *more]
    )


def _access(session: Session, scope: Scope) -> Table:
    seen = AuditEntry.action.regexp_match(
        r"^(review|restricted)\.|\.(viewed|exported|acknowledged|replayed|erased)$"
    )
    seen &= AuditEntry.action != "review.outdated"
    visits = defaultdict(list)
    for entry in session.scalars(scope.entries().where(seen)):
        visits[entry.actor, entry.action, entry.patient, entry.analysis_id].append(entry.at)
    rows = tuple(
        {
            "first": moment(times[0]),
            "who": actor,
            "what": action.replace(".", " "),
            "analysis": None if analysis_id is None else str(analysis_id),
            "patient": patient,
            "times": len(times),
        }
        for (actor, action, patient, analysis_id), times in visits.items()
    )
    return Table(title="Who viewed or signed what", rows=rows)
