"""Page 1 of the report: the key figures, each finding with its strip, the advice and the signature."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from auricle.core.model.analysis import Analysis
from auricle.core.model.beat_summary import Ectopy
from auricle.core.model.beats import Beats
from auricle.core.model.events import Event
from auricle.core.model.recording import Recording
from auricle.core.model.spans import Span, intersect, total_s
from auricle.reports.content import wording
from auricle.reports.content.document import Abreast, Block, Figure, Paragraph, Section, paragraph, section
from auricle.reports.content.event_sections import MOST_KINDS, has_beat_summary, mean_rate_bpm
from auricle.reports.content.event_strips import af_moments, event_leads, steadiest, whole_ecg
from auricle.reports.content.wording import captions
from auricle.reports.content.wording import chart as chart_wording
from auricle.reports.content.wording.af import episode_name
from auricle.reports.content.wording.events import among, by_kind
from auricle.reports.content.wording.quantities import count, duration, percent, rate, time_in
from auricle.reports.figures import plots
from auricle.reports.figures.drawing import WIDTH_MM
from auricle.reports.figures.ecg_strip import ROW_S, leads_showing, small_strip

SHORT_S = 5 * ROW_S  # up to this long, page 1 has room for the whole ECG
LONG_S = 1200  # from this long, single beats are too many to plot

_ROOM = 6  # for findings. The lowest and highest rate take what is left of it
_HALF_MM = 87.5
_INTERVALS_S = 60.0  # in half the width


@dataclass(frozen=True)
class _Finding:
    name: str
    said: str
    span: Span  # which the strip shows whole if it can, and else its start
    event: Event | None = None
    is_sample: bool = False  # `span` is only a part of it

    @property
    def needs_width(self) -> bool:
        """A pause must be seen with a beat on either side."""
        return self.event is not None and self.event.kind == "pause" and self.span.duration_s > ROW_S - 1


def summary(analysis: Analysis, ecg: Recording | None) -> list[Section]:
    return [
        *section("", _key_figures(analysis)),
        *section("Findings", *_findings(analysis, ecg), may_spill=True),
        *_overview(analysis, ecg),
        *section("Advice", *_advice(analysis)),
        *signature(analysis),
    ]


def is_short(analysis: Analysis) -> bool:
    return (analysis.duration_s or 0) <= SHORT_S


def signature(analysis: Analysis) -> list[Section]:
    """An unsigned report has a line on which to sign the paper."""
    said: Block = Paragraph(wording.signature_line(analysis), "strong")
    if analysis.signature is None:
        said = Abreast(
            [[said], [Paragraph("Clinician", "to-sign")], [Paragraph("Signature and date", "to-sign")]]
        )
    return section("Signature", said, paragraph(wording.history(analysis), "note"))


def _key_figures(analysis: Analysis) -> Abreast | None:
    if analysis.beats is None or not has_beat_summary(analysis):
        return None
    tiles = [*_rate_figure(analysis), *_af_figures(analysis)]
    tiles += _ectopy_figure("Ventricular beats", analysis.ventricular_ectopy)
    # No beat in AF counts as supraventricular, so in AF throughout a count of none would mean nothing.
    if analysis.detection is None or analysis.detection.burden < 0.99:
        name = "Supraventricular beats" if analysis.has_waveform else "Early beats"
        tiles += _ectopy_figure(name, analysis.supraventricular_ectopy)
    columns = [
        [Paragraph(name, "note"), Paragraph(value, "large"), *(Paragraph(line, "note") for line in lines)]
        for name, value, *lines in tiles
    ]
    return Abreast(columns) if columns else None


def _rate_figure(analysis: Analysis) -> Iterator[tuple[str, ...]]:
    if rates := analysis.rates:
        extremes = (("Lowest", rates.min_bpm, rates.min_at_s), ("Highest", rates.max_bpm, rates.max_at_s))
        lines = (
            f"{name} {bpm:.0f}" + ("" if is_short(analysis) else f", {time_in(analysis, at_s)}")
            for name, bpm, at_s in extremes
        )
        yield "Mean heart rate", rate(rates.mean_bpm), *lines


def _af_figures(analysis: Analysis) -> Iterator[tuple[str, ...]]:
    if (detection := analysis.detection) is None:
        return
    if not (episodes := detection.episodes):
        yield "AF burden", "0%", "No episode"
        return
    lines = [f"{count(len(episodes), 'episode')}, {duration(total_s(episodes))}"]
    if rates := analysis.af_rates:
        lines.append(f"Rate {rates.min_bpm:.0f} to {rates.max_bpm:.0f}, mean {rates.mean_bpm:.0f}")
    yield "AF burden", percent(detection.burden), *lines
    if not is_short(analysis):
        episode = _longest(episodes)
        yield "Longest episode", duration(episode.duration_s), f"From {time_in(analysis, episode.start_s)}"


def _ectopy_figure(name: str, found: Ectopy | None) -> Iterator[tuple[str, ...]]:
    if found and found.count:
        grouped = f"{count(found.couplets, 'couplet')}, {count(found.runs, 'run')}"
        yield name, f"{found.count:,}", f"{percent(found.burden)} of beats", grouped
    elif found:
        yield name, "0"


def _findings(analysis: Analysis, ecg: Recording | None) -> list[Block]:
    """Two to a row, but for one that needs the width or is left over."""
    beats = analysis.beats
    if beats is None or not beats.duration_s or not (found := _found(analysis, beats, ecg)):
        return []
    rows: list[list[_Finding]] = []
    for finding in found:
        if rows and len(rows[-1]) == 1 and not (finding.needs_width or rows[-1][0].needs_width):
            rows[-1].append(finding)
        else:
            rows.append([finding])
    cards = [[_card(analysis, beats, ecg, finding, is_wide=len(row) == 1) for finding in row] for row in rows]
    key = Paragraph(captions.HALF_SIZE if ecg else captions.INTERVALS, "note")
    return [key, *(Abreast([[card] for card in row]) for row in cards)]


def _found(analysis: Analysis, beats: Beats, ecg: Recording | None) -> list[_Finding]:
    """What cannot wait, then AF, then the rest."""
    pressing: list[_Finding] = []
    routine: list[_Finding] = []
    for events in by_kind(analysis)[:MOST_KINDS]:
        worst = events[0]
        grade = "From" if worst.urgency == "routine" else f"{wording.urgency_label(worst.urgency)}. From"
        said = f"{grade} {time_in(analysis, worst.start_s)}{among(events)}."
        finding = _Finding(wording.event_name(worst), said, worst.span, worst)
        (routine if worst.urgency == "routine" else pressing).append(finding)
    if is_short(analysis):  # the rest is marked on the whole recording
        return pressing
    found = [*pressing, *_af_finding(analysis, beats, ecg), *routine]
    if ecg and len(found) <= _ROOM - 2 and has_beat_summary(analysis) and (rates := analysis.rates):
        extremes = (("Lowest", rates.min_bpm, rates.min_at_s), ("Highest", rates.max_bpm, rates.max_at_s))
        found += [
            _Finding(
                f"{name} rate, {rate(bpm)}", f"At {time_in(analysis, at_s)}.", Span(at_s, at_s + 240 / bpm)
            )
            for name, bpm, at_s in extremes
        ]
    if ecg and not found:
        name, at_s = af_moments(analysis, 1)[0]
        found = [_Finding(name.rstrip("."), f"From {time_in(analysis, at_s)}.", Span(at_s, at_s + 2 * ROW_S))]
    return found


def _af_finding(analysis: Analysis, beats: Beats, ecg: Recording | None) -> list[_Finding]:
    if (detection := analysis.detection) is None or not detection.episodes:
        return []
    episode, total = _longest(detection.episodes), len(detection.episodes)
    rate_bpm, score = mean_rate_bpm(beats, episode), detection.confidence_of(episode)
    name = f"{episode_name(analysis)}, {duration(episode.duration_s)}"
    said = f"From {time_in(analysis, episode.start_s)}" + f", the longest of {total:,}" * (total > 1)
    if score is not None and not analysis.signature:
        said += f"; confidence {wording.confidence(score)}"
    # An onset is placed only to some beats, so a strip of a few seconds is taken from well inside.
    inside = _longest(intersect([episode], beats.analysable) or (episode,))
    shown = steadiest(analysis, ecg, inside) if ecg else episode
    return [_Finding(f"{name} at {rate(rate_bpm)}" if rate_bpm else name, f"{said}.", shown, is_sample=True)]


def _card(
    analysis: Analysis, beats: Beats, ecg: Recording | None, finding: _Finding, is_wide: bool
) -> Figure:
    width = WIDTH_MM if is_wide else _HALF_MM
    length_s = min((ROW_S if ecg else _INTERVALS_S) * width / _HALF_MM, beats.duration_s)
    before_s = max((length_s - finding.span.duration_s) / 2, 0) or length_s / 5
    start_s = max(min(finding.span.start_s - before_s, beats.duration_s - length_s), 0)
    span = Span(start_s, start_s + length_s)
    if ecg is None:
        drawing = plots.small_tachogram(analysis, beats, span, width)
        return Figure([drawing], finding.said, finding.name)
    event = finding.event
    leads = event_leads(analysis, ecg, event, span) if event else leads_showing(analysis, ecg, span)
    strip = small_strip(analysis, leads[0], span)
    when = f", at {time_in(analysis, start_s)}" * finding.is_sample
    return replace(strip, heading=finding.name, caption=f"{finding.said} {strip.caption}{when}.")


def _overview(analysis: Analysis, ecg: Recording | None) -> list[Section]:
    if ecg and is_short(analysis):
        # The scale comes first, since the last rows may be on the next page.
        whole = whole_ecg(analysis, ecg)
        return section("ECG", Paragraph(whole.caption, "note"), replace(whole, caption=""), may_spill=True)
    if (beats := analysis.beats) is None or beats.duration_s <= 0:
        return []
    if beats.duration_s < LONG_S:
        return section("Rhythm over time", Figure([plots.tachogram(analysis, beats)]), may_spill=True)
    trend = Figure([plots.rate_trend(analysis, beats)], captions.RATE_TREND)
    return section("Heart rate over time", trend, may_spill=True)


def _advice(analysis: Analysis) -> list[Paragraph | None]:
    """The reasons and the guidelines are on a later page."""
    advised = [wording.sentence(advice.summary) for advice in chart_wording.further_advice(analysis)]
    return [
        paragraph("\n".join(filter(None, [wording.next_step(analysis), *advised])), "strong"),
        paragraph(chart_wording.chart_and_scores(analysis)),
        paragraph(chart_wording.advice_missing(analysis)),
    ]


def _longest(spans: tuple[Span, ...]) -> Span:
    return max(spans, key=lambda span: span.duration_s)
