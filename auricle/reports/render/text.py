"""An analysis as plain text, for a terminal or a note in the EHR."""

import textwrap
from collections.abc import Iterable, Iterator
from itertools import zip_longest

from auricle.core.model.analysis import Analysis
from auricle.core.model.results import Finding
from auricle.reports.content import wording
from auricle.reports.content.chart_sections import CHART, advice_blocks, chart_blocks
from auricle.reports.content.clock import Clock
from auricle.reports.content.document import Block, Facts, Grid, Paragraph
from auricle.reports.content.event_sections import (
    BEATS,
    EVENTS,
    annotator_findings,
    beat_tables,
    episode_tables,
    event_tables,
)
from auricle.reports.content.hrv_names import HEADLINE, describe_index

_WIDTH = 100
_BLANK = " "  # an empty line is left out


def render_text(analysis: Analysis) -> str:
    signed = [wording.signature_line(analysis) if analysis.signature else "", wording.history(analysis) or ""]
    if wording.is_cancelled(analysis):
        return _page(analysis, {analysis.source: [*wording.cancellation(analysis), *signed]})
    sections = {
        analysis.source: _verdicts(analysis),
        wording.report_status(analysis): signed,
        "Warnings": wording.warnings(analysis),
        EVENTS: _lines(*event_tables(analysis), annotator_findings(analysis)),
        "Advice": _lines(*advice_blocks(analysis)),
        wording.probability_label(analysis): _probability(analysis),
        "Episodes": _lines(*episode_tables(analysis)),
        CHART: _lines(*chart_blocks(analysis)),
        BEATS: _lines(*beat_tables(analysis)),
        "Recording": _recording(analysis),
        "Findings": _findings(analysis.detection.findings if analysis.detection else ()),
        **(dict(_follow_up(analysis)) if analysis.detection else {}),
        **dict(_screens(analysis)),
        "Plugins": [
            "; ".join(wording.plugin_version(step) for step in analysis.steps if step.outcome == "result")
        ],
    }
    return _page(analysis, sections)


def _page(analysis: Analysis, sections: dict[str, list[str]]) -> str:
    blocks = [
        _block(title, filled) for title, lines in sections.items() if (filled := [x for x in lines if x])
    ]
    return "\n\n".join([*blocks, wording.disclaimer(analysis)]) + "\n"


def _verdicts(analysis: Analysis) -> list[str]:
    af = [wording.af_headline(analysis).upper(), wording.observed(analysis)]
    later = wording.later_steps(analysis)
    words = wording.own_words(analysis)
    own = [*f"Conclusion: {words}".splitlines(), _BLANK] if words else []
    if alert := wording.alert(analysis):
        # Capitals would turn the unit "s" into another.
        first, _, rest = alert[0].partition(" ")
        pressing = analysis.urgency in ("critical", "urgent")
        headline = f"{first.upper()} {rest}" if pressing else alert[0]
        alerted = [headline, alert[1], _BLANK]
        return [*(alerted + own if pressing else own + alerted), *af, later]
    return [*own, *af, wording.events_seen(analysis), later]


def _lines(*blocks: Block | None) -> list[str]:
    """The blocks of a document, less its figures and what it folds away."""
    lines: list[str] = []
    for block in blocks:
        match block:
            case Paragraph(style="strong"):
                lines += [*([_BLANK] if lines else []), block.text]
            case Paragraph():
                lines.append(block.text)
            case Facts():
                lines += [f"{label}: {value}" for label, value in block.pairs]
            case Grid():
                lines += [*([_BLANK] if lines else []), *_table(block)]
    return lines


def _table(grid: Grid) -> list[str]:
    """Columns side by side. The widest give way to the page, breaking no word if they can."""
    rows = [grid.columns, *grid.rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    words = [max(map(len, " ".join(column).split())) for column in zip(*rows, strict=True)]
    while sum(widths) + 2 * len(widths) > _WIDTH:
        widths[max(range(len(widths)), key=lambda at: (widths[at] > words[at], widths[at]))] -= 1
    lines = []
    for row in rows:
        cells = [
            textwrap.wrap(cell, width, break_on_hyphens=False)
            for cell, width in zip(row, widths, strict=True)
        ]
        for parts in zip_longest(*cells, fillvalue=""):
            lines.append("  ".join(map(str.ljust, parts, widths)).rstrip())
    return lines


def _block(title: str, lines: list[str]) -> str:
    wrapped = [
        textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False)
        for line in lines
    ]
    # A file can name its lead anything, and a terminal would obey control characters.
    text = "\n".join([title or "Result", *wrapped])
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def _probability(analysis: Analysis) -> list[str]:
    if (detection := analysis.detection) is None or (posterior := detection.posterior) is None:
        return []
    if wording.is_readers(analysis):
        return []
    return [
        f"Prior             {wording.prior(detection.prior)}",
        f"Likelihood ratio  {wording.number(posterior.likelihood_ratio)}",
        f"Probability       {wording.probability(posterior)}",
        wording.prior_source(detection.prior) or "",
    ]


def _recording(analysis: Analysis) -> list[str]:
    if analysis.duration_s is None:
        return []
    beats, facts = analysis.beats, [wording.duration(analysis.duration_s)]
    facts.append("ECG" if analysis.has_waveform else "beat times only")
    if beats is not None:
        facts += [f"lead {beats.lead}"] if beats.lead else []
        facts += [f"{wording.percent(beats.analysable_s / beats.duration_s)} analysable"]
        facts += [wording.count(len(beats), "beat")]
        facts += [f"{beats.mean_rate_bpm:.0f} a minute"] if beats.mean_rate_bpm else []
    facts[0] += f" from {began}" if (began := Clock.of(analysis.started_at).began) else ""
    return [", ".join(facts), *wording.notes(analysis), wording.left_out(analysis) or ""]


def _follow_up(analysis: Analysis) -> Iterator[tuple[str, list[str]]]:
    yield "Heart rate variability", [wording.failure(analysis.step("hrv")) or "", *_hrv(analysis)]
    yield "HRV expected during AF", wording.expected_in_af(analysis)
    findings = _findings(analysis.forecast.findings if analysis.forecast else ())
    yield "Forecast", [wording.forecast(analysis) or "", *findings]


def _hrv(analysis: Analysis) -> list[str]:
    if (hrv := analysis.hrv) is None:
        return []
    parts = {title: part for title, part in (("outside AF", hrv.sinus), ("during AF", hrv.af)) if part}
    names = list(dict.fromkeys(name for part in parts.values() for name in part))
    # The JSON and HTML reports have them all. Another plugin's indices have other names, and all are shown.
    shown = [*HEADLINE, "Intervals", "Excluded"] if set(HEADLINE) <= set(names) else names
    rows = [["", *parts]]
    for name in shown:
        values, unit = [part.get(name) for part in parts.values()], describe_index(name).unit
        label = f"{name} ({unit})" if unit else name
        rows.append([label, *("-" if value is None else wording.number(value) for value in values)])
    return [f"{label:<14}" + "".join(f"{cell:>12}" for cell in cells) for label, *cells in rows]


def _screens(analysis: Analysis) -> Iterator[tuple[str, list[str]]]:
    for step in analysis.steps:
        if step.kind == "screen":
            result = analysis.screens.get(step.plugin)
            lines = [wording.screening(result), *_findings(result.findings)] if result else []
            yield f"Screen: {step.plugin}", [wording.failure(step) or "", *lines]


def _findings(findings: Iterable[Finding]) -> list[str]:
    return [f"{finding.label}: {wording.finding_value(finding)}" for finding in findings]
