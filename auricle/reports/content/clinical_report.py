"""The clinician's report. In order: anything dangerous, was AF seen, how sure are we, why, and what next."""

from collections.abc import Iterable, Sequence
from datetime import timedelta

from auricle import __version__
from auricle.core.model.analysis import Analysis, HrvResult
from auricle.core.model.recording import Recording
from auricle.core.model.results import Finding
from auricle.core.model.spans import Span
from auricle.reports.content import wording
from auricle.reports.content.chart_sections import CHART, advice_blocks, chart_blocks
from auricle.reports.content.document import (
    ABSENT,
    Block,
    Document,
    Facts,
    Figure,
    Grid,
    More,
    Section,
    Verdict,
    paragraph,
    section,
)
from auricle.reports.content.event_sections import (
    BEATS,
    EVENTS,
    annotator_findings,
    beat_tables,
    event_tables,
)
from auricle.reports.content.event_strips import LEAD_IN_S, event_strips, strip_span
from auricle.reports.content.header import REJECTED, Header
from auricle.reports.content.hrv_names import HEADLINE, INDICES, describe_index
from auricle.reports.content.wording import captions
from auricle.reports.content.wording.chart import chart_conclusion
from auricle.reports.content.wording.events import has_flutter
from auricle.reports.figures import plots
from auricle.reports.figures.ecg_strip import ROW_S, WHOLE_STRIP_S, analysed_lead, ecg_strip, leads_showing

SEEN, WHY = "Was AF seen?", "Why?"

_MOST_STRIPS, _MOST_EPISODES, _MOST_FOLDED = 3, 10, 200


def clinical_report(analysis: Analysis, recording: Recording | None, header: Header) -> Document:
    """Lay out the report. Without the recording, it has no ECG strips."""
    alert, words = _alert(analysis, header), wording.own_words(analysis)
    if wording.is_cancelled(analysis):
        return Document(
            title="ECG rhythm report",
            facts=identity(analysis, header),
            verdict=Verdict("inconclusive", *wording.cancellation(analysis)),
            sections=section("History", paragraph(wording.history(analysis))),
        )
    return Document(
        title="ECG rhythm report",
        subject=header.patient or analysis.source,
        facts=identity(analysis, header),
        alert=alert,
        verdict=_af_verdict(analysis, alert),
        warnings=(*([REJECTED] if header.rejected else []), *analysis.warnings),
        sections=[
            *section("Conclusion", paragraph(words, "strong")),
            *section(
                EVENTS,
                *event_tables(analysis),
                annotator_findings(analysis),
                *event_strips(analysis, recording),
            ),
            *section(SEEN, *_seen(analysis)),
            *section("How sure are we?", *_certainty(analysis)),
            *section(WHY, *_strips(analysis, recording), *_evidence(analysis)),
            *section(
                "What next?",
                paragraph(
                    None if header.rejected else wording.next_step(analysis, header.is_confirmed), "strong"
                ),
                *advice_blocks(analysis),
            ),
            *section(CHART, *chart_blocks(analysis)),
            *section(BEATS, *beat_tables(analysis)),
            *(_follow_up(analysis) if analysis.detection else ()),
            *_screens(analysis),
            *section("Recording and signal quality", *_quality(analysis)),
            *section("Plugins and models", _versions(analysis)),
        ],
        footer=wording.disclaimer(analysis),
    )


def _alert(analysis: Analysis, header: Header) -> Verdict | None:
    if (said := wording.alert(analysis, header.is_confirmed)) is None:
        return None
    if header.rejected:
        return Verdict(
            "inconclusive", f"Rejected: {wording.mid_sentence(wording.leading_finding(analysis))}", ""
        )
    if analysis.urgency == "routine" and has_flutter(analysis):
        return Verdict("af-possible", *said)
    return Verdict(analysis.urgency or "af-possible", *said)


def _af_verdict(analysis: Analysis, alert: Verdict | None) -> Verdict:
    # Green would say that all is well.
    clear = alert is None and analysis.urgency == "routine" and not analysis.advice
    tone = "inconclusive" if analysis.category == "no-af" and not clear else analysis.category
    text = [
        wording.observed(analysis),
        "" if alert else wording.events_seen(analysis),
        chart_conclusion(analysis),
    ]
    return Verdict(tone, wording.af_headline(analysis), " ".join(filter(None, text)))


