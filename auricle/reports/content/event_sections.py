"""The tables of events, AF episodes, heart rates and ectopic beats, which every format shows alike."""

from collections.abc import Iterable, Sequence

import numpy as np

from auricle.core.model.analysis import Analysis
from auricle.core.model.beat_summary import Ectopy, Rates
from auricle.core.model.beats import Beats
from auricle.core.model.events import Event, worst_first
from auricle.core.model.spans import Span, total_s
from auricle.reports.content.document import ABSENT, Block, Facts, Grid, More, paragraph
from auricle.reports.content.wording.events import URGENCY_LABELS, by_kind, extent, length_of, reading
from auricle.reports.content.wording.quantities import (
    confidence,
    count,
    duration,
    finding_value,
    percent,
    time_in,
)

EVENTS, EPISODES, BEATS = "Events", "AF episodes", "Heart rate and ectopic beats"
MOST_KINDS = 12

_MOST_LISTED, _MOST_EPISODES = 200, 20
_CONFIDENCE_NOTE = "Confidence is the detector's score from 0 to 1, without the prior."
_RATES_NOTE = "Beats a minute; the lowest and highest are over five beats in a row."
_BREAKS_NOTE = "Long pauses and ventricular fibrillation are left out."


def event_tables(analysis: Analysis) -> list[Block | None]:
    """A row for each kind, and beneath it a list of the worst events."""
    if not (groups := by_kind(analysis)):
        return []
    rows = [_kind_row(analysis, events) for events in groups[:MOST_KINDS]]
    columns = ["Kind", "Urgency", "Worst event", "Began", "Count", "In all"]
    more_kinds = len(groups) - len(rows)
    return [
        Grid(columns, rows),
        paragraph(f"And {count(more_kinds, 'other kind')}." if more_kinds else None, "note"),
        _event_list(analysis) if len(analysis.events) > len(rows) else None,
    ]


def episode_tables(analysis: Analysis) -> list[Block | None]:
    """The longest episodes, and beneath them a list of more."""
    if (detection := analysis.detection) is None or not (episodes := detection.episodes):
        return []
    grid, total = _episode_grid(analysis, _MOST_EPISODES), len(episodes)
    notes = [f"The {_MOST_EPISODES} longest of {total:,} episodes."] * (total > _MOST_EPISODES)
    notes += [_CONFIDENCE_NOTE] * ("Confidence" in grid.columns)
    summary = "All episodes" if total <= _MOST_LISTED else f"The {_MOST_LISTED} longest"
    more = More(summary, _episode_grid(analysis, _MOST_LISTED)) if total > _MOST_EPISODES else None
    return [grid, paragraph(" ".join(notes), "note"), more]


def longest(spans: Sequence[Span], most: int) -> list[tuple[int, Span]]:
    """In the order of time, each with its number among all."""
    return sorted(sorted(enumerate(spans, 1), key=lambda pair: -pair[1].duration_s)[:most])


def mean_rate_bpm(beats: Beats, span: Span) -> float | None:
    """With the beats on both edges, as in the mean rate in AF."""
    first, last = beats.times_s.searchsorted(span.start_s), beats.times_s.searchsorted(span.end_s, "right")
    rr_ms = beats.rr_ms[first : max(last - 1, first)]
    return float(60_000 / np.nanmean(rr_ms)) if np.isfinite(rr_ms).any() else None


def annotator_findings(analysis: Analysis) -> Facts | None:
    findings = [finding for found in analysis.annotator_findings.values() for finding in found]
    return Facts([(finding.label, finding_value(finding)) for finding in findings]) if findings else None


def beat_tables(analysis: Analysis) -> list[Block | None]:
    """Rates and ectopy. There are none for an inconclusive result, whose beats may be noise."""
    if (beats := analysis.beats) is None or not has_beat_summary(analysis):
        return []
    rates = _rate_rows(analysis, [("Overall", analysis.rates), ("In AF", analysis.af_rates)])
    ectopy = [
        ("Ventricular", analysis.ventricular_ectopy),
        ("Supraventricular", analysis.supraventricular_ectopy),
    ]
    blocks: list[Block | None] = []
    if rates:
        blocks.append(Grid(["Rate", "Mean", "Lowest", "Highest"], rates))
        blocks.append(paragraph(f"{_RATES_NOTE} {_BREAKS_NOTE if beats.breaks else ''}".strip(), "note"))
    if counted := [[name, *_ectopy_cells(found)] for name, found in ectopy if found]:
        blocks.append(
            Grid(["Ectopy", "Beats", "Burden", "Singles", "Couplets", "Runs", "Longest run"], counted)
        )
    return [*blocks, paragraph(_ectopy_note(analysis), "note")] if blocks else []


