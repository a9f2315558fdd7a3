"""The sections behind the summary: each finding in full, the further measures, and what made the report."""

import math
from collections.abc import Iterable, Sequence

from auricle import __version__
from auricle.core.model.analysis import Analysis, HrvResult
from auricle.core.model.recording import Recording
from auricle.core.model.results import Finding
from auricle.reports.content import wording
from auricle.reports.content.clock import Clock
from auricle.reports.content.document import (
    ABSENT,
    Block,
    Facts,
    Figure,
    Grid,
    More,
    Section,
    paragraph,
    section,
)
from auricle.reports.content.event_sections import (
    BEATS,
    EPISODES,
    EVENTS,
    annotator_findings,
    beat_tables,
    episode_tables,
    event_tables,
    has_beat_summary,
)
from auricle.reports.content.event_strips import af_strips, event_strips, whole_ecg
from auricle.reports.content.hrv_names import HEADLINE, INDICES, describe_index
from auricle.reports.content.summary_page import LONG_S, is_short
from auricle.reports.content.wording import captions
from auricle.reports.figures import plots, trends
from auricle.reports.figures.ecg_strip import WHOLE_STRIP_S, every_lead

_DAYS_FROM_S = 36 * 3600
_RESTING_LEADS = range(3, 19)  # page 1 shows two, and more than 18 are no resting ECG
_CLOUD_BEATS = 100  # with fewer, a Poincaré plot has no shape and most HRV indices have no value
_SHORT_INDICES = ("MeanNN", "SDNN", "RMSSD")
_PRINTED_NAMES = {"MeanNN": "Mean NN", "LFHF": "LF/HF", "DFA_alpha1": "DFA α1", "DFA_alpha2": "DFA α2"}


def findings(analysis: Analysis, ecg: Recording | None, after_summary: bool) -> list[Section]:
    """After a summary, what it showed in full is not shown again."""
    is_shown = after_summary and is_short(analysis)
    events = [*event_tables(analysis), annotator_findings(analysis), *event_strips(analysis, ecg)]
    beats, over_time = analysis.beats, None
    if beats is not None and len(beats) and beats.duration_s >= (LONG_S if after_summary else 1):
        over_time = Figure([plots.tachogram(analysis, beats)])
    leads = ecg.leads if ecg and is_short(analysis) and len(ecg.leads) in _RESTING_LEADS else ()
    return [
        *section("All leads", every_lead(analysis, leads) if leads else None),
        *section(EVENTS, *events),
        *section(EPISODES, *episode_tables(analysis)),
        *section("ECG", *([] if is_shown or ecg is None else _strips(analysis, ecg))),
        *section("Day by day", _days(analysis) if after_summary else None),
        *section(BEATS, *([] if is_shown else beat_tables(analysis))),
        *section("Probability of AF", *_certainty(analysis, after_summary)),
        *section("Regularity of the rhythm", over_time, *_evidence(analysis)),
    ]


def measures(analysis: Analysis) -> list[Section]:
    """The forecast, HRV and the screens."""
    screens = []
    for step in analysis.steps:
        if step.kind == "screen":
            result = analysis.screens.get(step.plugin)
            screens += section(
                f"Experimental screen: {step.title or step.plugin}",
                paragraph(wording.screening(result) if result else wording.failure(step)),
                _grid(result.findings if result else ()),
            )
    if analysis.detection is None:
        return screens
    hrv = _hrv(analysis.hrv, _has_many_beats(analysis)) if analysis.hrv else ()
    return [
        *section("Forecast", *_forecast(analysis)),
        *section("Heart rate variability", paragraph(wording.failure(analysis.step("hrv"))), *hrv),
        *section("HRV expected during AF", *map(paragraph, wording.expected_in_af(analysis))),
        *screens,
    ]


def provenance(analysis: Analysis, patient_id: str | None) -> list[Section]:
    facts = [("Source", analysis.source + (f", of {patient_id}" if patient_id else ""))]
    if analysis.duration_s is not None and not analysis.has_waveform:
        facts.append(("Recording", "beat times, without an ECG"))
    if (beats := analysis.beats) is not None and beats.duration_s > 0:
        share = wording.percent(beats.analysable_s / beats.duration_s)
        gaps = f"; {wording.count(len(beats.unanalysable), 'gap')} left out" if beats.unanalysable else ""
        facts += [("Lead analysed", beats.lead)] if beats.lead and beats.lead.upper() != "ECG" else []
        facts += [("Analysable", f"{wording.duration(beats.analysable_s)} ({share}){gaps}")]
        facts += [("Beats", f"{len(beats):,}")] if len(beats) else []
    notes = " ".join(filter(None, [*wording.notes(analysis), wording.left_out(analysis)]))
    ran = "; ".join(wording.plugin_version(step) for step in analysis.steps if step.version)
    software = f"Software: Auricle {__version__}{f', with {ran}' if ran else ''}."
    return section("About the recording", Facts(facts), paragraph(notes, "note"), paragraph(software, "note"))


