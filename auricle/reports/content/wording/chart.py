"""The clinician's sentences on the chart, the scores and the advice. The advisers word the advice itself."""

from collections.abc import Sequence

from auricle.core.model.advice import Advice, Score, ScoreItem
from auricle.core.model.analysis import Analysis
from auricle.core.model.chart import Chart, ChartEntry, ChartFact
from auricle.reports.content.wording.quantities import count, mid_sentence, sentence

_MOST_ENTRIES, _MOST_LABELS = 2, 10


def entry_name(entry: ChartEntry) -> str:
    """Such as "Essential hypertension (2019-04-02)". Only one without a date needs its reference to be found."""
    return f"{entry.label} ({entry.date or entry.reference})"


def entry_names(entries: Sequence[ChartEntry], most: int = _MOST_ENTRIES, total: int | None = None) -> str:
    return _some([entry_name(entry) for entry in entries], most, total or len(entries))


def fact_answer(fact: ChartFact, absent: str) -> str:
    """Yes, no or not known, with the entries behind it."""
    if fact.present is False:
        return absent
    answer = (
        "Yes" if fact.present else f"Not known, as {fact.why_unknown}" if fact.why_unknown else "Not known"
    )
    return f"{answer}: {entry_names(fact.entries)}" if fact.entries else answer


def chart_read(chart: Chart | None) -> str:
    """When the chart was read, and whether in full."""
    if chart is None:
        return "No chart was read, so it is not known whether AF is new or the patient is anticoagulated."
    when = f" on {chart.read_on}" if chart.read_on else ""
    return f"The chart was read{when}{', but not all of it' if chart.problems else ''}."


def unrecognised(chart: Chart, most: int = _MOST_ENTRIES) -> str | None:
    """The coded entries that no list could judge, any of which may belong in a score."""
    if not (total := chart.unrecognised_count):
        return None
    entries = "1 coded entry was" if total == 1 else f"{total:,} coded entries were"
    named = f": {entry_names(chart.unrecognised, most, total)}" if most and chart.unrecognised else ""
    return f"{entries} not recognised, and may matter{named}."


def others(chart: Chart) -> str | None:
    return f"Read, and on no list: {count(chart.other_count, 'other item')}." if chart.other_count else None


def score_line(score: Score) -> str:
    """Such as "CHA2DS2-VA: at least 2 (not known: diabetes)"."""
    unknown = ", ".join(name.replace("-", " ") for name in score.unknown)
    return f"{score.title}: {score.stated}" + (f" (not known: {unknown})" if unknown else "")


def item_basis(item: ScoreItem) -> str:
    """The entries behind an item of a score, after the reason if it is not known."""
    why = sentence(item.why_unknown) if item.value is None and item.why_unknown else ""
    return f"{why} {entry_names(item.entries)}".strip()


def advice_paragraphs(advice: Advice) -> list[str]:
    """What stands beneath the summary: the reasoning, the entries behind it, and the guideline."""
    labels = list(dict.fromkeys(entry.label for entry in advice.entries))
    behind = f"From the chart: {_some(labels, _MOST_LABELS, len(labels))}." if labels else None
    return [said for said in (advice.detail, behind, f"Source: {advice.source.rstrip('.')}.") if said]


def advice_missing(analysis: Analysis) -> str | None:
    """A failed adviser must not read as "nothing to advise"."""
    failed = [step for step in analysis.steps if step.kind == "adviser" and step.outcome == "failed"]
    titles = "; ".join(mid_sentence(step.title or step.plugin) for step in failed)
    return f"Advice may be missing, as an adviser failed: {titles}." if failed else None


def chart_conclusion(analysis: Analysis) -> str:
    """The chart, the scores that apply and the advice, in a few sentences."""
    advised = (sentence(advice.summary) for advice in further_advice(analysis))
    return " ".join(filter(None, [chart_and_scores(analysis), *advised, advice_missing(analysis)]))


def chart_and_scores(analysis: Analysis) -> str:
    said: list[str | None] = []
    if chart := analysis.chart:
        af = {True: "AF or flutter is known", False: "no AF is recorded", None: "earlier AF is unknown"}
        drug = {
            True: "an anticoagulant is",
            False: "no anticoagulant is",
            None: "it is unknown if an anticoagulant is",
        }
        # A report keeps the chart of the day of its analysis, which may be long before its signature.
        is_older = (
            analysis.signature and chart.read_on and chart.read_on < analysis.signature.at.date().isoformat()
        )
        name = f"Chart of {chart.read_on}" if is_older else "Chart"
        said.append(f"{name}: {af[chart.known_af]}, and {drug[chart.anticoagulated]} current.")
        said.append(unrecognised(chart, most=0))
    said += [f"{score_line(s)}." for s in analysis.scores if s.applies and s.value is not None]
    return " ".join(filter(None, said))


def further_advice(analysis: Analysis) -> list[Advice]:
    """The advice, less what the alert and the answer on AF say in any case."""
    return [advice for advice in analysis.advice if advice.code not in ("urgent-review", "confirm-on-ecg")]


def standing_advice(analysis: Analysis) -> list[Advice]:
    """A signed report has had its review."""
    return [
        advice for advice in analysis.advice if not (analysis.is_final and advice.code == "urgent-review")
    ]


def _some(names: Sequence[str], most: int, total: int) -> str:
    more = total - len(names[:most])
    return "; ".join([*names[:most], *([f"and {more:,} more"] if more else [])])
