"""How many past results would have another category or urgency under a new policy. Nothing is changed."""

import math
import re
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar, cast

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from auricle.config.policy import Policy
from auricle.config.prior_checks import doubts
from auricle.core.model.analysis import Status, categorise
from auricle.core.model.events import Urgency
from auricle.core.model.recording import Patient, Sex
from auricle.core.model.study import Table
from auricle.core.pipeline import bayes
from auricle.core.pipeline.urgency import graded
from auricle.errors import AuricleError
from auricle.reports.content.wording import count
from auricle.service.analyses.replay import recompute
from auricle.service.analyses.stored_analyses import load_analysis
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.reviews import Reading
from auricle.service.policy import model_store, policies, prior_shifts
from auricle.service.retention import signals
from auricle.service.reviews.results import machine_column

# These need only the stored probabilities.
_ARITHMETIC = (
    "prior_table",
    "server_prior_tables",
    "thresholds.likely_probability",
    "thresholds.monitor_probability",
)
# These grade the stored events. The other limits of events decide what is listed at all.
_GRADING = re.compile(r"events\.(.*urgent|.*critical|vt_fast|af_)")
_WITHOUT_EFFECT = (
    "screens",
    "series_rules",
    "hrv",
    "regression",
    "plugin_timeout_s",
    "advisers",
    "retention",
    "patient_page",
)
_ADVICE_RULES = re.compile(r"chart\.(?!known_af_prior)")
# Any other key needs the recordings analysed again.
_RECOMPUTE_S = 10.0
_RECOMPUTE_MOST = 200
_CURRENT = StoredAnalysis.state == "current"
_Value = TypeVar("_Value")
_Urgencies = tuple[Urgency | None, Urgency | None]


class _Outcome(NamedTuple):
    status: str
    category: str
    probability: float | None = None
    urgency: Urgency | None = None


@dataclass(frozen=True, kw_only=True)
class Preview:
    stored: int
    considered: int  # the most recent, when they had to be analysed again
    moves: Mapping[tuple[str, str], int]  # by category, from and to
    urgency_moves: Mapping[_Urgencies, int] | None = None  # None when the change cannot bear on urgency
    shifted: int = 0  # results whose probability would change
    shifts: tuple[Table, ...] = ()  # of priors and probabilities
    doubts: tuple[str, ...] = ()  # what the author should be asked about

    @property
    def changed(self) -> int:
        return sum(self.moves.values())

    @property
    def summary(self) -> str:
        if not self.stored:
            return "There are no past results to compare with."
        which = count(self.considered, "past result")
        if self.considered < self.stored:
            which = f"the {self.considered:,} most recent of {count(self.stored, 'past result')}"
        effect = f"{self.changed:,} of {which} would fall in another category"
        if self.urgency_moves is not None:
            effect += f", and {sum(self.urgency_moves.values()):,} would change in urgency"
        if self.shifted:
            effect += f". The probability would shift in {self.shifted:,}"
        return f"{effect}. Past results stay as they are."


def preview(session: Session, policy: Policy) -> Preview:
    """Compares the new policy with the current one, so that earlier changes are not counted again."""
    _, old = policies.current(session)
    policy = policies.checked(session, policy)
    keys = [change.key for change in policies.difference(old, policy)]
    keys = [key for key in keys if not key.startswith(_ARITHMETIC + _WITHOUT_EFFECT)]
    keys = [key for key in keys if not _ADVICE_RULES.match(key)]
    if all(map(_GRADING.match, keys)):
        urgencies, reached = _regraded(session, old, policy) if keys else ([], _CURRENT)
        pairs = list(_recategorised(session, old, policy, reached))
    else:
        pairs = list(_recomputed(session, old, policy))
        urgencies = [(before.urgency, after.urgency) for before, after in pairs]
    chances = [(a.status, a.probability, b.probability) for a, b in pairs if a.probability and b.probability]
    chances = [each for each in chances if not math.isclose(*each[1:], rel_tol=1e-6)]
    return Preview(
        shifted=len(chances),
        stored=session.scalar(select(func.count(StoredAnalysis.id)).where(_CURRENT)) or 0,
        considered=len(pairs),
        moves=_moves([(before.category, after.category) for before, after in pairs]),
        urgency_moves=_moves(urgencies) if keys else None,
        shifts=(*prior_shifts.of_tables(old, policy), *prior_shifts.of_results(chances)),
        doubts=tuple(_doubts(session, old, policy)),
    )


