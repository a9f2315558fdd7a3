"""Recompute a past analysis from its stored input, chart, policy and models."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle import __version__
from auricle.config.policy import Policy
from auricle.core import pipeline
from auricle.core.model.analysis import Analysis
from auricle.core.plugin_host.registry import Registry
from auricle.reports.render.json import to_document
from auricle.service.analyses import stored_analyses
from auricle.service.audit import audit_trail
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.policy import model_store, policies
from auricle.service.retention import erased

# Networks compute in single precision, and processors round differently.
_TOLERANCE = 1e-4
# A newer Auricle may word these differently without changing the result.
_NOT_COMPARED = {"conclusion", "notes", "warnings", "version", "title", "detail", "note", "reason"}
_ADDED_LATER = ("confidence",)  # which the first release did not give


@dataclass(frozen=True)
class Replay:
    summary: str
    differences: tuple[str, ...]

    @property
    def matches(self) -> bool:
        return not self.differences


def recompute(session: Session, row: StoredAnalysis, policy: Policy, registry: Registry) -> Analysis:
    """With the chart as it was, which is stored within the result."""
    chart = stored_analyses.load_analysis(session, row).chart
    with stored_analyses.open_recording(session, row, registry) as recording:
        patient = stored_analyses.input_of(row).patient
        return pipeline.analyze(
            recording, patient, policy.for_server(row.server), registry, row.prior_by_hand, chart
        )


def replay(session: Session, analysis_id: int, actor: str) -> Replay:
    row = erased.analysis_or_why_not(session, analysis_id)
    stored, policy = stored_analyses.load_analysis(session, row), policies.at(session, row.policy_version)
    # A policy from before there were annotators or advisers names none, and would now get today's defaults.
    ran = {
        f"{kind}s": tuple(step.plugin for step in stored.steps if step.kind == kind)
        for kind in ("annotator", "adviser")
    }
    policy = policy.model_copy(update=ran)
    models = {s.plugin: model_store.load(session, s.model_sha256) for s in stored.steps if s.model_sha256}
    # A plugin that an administrator has disabled since stays disabled.
    registry = Registry.installed().enabled_by(policy).enabled_by(policies.current(session)[1])
    again = recompute(session, row, policy, registry.with_models(models).configured(policy))
    recorded = select(AuditEntry.details).filter_by(action="analysis.stored", analysis_id=row.id)
    details = session.scalar(recorded) or {}
    differences = (*_against_trail(row, details), *_differences("", to_document(stored), to_document(again)))
    audit_trail.append(
        session,
        "analysis.replayed",
        actor,
        server=row.server,
        patient=row.patient,
        analysis_id=row.id,
        matches=not differences,
    )
    verdict = "does not match" if differences else "matches"
    summary = (
        f"Analysis {row.id}, recomputed with policy version {row.policy_version} and its models, {verdict}."
    )
    if (made_by := details.get("software", __version__)) != __version__:
        summary += f" It was made by Auricle {made_by}, and this is {__version__}"
        summary += ", whose code may compute otherwise. The stored result stands." if differences else "."
    return Replay(summary, differences)


def _against_trail(row: StoredAnalysis, details: dict[str, Any]) -> Iterator[str]:
    """Otherwise an input and a result that were swapped together would still agree."""
    found = {
        "input_sha256": stored_analyses.input_of(row).sha256,
        "result_sha256": row.result_sha256,
        "policy_version": row.policy_version,
    }
    return (
        f"{name} is not the one on the audit trail"
        for name, value in found.items()
        if details.get(name) != value
    )


def _differences(key: str, then: Any, now: Any) -> Iterator[str]:
    if isinstance(then, list | tuple) and isinstance(now, list | tuple):
        if len(then) != len(now):
            yield f"{key}: {len(then)} then, {len(now)} now"
            return
        then, now = dict(enumerate(then)), dict(enumerate(now))
    if isinstance(then, dict) and isinstance(now, dict):
        unsaid = {name for name in _ADDED_LATER if then.get(name) is None}
        for name in (name for name in then if name not in _NOT_COMPARED | unsaid):
            yield from _differences(f"{key}.{name}" if key else name, then[name], now.get(name))
    elif isinstance(then, float) and isinstance(now, float):
        if not math.isclose(then, now, rel_tol=_TOLERANCE, abs_tol=1e-5):
            yield f"{key}: {then:.6g} then, {now:.6g} now"
    elif then != now:
        yield f"{key}: {_brief(then)} then, {_brief(now)} now"


def _brief(value: Any) -> str:
    return "absent" if value is None else "present" if isinstance(value, dict | list | tuple) else str(value)
