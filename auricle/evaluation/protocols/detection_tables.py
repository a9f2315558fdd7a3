"""The figures for a detector's outcomes. Every interval is 95%, by resampling patients."""

from collections.abc import Callable, Sequence
from dataclasses import astuple

import numpy as np
from numpy.typing import ArrayLike

from auricle.core.model.spans import Span, edges, intersect, total_s
from auricle.core.model.study import Table
from auricle.evaluation.metrics import Confusion, calibration_error, patient_interval, share, with_interval
from auricle.evaluation.protocols.detection_probabilities import (
    Outcomes,
    Row,
    Runs,
    age_tables,
    probabilities,
    stated_by_default,
)

_LONGEST_STRIP_S = 90.0


def tables(runs: Runs, seed: int, note: str = "") -> list[Table]:
    """Sets of strips are scored by recording, and longer recordings also by beat and by episode."""
    long = {key: outcomes for key, outcomes in runs.items() if not are_strips(outcomes)}
    strips = {key: outcomes for key, outcomes in runs.items() if are_strips(outcomes)}
    made = []
    for title, part, row, method in (
        ("Per beat", long, _per_beat, "A beat in an unanalysable stretch counts as not called AF."),
        ("Per beat, with runs under 30 s", long, _per_beat_of_any_run, "Without the least episode length."),
        ("Episodes", long, _episodes, "As in EC57: any overlap matches. Reference episodes from 30 s count."),
        ("Recordings", long, _recordings, "Burden error is the mean absolute one, in percentage points."),
        (
            "Strips",
            strips,
            _strips,
            "Inconclusive counts as not AF. The prior is the set's prevalence at each age.",
        ),
    ):
        rows = tuple({"data": data, "detector": name, **row(part[data, name], seed)} for data, name in part)
        if rows:
            made.append(Table(title=title, rows=rows, note=f"{method} {note}".strip()))
    return [*made, *age_tables(strips)]


def are_strips(outcomes: Outcomes) -> bool:
    return all(outcome.duration_s <= _LONGEST_STRIP_S for outcome in outcomes)


def strip_confusion(outcomes: Outcomes) -> Confusion:
    return Confusion.of([bool(o.reference) for o in outcomes], [o.status == "af" for o in outcomes])


def _per_beat(outcomes: Outcomes, seed: int) -> Row:
    return _classification(outcomes, [outcome.beats for outcome in outcomes], "mcc", seed)


def _per_beat_of_any_run(outcomes: Outcomes, seed: int) -> Row:
    return _classification(outcomes, [outcome.beats_of_any_run for outcome in outcomes], "mcc", seed)


def _classification(outcomes: Outcomes, parts: Sequence[Confusion], summary: str, seed: int) -> Row:
    counts = [astuple(part) for part in parts]
    has_af = any(part.tp + part.fn for part in parts)

    def cell(figure: str, scale: int, digits: int) -> str | None:
        if not has_af and figure != "specificity":
            return None
        return _cell(outcomes, counts, lambda *sums: scale * getattr(Confusion(*sums), figure), digits, seed)

    return {
        "Se %": cell("sensitivity", 100, 2),
        "Sp %": cell("specificity", 100, 2),
        "PPV %": cell("ppv", 100, 2),
        summary.upper(): cell(summary, 1, 3),
    }


def _episodes(outcomes: Outcomes, seed: int) -> Row:
    overlap_s = [total_s(intersect(outcome.called, outcome.reference)) for outcome in outcomes]
    parts_and_wholes: dict[str, ArrayLike] = {
        "episode Se %": [_matched(outcome.lasting_reference, outcome.called) for outcome in outcomes],
        "episode PPV %": [_matched(outcome.episodes, outcome.reference) for outcome in outcomes],
        "duration Se %": np.column_stack([overlap_s, [total_s(outcome.reference) for outcome in outcomes]]),
        "duration PPV %": np.column_stack([overlap_s, [total_s(outcome.called) for outcome in outcomes]]),
    }
    return {name: _cell(outcomes, counts, _percent, 1, seed) for name, counts in parts_and_wholes.items()}


def _recordings(outcomes: Outcomes, seed: int) -> Row:
    free = [outcome for outcome in outcomes if not outcome.reference]
    with_af = [outcome for outcome in outcomes if outcome.lasting_reference]
    errors = [(0, 0) if o.burden is None else (abs(o.burden - o.reference_burden), 1) for o in outcomes]
    lost_s = [(outcome.duration_s - outcome.analysable_s, outcome.duration_s) for outcome in outcomes]
    return {
        "AF found": _count(with_af, "af"),
        "AF-free called AF": _count(free, "af"),
        "AF-free stated at 50%": f"{sum(stated_by_default(o) >= 0.5 for o in free)} of {len(free)}"
        if free
        else None,
        "false episodes per AF-free": _cell(free, [(len(o.episodes), 1) for o in free], share, 2, seed),
        "burden error": _cell(outcomes, errors, _percent, 2, seed),
        "unanalysable %": _cell(outcomes, lost_s, _percent, 2, seed),
        "inconclusive": _count(outcomes, "inconclusive"),
    }


def _strips(outcomes: Outcomes, seed: int) -> Row:
    def status_share(noisy: bool, status: str) -> str | None:
        counts = [(o.noisy == noisy and o.status == status, o.noisy == noisy) for o in outcomes]
        return _cell(outcomes, counts, _percent, 1, seed)

    truth, stated = probabilities(outcomes)
    error = None
    if len(truth):
        patients = [outcome.patient_id for outcome in outcomes if outcome.likelihood_ratio]
        interval = patient_interval(patients, lambda rows: calibration_error(truth[rows], stated[rows]), seed)
        error = with_interval(calibration_error(truth, stated), interval)
    return {
        "strips": len(outcomes),
        **_classification(outcomes, [strip_confusion([outcome]) for outcome in outcomes], "f1", seed),
        "noisy called AF %": status_share(True, "af"),
        "clean inconclusive %": status_share(False, "inconclusive"),
        "ECE": error,
    }


def _cell(
    outcomes: Outcomes, counts: ArrayLike, figure: Callable[..., float], digits: int, seed: int
) -> str | None:
    """A figure of the column sums of `counts`, which has a row for each outcome."""
    if not outcomes:
        return None
    table = np.asarray(counts, dtype=float)
    patients = [outcome.patient_id for outcome in outcomes]
    interval = patient_interval(patients, lambda rows: figure(*table[rows].sum(axis=0)), seed)
    return with_interval(figure(*table.sum(axis=0)), interval, digits)


def _percent(part: float, whole: float) -> float:
    return 100 * share(part, whole)


def _count(outcomes: Outcomes, status: str) -> str | None:
    return f"{sum(o.status == status for o in outcomes)} of {len(outcomes)}" if outcomes else None


def _matched(spans: Sequence[Span], others: Sequence[Span]) -> tuple[int, int]:
    """How many of the spans overlap any of the others, and how many there are."""
    (starts_s, ends_s), (other_starts_s, other_ends_s) = edges(spans), edges(others)
    overlaps = np.searchsorted(other_starts_s, ends_s) > np.searchsorted(other_ends_s, starts_s, "right")
    return int(overlaps.sum()), len(overlaps)