def identity(analysis: Analysis, header: Header) -> list[tuple[str, str]]:
    age, started_at = analysis.patient.age_years, analysis.started_at
    person = [None if age is None else wording.count(int(age), "year"), analysis.patient.sex]
    facts = {
        "Patient": header.patient or (analysis.chart.patient if analysis.chart else None),
        "Age and sex": ", ".join(filter(None, person)) or "unknown",
        "Recorded": f"{started_at:%Y-%m-%d %H:%M %Z}".strip() if started_at else header.recorded_on,
        "Source": analysis.source,
        "Status": header.signature or wording.signature_line(analysis),
        "Clinician's note": header.note,
    }
    return [(label, value) for label, value in facts.items() if value]


def telling_moments(analysis: Analysis, most: int = _MOST_STRIPS) -> list[tuple[str, float]]:
    """What a clinician would look at first, and the time from which to show it."""
    events = [(f"{wording.event_name(e)}.", strip_span(e).start_s) for e in wording.worst_events(analysis)]
    af = _af_moments(analysis, most)
    return [*events, *af][:most] if wording.alert(analysis) else [*af, *events][:most]


def _af_moments(analysis: Analysis, most: int = _MOST_STRIPS) -> list[tuple[str, float]]:
    detection, beats = analysis.detection, analysis.beats
    if detection and detection.episodes:
        chosen = longest(detection.episodes, most)
        return [(f"Start of episode {number}.", lead_in(episode)) for number, episode in chosen]
    if detection and detection.brief_runs:
        return [("The longest irregular run.", lead_in(longest(detection.brief_runs, 1)[0][1]))]
    if beats is not None and beats.analysable:
        return [("The start of the longest usable stretch.", longest(beats.analysable, 1)[0][1].start_s)]
    return [("The start of the recording.", 0.0)]


def lead_in(episode: Span) -> int:
    """A little before the onset, so that the change of rhythm can be seen."""
    return max(round(episode.start_s - LEAD_IN_S), 0)


def longest(spans: Sequence[Span], most: int) -> list[tuple[int, Span]]:
    """In the order of time, each with its number among all."""
    return sorted(sorted(enumerate(spans, 1), key=lambda pair: -pair[1].duration_s)[:most])


def _seen(analysis: Analysis) -> list[Block | None]:
    beats = analysis.beats
    if beats is None or beats.duration_s <= 0:
        return []
    episodes = analysis.detection.episodes if analysis.detection else ()
    blocks: list[Block | None] = [Figure([plots.tachogram(analysis, beats)])]
    if episodes:
        blocks.append(episode_grid(analysis, longest(episodes, _MOST_EPISODES)))
    if len(episodes) > _MOST_EPISODES:
        blocks.append(paragraph(f"The {_MOST_EPISODES} longest of {len(episodes):,} episodes.", "note"))
        summary = "All episodes" if len(episodes) <= _MOST_FOLDED else f"The {_MOST_FOLDED} longest"
        blocks.append(More(summary, episode_grid(analysis, longest(episodes, _MOST_FOLDED))))
    return blocks


def episode_grid(analysis: Analysis, episodes: Iterable[tuple[int, Span]]) -> Grid:
    started_at, beats = analysis.started_at, analysis.beats
    assert beats is not None
    rows = []
    for number, episode in episodes:
        rate_bpm = plots.mean_rate_bpm(beats, episode)
        row = [str(number), wording.clock(episode.start_s), wording.clock(episode.end_s)]
        row += [f"{started_at + timedelta(seconds=episode.start_s):%Y-%m-%d %H:%M}"] if started_at else []
        rows.append([*row, wording.duration(episode.duration_s), f"{rate_bpm:.0f}" if rate_bpm else ABSENT])
    return Grid(
        ["Episode", "From", "To", *(["Began"] if started_at else []), "Length", "Beats a minute"], rows
    )


def _certainty(analysis: Analysis) -> list[Block | None]:
    blocks: list[Block | None] = [paragraph(wording.certainty(analysis))]
    if (
        (detection := analysis.detection)
        and (posterior := detection.posterior)
        and not wording.is_readers(analysis)
    ):
        source = f" Source of the prior: {detection.prior.source}." if detection.prior.source else ""
        caption = wording.natural_frequency(posterior.probability) + source
        blocks.append(Figure([plots.prior_to_probability(detection.prior, posterior)], caption))
    return blocks