def has_beat_summary(analysis: Analysis) -> bool:
    return analysis.detection is not None or any(not event.doubtful for event in analysis.events)


def _episode_grid(analysis: Analysis, most: int) -> Grid:
    detection, beats = analysis.detection, analysis.beats
    assert detection is not None and beats is not None
    rows, is_scored = [], any(score is not None for score in detection.confidences or ())
    for number, episode in longest(detection.episodes, most):
        # Rounded so that the two times differ by the length that is stated.
        ends = (round(episode.start_s), round(episode.start_s) + round(episode.duration_s))
        rate_bpm, score = mean_rate_bpm(beats, episode), detection.confidence_of(episode)
        row = [str(number), *(time_in(analysis, end) for end in ends), duration(episode.duration_s)]
        row.append(f"{rate_bpm:.0f}" if rate_bpm else ABSENT)
        rows.append(row + [ABSENT if score is None else confidence(score)] * is_scored)
    return Grid(["Episode", "Began", "Ended", "Length", "Beats a minute", *["Confidence"] * is_scored], rows)


def _kind_row(analysis: Analysis, events: list[Event]) -> list[str]:
    worst, in_all_s = events[0], total_s(event.span for event in events)
    named = [reading(worst), URGENCY_LABELS[worst.urgency], extent(worst)]
    return [*named, time_in(analysis, worst.start_s), f"{len(events):,}", length_of(worst.kind, in_all_s)]


def _event_list(analysis: Analysis) -> More:
    listed = sorted(worst_first(analysis.events)[:_MOST_LISTED], key=lambda event: event.start_s)
    rows = [[reading(e), URGENCY_LABELS[e.urgency], extent(e), time_in(analysis, e.start_s)] for e in listed]
    total = len(analysis.events)
    summary = (
        f"All {total} events" if total == len(listed) else f"The {len(listed)} worst of {total:,} events"
    )
    return More(summary, Grid(["Kind", "Urgency", "Extent", "Began"], rows))


def _rate_rows(analysis: Analysis, named: Iterable[tuple[str, Rates | None]]) -> list[list[str]]:
    return [
        [
            name,
            f"{rates.mean_bpm:.0f}",
            f"{rates.min_bpm:.0f} at {time_in(analysis, rates.min_at_s)}",
            f"{rates.max_bpm:.0f} at {time_in(analysis, rates.max_at_s)}",
        ]
        for name, rates in named
        if rates
    ]


def _ectopy_cells(found: Ectopy) -> list[str]:
    counts = (f"{amount:,}" for amount in (found.singles, found.couplets, found.runs))
    longest = count(found.longest_run, "beat") if found.runs else ABSENT
    return [f"{found.count:,}", percent(found.burden), *counts, longest]


def _ectopy_note(analysis: Analysis) -> str:
    beats = analysis.beats
    if beats is None or not beats.types:
        return "Ectopic beats were not counted."
    if analysis.supraventricular_ectopy is None:
        return "Ectopic beats were not counted, since too few beats could be typed."
    notes = ["Burden is the share of all beats, and a run has three or more."]
    if not analysis.has_waveform:
        notes.append("Timing alone cannot tell where an early beat arose: some may be ventricular.")
    if analysis.status == "af":
        notes.append("No beat in AF counts as supraventricular.")
    runs = analysis.ventricular_ectopy.runs if analysis.ventricular_ectopy else 0
    if runs < sum(event.kind == "ventricular-tachycardia" for event in analysis.events):
        notes.append("Ventricular tachycardia that was found by its waveform alone is not among the runs.")
    if untyped := beats.types.count("Q"):
        notes.append(f"Paced or unreadable: {count(untyped, 'beat')}.")
    return " ".join(notes)
