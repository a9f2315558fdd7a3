"""Counting for the auditor's tables: groups, shares with intervals, and differences beyond chance."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from auricle.reports.content.wording import percent

_RARE = 0.01  # a report holds many comparisons, and a flag must stay worth reading


def grouped(rows: Iterable[Any], key: Callable[[Any], str]) -> dict[str, list[Any]]:
    groups = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(sorted(groups.items()))


def rate(hits: Sequence[bool]) -> str | None:
    """Such as "80% (49% to 94%)", with Wilson's 95% interval."""
    from scipy.stats import binomtest

    if not hits:
        return None
    low, high = binomtest(sum(hits), len(hits)).proportion_ci(method="wilson")
    return f"{percent(sum(hits) / len(hits))} ({low:.0%} to {high:.0%})"


def differs(hits: Sequence[bool], usual: Sequence[bool] | float) -> int:
    """1 or -1 where the share is above or below that of other cases, or an expected one, beyond chance; else 0."""
    from scipy.stats import binomtest, fisher_exact

    if not hits or not usual:
        return 0
    if isinstance(usual, Sequence):
        chance = fisher_exact([[sum(each), len(each) - sum(each)] for each in (hits, usual)]).pvalue
        usual = sum(usual) / len(usual)
    else:
        chance = binomtest(sum(hits), len(hits), usual).pvalue
    return 0 if chance >= _RARE else 1 if sum(hits) / len(hits) > usual else -1