def _strips(analysis: Analysis, recording: Recording | None) -> list[Figure]:
    if recording is None or (lead := analysed_lead(analysis, recording)) is None:
        return []
    if lead.duration_s <= WHOLE_STRIP_S:
        return [ecg_strip(analysis, lead, Span(0, lead.duration_s), "The whole recording.")]
    strips = []
    for title, moment_s in _af_moments(analysis):
        start_s = min(moment_s, lead.duration_s - 2 * ROW_S)
        span = Span(start_s, start_s + 2 * ROW_S)
        strips.append(ecg_strip(analysis, leads_showing(analysis, recording, span)[0], span, title))
    return strips


def _evidence(analysis: Analysis) -> list[Block | None]:
    if (detection := analysis.detection) is None or (beats := analysis.beats) is None:
        return []
    return [Figure([plots.poincare(analysis, beats)], captions.POINCARE), _findings(detection.findings)]


def _follow_up(analysis: Analysis) -> list[Section]:
    forecast, attention = analysis.forecast, None
    if forecast and forecast.attention and forecast.attention.rr_ms:
        window = f"{len(forecast.attention.rr_ms)} intervals from {wording.clock(forecast.attention.start_s)}"
        caption = f"The most telling window, {window}, shaded by the weight of each in the forecast."
        attention = Figure([plots.attention_map(forecast.attention)], caption)
    return [
        *section(
            "Forecast",
            paragraph(wording.forecast(analysis)),
            attention,
            _findings(forecast.findings if forecast else ()),
        ),
        *section(
            "Heart rate variability",
            paragraph(wording.absence(analysis.step("hrv"))),
            *(_hrv(analysis.hrv) if analysis.hrv else ()),
        ),
        *section(
            "HRV expected during AF",
            *map(paragraph, wording.expected_in_af(analysis)),
        ),
    ]


def _hrv(hrv: HrvResult) -> list[Block]:
    parts = {title: part for title, part in (("Outside AF", hrv.sinus), ("During AF", hrv.af)) if part}
    given = dict.fromkeys(name for part in parts.values() for name in part)
    names = [name for name in {**INDICES, **given} if name in given]

    def grid(shown: Iterable[str]) -> Grid:
        rows = []
        for name in shown:
            index, values = describe_index(name), [part.get(name) for part in parts.values()]
            unit = f", {index.unit.replace('ms2', 'ms²')}" if index.unit else ""
            cells = (ABSENT if value is None else wording.number(value) for value in values)
            rows.append([name, index.label + unit, *cells])
        return Grid(["Index", "Meaning", *parts], rows)

    # Another plugin's indices have other names, and are all shown.
    if not set(HEADLINE) <= set(names):
        return [grid(names)]
    main = [name for name in (*HEADLINE, "Intervals", "Excluded") if name in given]
    return [grid(main), More(f"All {len(names)} indices", grid(names))]


def _screens(analysis: Analysis) -> list[Section]:
    sections = []
    for step in analysis.steps:
        if step.kind == "screen":
            result = analysis.screens.get(step.plugin)
            sections += section(
                f"Experimental screen: {step.title or step.plugin}",
                paragraph(wording.screening(result) if result else wording.absence(step)),
                _findings(result.findings if result else ()),
            )
    return sections


def _findings(findings: Sequence[Finding]) -> Grid | None:
    rows = [(finding.label, wording.finding_value(finding)) for finding in findings]
    return Grid(["Finding", "Value"], rows) if rows else None


def _quality(analysis: Analysis) -> list[Block | None]:
    if analysis.duration_s is None:
        return []
    kind = "ECG" if analysis.has_waveform else "beat times only"
    facts = [
        ("Recording", ", ".join(filter(None, [wording.duration(analysis.duration_s), kind, analysis.format])))
    ]
    if (beats := analysis.beats) is not None and beats.duration_s > 0:
        share = wording.percent(beats.analysable_s / beats.duration_s)
        gaps = f"; {wording.count(len(beats.unanalysable), 'gap')} left out" if beats.unanalysable else ""
        rate = f", {beats.mean_rate_bpm:.0f} a minute on average" if beats.mean_rate_bpm else ""
        facts += [("Lead analysed", beats.lead)] if beats.lead else []
        facts += [("Analysable", f"{wording.duration(beats.analysable_s)} ({share}){gaps}")]
        facts += [("Beats", f"{len(beats):,}{rate}")]
    return [Facts(facts), paragraph(" ".join(analysis.notes), "note")]


def _versions(analysis: Analysis) -> Facts:
    ran = [step for step in analysis.steps if step.version]
    names = {"hrv": "HRV", "beat-finder": "Beat finder"}
    pairs = [(names.get(step.kind, step.kind.capitalize()), wording.plugin_version(step)) for step in ran]
    return Facts([("Auricle", __version__), *pairs])
