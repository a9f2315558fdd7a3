"""How far clinicians agreed with the software, and whether its probabilities came true."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from auricle.config.environment import time_zone
from auricle.core.model.study import Table
from auricle.reports.content import wording
from auricle.service.audit.audit_scope import Scope
from auricle.service.audit.rates import differs, grouped, rate
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.audit import AuditEntry
from auricle.service.reviews.outcomes import CONCLUSIVE, Outcome, outcomes

Signed = Sequence[Outcome]
_Cells = dict[str, Any]

_AGE_BANDS = ((18, "under 18"), (50, "18-49"), (65, "50-64"), (80, "65-79"), (999, "80+"))
_STATED = (0, 0.01, 0.1, 0.5, 0.8, 0.95, 1)
_NOT_ACCURACY = (
    "Clinicians see the result before they sign, and choose what to sign, so this is not accuracy."
)
_FLAGGED = "A flag needs a difference that chance would give less than once in a hundred times."


def agreement_tables(session: Session, scope: Scope) -> list[Table]:
    covered = [
        StoredAnalysis.verdict.is_not(None),
        *scope.covering(StoredAnalysis, StoredAnalysis.created_at),
    ]
    # An invalid recording says nothing of the software.
    signed = [row for row in outcomes(session, *covered) if row.verdict not in (None, "invalid")]
    stored = select(AuditEntry.analysis_id, AuditEntry.details).filter_by(action="analysis.stored")
    stored = stored.where(AuditEntry.analysis_id.in_(select(StoredAnalysis.id).where(*covered)))
    plugins = {number: details.get("plugins", ()) for number, details in session.execute(stored)}
    return [
        _by_patients(signed),
        _by_kind(signed),
        _by_model(signed, plugins),
        _by_month(signed),
        _stated(signed),
    ]


def _unchanged(group: Signed) -> list[bool]:
    return [row.verdict == "confirmed" for row in group]


def _same_answer(group: Signed) -> list[bool]:
    """A review of the first release that rejected a result gave no answer, and counts as another."""
    return [row.answer == row.status for row in group if row.status in CONCLUSIVE]


def _agreed(group: Signed) -> _Cells:
    return {
        "signed": len(group),
        "unchanged": rate(_unchanged(group)),
        "same on AF": rate(_same_answer(group)),
    }


def _by_patients(signed: Signed) -> Table:
    def age_band(row: Outcome) -> str:
        age = row.age_years
        return f"age {'unknown' if age is None else next(band for top, band in _AGE_BANDS if age < top)}"

    groups = {"all": list(signed)} if signed else {}
    groups |= grouped(signed, age_band) | grouped(signed, lambda row: row.sex or "sex unknown")
    rows: list[_Cells] = []
    for name, group in groups.items():
        rows.append({"patients": name, **_agreed(group)})
        for status, column in (("af", "AF confirmed"), ("no-af", "no AF confirmed")):
            same = _same_answer([row for row in group if row.status == status])
            rows[-1][column] = f"{sum(same):,} of {len(same):,}" if same else None
    note = f"With 95% intervals. {_NOT_ACCURACY}"
    return Table(title="Agreement of clinicians with the software", rows=tuple(rows), note=note)


def _by_kind(signed: Signed) -> Table:
    tallies = defaultdict(list)
    for row in signed:
        for kind, counts in (row.kinds or {}).items():
            tallies[kind].append(counts)
    rows: list[_Cells] = [
        {
            "kind": "AF" if kind == "af" else kind.replace("av-", "AV ").replace("-", " "),
            "recordings where found": sum(found > 0 for found, _, _ in each),
            "and upheld": rate([kept + added > 0 for found, kept, added in each if found]),
            "recordings where missed": sum(not found and added > 0 for found, _, added in each),
            **dict(zip(("found", "kept", "added"), map(sum, zip(*each, strict=True)), strict=True)),
        }
        for kind, each in sorted(tallies.items())
    ]
    note = "The last three columns count episodes and events. One that was relabelled is added under its new kind."
    return Table(title="Agreement by kind", rows=tuple(rows), note=note)


def _by_model(signed: Signed, plugins: dict[Any, Iterable[dict[str, Any]]]) -> Table:
    groups = defaultdict(list)
    for row in signed:
        for step in plugins.get(row.id, ()):
            if step["kind"] in ("detector", "annotator") and step["outcome"] == "result":
                model = (step["model_sha256"] or "")[:12] or None
                groups[step["kind"] != "detector", step["plugin"], step["version"], model].append(row)
    rows = tuple(
        {"plugin": plugin, "version": version, "model": model, **_agreed(group)}
        for (_, plugin, version, model), group in sorted(groups.items(), key=lambda pair: pair[0][:2])
    )
    return Table(
        title="Agreement by model version", rows=rows, note="Of the results in which each took part."
    )


def _by_month(signed: Signed) -> Table:
    measures: dict[str, Callable[[Signed], list[bool]]] = {
        "unchanged": _unchanged,
        "same on AF": _same_answer,
    }
    rows: list[_Cells] = []
    earlier: list[Outcome] = []
    for month, group in grouped(
        signed, lambda row: f"{row.created_at.astimezone(time_zone()):%Y-%m}"
    ).items():
        flags = [
            f"{'more' if side > 0 else 'fewer'} {name}"
            for name, measure in measures.items()
            if (side := differs(measure(group), measure(earlier)))
        ]
        stated = _came_true(_with_probability(group))
        flags += filter(None, [stated.pop("flag")])
        rows.append({"month": month, **_agreed(group), **stated, "flag": "; ".join(flags) or None})
        earlier += group
    note = f"By the month of the analysis. Agreement is compared with all earlier months. {_FLAGGED}"
    return Table(title="Agreement by month", rows=tuple(rows), note=note)


def _stated(signed: Signed) -> Table:
    rows: list[_Cells] = []
    for low, high in pairwise(_STATED):
        if group := [row for row in _with_probability(signed) if low <= row.probability < high]:
            rows.append({"stated": f"{low:.0%} to {high:.0%}", "signed": len(group), **_came_true(group)})
    note = (
        f"Where AF is confirmed more often than stated, the prior is likely too low for this site. {_FLAGGED}"
    )
    return Table(title="Stated against confirmed probability", rows=tuple(rows), note=note)


def _with_probability(group: Signed) -> Signed:
    return [row for row in group if row.probability is not None and row.answer in CONCLUSIVE]


def _came_true(group: Signed) -> _Cells:
    has_af, mean = [row.answer == "af" for row in group], fmean([row.probability for row in group] or [0])
    side = differs(has_af, mean)
    return {
        "mean stated": wording.chance(mean) if group else None,
        "signed as AF": rate(has_af),
        "flag": f"stated too {'low' if side > 0 else 'high'}" if side else None,
    }