def _strips(analysis: Analysis, ecg: Recording) -> list[Figure]:
    return [whole_ecg(analysis, ecg)] if ecg.duration_s <= WHOLE_STRIP_S else af_strips(analysis, ecg)


def _days(analysis: Analysis) -> Grid | None:
    if (beats := analysis.beats) is None or beats.duration_s < _DAYS_FROM_S or not has_beat_summary(analysis):
        return None
    days = Clock.of(analysis.started_at).days(beats.duration_s)
    edges_s = [0, *(end_s for _, _, end_s in days)]
    (rates,), burdens = trends.rates(beats, [edges_s]), trends.burdens(analysis, edges_s)
    rows = [
        [
            name,
            wording.duration(read_s) if read_s else ABSENT,
            *(f"{bpm:.0f}" if math.isfinite(bpm) else ABSENT for bpm in figures),
            wording.percent(burden) if math.isfinite(burden) else ABSENT,
        ]
        for (name, _, _), read_s, burden, *figures in zip(
            days, trends.analysable_s(beats, edges_s), burdens, rates.mean, rates.low, rates.high, strict=True
        )
    ]
    return Grid(["Day", "Analysed", "Mean rate", "Lowest", "Highest", "AF burden"], rows)


def _certainty(analysis: Analysis, after_summary: bool) -> list[Block | None]:
    """Once the findings are a reader's, the probability is only history."""
    if (detection := analysis.detection) is None or wording.is_readers(analysis):
        return []
    stated = None if after_summary else paragraph(wording.certainty(analysis))
    if (posterior := detection.posterior) is None:
        return [stated]
    source = wording.prior_source(detection.prior) or ""
    # Short ECGs reach the EHR by the thousand, so their reports say in words what the figure would show.
    if after_summary and is_short(analysis):
        said = f"{wording.bayes_step(detection.prior, posterior)} {wording.natural_frequency(posterior.probability)}"
        return [paragraph(said), paragraph(source, "note")]
    return [stated, Figure([plots.prior_to_probability(detection.prior, posterior)], source)]


def _evidence(analysis: Analysis) -> list[Block | None]:
    if (detection := analysis.detection) is None or (beats := analysis.beats) is None:
        return []
    cloud = (
        Figure([plots.poincare(analysis, beats)], captions.POINCARE) if _has_many_beats(analysis) else None
    )
    # The detector measured these on its own episodes.
    return [cloud, None if analysis.is_corrected else _grid(detection.findings)]


def _has_many_beats(analysis: Analysis) -> bool:
    return analysis.beats is not None and len(analysis.beats) >= _CLOUD_BEATS


def _forecast(analysis: Analysis) -> list[Block | None]:
    forecast, attention = analysis.forecast, None
    if forecast and (window := forecast.attention) and window.rr_ms:
        shown = f"{len(window.rr_ms)} intervals from {wording.time_in(analysis, window.start_s)}"
        caption = f"The most telling window, {shown}, shaded by the weight of each in the forecast."
        attention = Figure([plots.attention_map(window)], caption)
    return [paragraph(wording.forecast(analysis)), attention, _grid(forecast.findings if forecast else ())]


def _hrv(hrv: HrvResult, with_all: bool) -> list[Block]:
    parts = {title: part for title, part in (("Outside AF", hrv.sinus), ("During AF", hrv.af)) if part}
    given = dict.fromkeys(name for part in parts.values() for name in part)
    names = [n for n in {**INDICES, **given} if any(part.get(n) is not None for part in parts.values())]

    def grid(shown: Iterable[str]) -> Grid:
        rows = []
        for name in shown:
            index, values = describe_index(name), [part.get(name) for part in parts.values()]
            unit = f", {index.unit.replace('ms2', 'ms²')}" if index.unit else ""
            cells = (ABSENT if value is None else wording.number(value) for value in values)
            rows.append([_PRINTED_NAMES.get(name, name), index.label + unit, *cells])
        return Grid(["Index", "Meaning", *parts], rows)

    # Another plugin's indices have other names, and are all shown.
    if not set(HEADLINE) <= set(given):
        return [grid(names)] if names else []
    if not with_all:
        names = [name for name in _SHORT_INDICES if name in names]
        return [grid(names)] if names else []
    main = grid(name for name in (*HEADLINE, "Intervals", "Excluded") if name in names)
    return [main, More(f"All {len(names)} indices", grid(names))]


def _grid(found: Sequence[Finding]) -> Grid | None:
    rows = [(finding.label, wording.finding_value(finding)) for finding in found]
    return Grid(["Measure", "Value"], rows) if rows else None