def _doubts(session: Session, old: Policy, new: Policy) -> Iterator[str]:
    for name, table in new.prior_tables.items():
        yield from (f"In {name}, {doubt}." for doubt in doubts(table, old.prior_tables.get(name)))
    if new.retention != old.retention and (due := signals.count_due(session, new.retention)):
        yield f"{count(due, 'signal')} will be deleted for good within the hour."


def _moves(pairs: list[tuple[_Value, _Value]]) -> dict[tuple[_Value, _Value], int]:
    return dict(Counter(pair for pair in pairs if pair[0] != pair[1]).most_common())


def _regraded(session: Session, old: Policy, new: Policy) -> tuple[list[_Urgencies], ColumnElement[bool]]:
    """The urgencies of the results that have anything to grade, and which results there was time for."""
    deadline = time.monotonic() + _RECOMPUTE_S
    pairs: list[_Urgencies] = []
    gradable = select(StoredAnalysis.id).where(
        _CURRENT, StoredAnalysis.worst_event.is_not(None) | (StoredAnalysis.status == "af")
    )
    for number in session.scalars(gradable.order_by(StoredAnalysis.id.desc())).all():
        if time.monotonic() > deadline:
            return pairs, _CURRENT & (StoredAnalysis.id > number)
        analysis = load_analysis(session, session.get_one(StoredAnalysis, number))
        pairs.append((graded(analysis, old.events).urgency, graded(analysis, new.events).urgency))
    return pairs, _CURRENT


def _recategorised(
    session: Session, old: Policy, new: Policy, which: ColumnElement[bool]
) -> Iterator[tuple[_Outcome, _Outcome]]:
    policy_at = cache(lambda version: policies.at(session, version))

    @cache
    def shifts(version: int, server: str | None, age: int | None, sex: Sex | None) -> list[float]:
        """How far each of the two policies moves the log odds of a result made under `version`."""
        then, *others = (
            _prior(p.for_server(server), Patient(age_years=age, sex=sex))
            for p in (policy_at(version), old, new)
        )
        return [math.log(prior / (1 - prior) * (1 - then) / then) for prior in others]

    names = (
        "policy_version",
        "server",
        "age_years",
        "sex",
        "prior_by_hand",
        "known_af",
        "status",
        "probability",
        "forecast_probability",
    )
    columns = (
        machine_column(name) if hasattr(Reading, name) else getattr(StoredAnalysis, name) for name in names
    )
    rows = session.execute(select(*columns).select_from(StoredAnalysis).outerjoin(Reading).where(which))
    for version, server, age, sex, by_hand, known_af, status, *chances in rows.all():
        moved = [0.0, 0.0] if by_hand or known_af else shifts(version, server, age and int(age), sex)
        yield _shifted(status, chances, moved[0], old), _shifted(status, chances, moved[1], new)


def _shifted(status: Status, chances: list[float | None], shift: float, policy: Policy) -> _Outcome:
    probability, forecast = (chance and bayes.update(chance, shift) for chance in chances)
    return _Outcome(status, categorise(status, probability, forecast, policy.thresholds), probability)


def _prior(policy: Policy, patient: Patient) -> float:
    return bayes.prior_from_table(
        policy.prior_table, policy.prior_tables[policy.prior_table], patient
    ).probability


def _recomputed(session: Session, old: Policy, new: Policy) -> Iterator[tuple[_Outcome, _Outcome]]:
    latest, _ = policies.current(session)
    deadline = time.monotonic() + _RECOMPUTE_S

    def outcome(row: StoredAnalysis, policy: Policy) -> _Outcome:
        # One that was not checked for events may be from before an upgrade, which kept the policy's version.
        if (
            policy is old
            and row.policy_version == latest
            and row.event_urgency
            and not session.get(Reading, row.id)
        ):
            return _Outcome(row.status, row.category, row.probability, cast(Urgency, row.event_urgency))
        lean = policy.model_copy(update={"hrv": None, "regression": None, "screens": ()})
        try:
            again = recompute(session, row, lean, model_store.registry_for(session, policy))
        except AuricleError:
            return _Outcome("error", "error")
        return _Outcome(
            again.status,
            again.category,
            again.detection.probability if again.detection else None,
            again.urgency,
        )

    kept = select(StoredAnalysis).filter_by(state="current", signal_dropped_at=None)
    for row in session.scalars(kept.order_by(StoredAnalysis.id.desc()).limit(_RECOMPUTE_MOST)).all():
        yield outcome(row, old), outcome(row, new)
        if time.monotonic() > deadline:
            return
