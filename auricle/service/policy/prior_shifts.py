"""How a change of priors moves probabilities."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from statistics import median

from auricle.config.policy import Policy
from auricle.config.priors import PriorTable
from auricle.core.model.recording import Patient, Sex
from auricle.core.model.study import Table
from auricle.core.pipeline import bayes
from auricle.reports.content.wording import chance, prior_chance

_RATIOS = (20, 200)
_FOUND = {"af": "AF found", "no-af": "no AF found"}
_SEXES: dict[Sex | None, str] = {"female": ", female", "male": ", male"}


def of_tables(old: Policy, new: Policy) -> Iterator[Table]:
    """Each table that would give other priors than those that its patients get now."""
    users = {"the default": None} | {
        f"server {server}": server for server in sorted({*old.server_prior_tables, *new.server_prior_tables})
    }
    pairs: dict[tuple[PriorTable, PriorTable], list[str]] = defaultdict(list)
    for user, server in users.items():
        pairs[_table(old, server), _table(new, server)].append(user)
    in_use = {new.prior_table, *new.server_prior_tables.values()}
    for name, table in new.prior_tables.items():
        if name not in in_use and table != old.prior_tables.get(name):
            pairs[old.prior_tables.get(name, _table(old, None)), table].append(f"{name}, which is not in use")
    for (before, after), names in pairs.items():
        if rows := tuple(_rows(before, after)):
            note = "The ratio says how many times likelier the recording is with AF than without."
            yield Table(title=f"Priors that change: {'; '.join(names)}", rows=rows, note=note)


def of_results(shifts: Iterable[tuple[str, float, float]]) -> Iterator[Table]:
    """Takes the status of each past result that shifts, and its probability without and with the change."""
    moved = defaultdict(list)
    for status, before, after in shifts:
        if status in _FOUND:
            moved[_FOUND[status]].append((before, after))
    rows: list[dict[str, str | int]] = [
        {
            "past results": found,
            "that shift": len(pairs),
            "median probability": _from_to(*map(median, zip(*pairs, strict=True))),
            "largest shift": _from_to(*max(pairs, key=lambda pair: abs(pair[1] - pair[0]))),
        }
        for found, pairs in sorted(moved.items())
    ]
    if rows:
        yield Table(title="Probabilities that would shift", rows=tuple(rows))


def _table(policy: Policy, server: str | None) -> PriorTable:
    return policy.prior_tables[policy.for_server(server).prior_table]


def _rows(before: PriorTable, after: PriorTable) -> Iterator[dict[str, str]]:
    starts = sorted({max(band.min_age, 18) for band in (*before.bands, *after.bands)})
    ends = [f"-{start - 1}" for start in starts[1:]]
    ages = {start: f"{start}{end}" for start, end in zip(starts, [*ends, "+"], strict=True)} | {
        None: "unknown"
    }
    by_sex = (before.female_factor, before.male_factor) != (after.female_factor, after.male_factor)
    for age, label in ages.items():
        for sex, named in (_SEXES if by_sex else {None: ""}).items():
            patient = Patient(age_years=age, sex=sex)
            priors = [bayes.prior_from_table("", table, patient).probability for table in (before, after)]
            if priors[0] != priors[1]:
                yield {"age": label + named, "prior": " → ".join(map(prior_chance, priors))} | {
                    f"probability at a ratio of {ratio}": _from_to(
                        *(bayes.update(prior, math.log(ratio)) for prior in priors)
                    )
                    for ratio in _RATIOS
                }


def _from_to(before: float, after: float) -> str:
    return f"{chance(before)} → {chance(after)}"
