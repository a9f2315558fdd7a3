"""The advice, the chart and the scores, which every format shows alike."""

from auricle.core.model.advice import Score
from auricle.core.model.analysis import Analysis
from auricle.reports.content.document import ABSENT, Block, Facts, Grid, Paragraph, paragraph
from auricle.reports.content.wording import chart as chart_wording

CHART = "Chart and scores"

_MOST_UNRECOGNISED = 10


def advice_blocks(analysis: Analysis) -> list[Block | None]:
    blocks: list[Block | None] = []
    for advice in chart_wording.standing_advice(analysis):
        blocks.append(Paragraph(advice.summary, "strong"))
        blocks.append(Paragraph(" ".join(chart_wording.advice_paragraphs(advice)), "note"))
    return [*blocks, paragraph(chart_wording.advice_missing(analysis))]


def chart_blocks(analysis: Analysis) -> list[Block | None]:
    blocks: list[Block | None] = []
    if chart := analysis.chart:
        facts = [
            ("Known AF or flutter", chart_wording.fact_answer(chart.af, "None in the chart")),
            ("Anticoagulant", chart_wording.fact_answer(chart.anticoagulant, "None is current")),
        ]
        read = [chart_wording.chart_read(chart), chart_wording.others(chart)]
        blocks += [Facts(facts), paragraph(chart_wording.unrecognised(chart, _MOST_UNRECOGNISED))]
        blocks += [paragraph(" ".join(filter(None, read)), "note")]
    for score in sorted(analysis.scores, key=lambda score: not score.applies):
        blocks += _score(score)
    return blocks


def _score(score: Score) -> list[Block | None]:
    if not score.applies or (score.value is None and score.note):  # its table would only say what is missing
        return [Paragraph(f"{score.title}: {score.stated}. {score.note or ''}".strip(), "note")]
    rows = [
        [
            item.label,
            item.value or "not known",
            *([ABSENT if item.points is None else str(item.points)] if score.unit == "points" else []),
            chart_wording.item_basis(item),
        ]
        for item in score.items
    ]
    columns = ["Item", "Found", *(["Points"] if score.unit == "points" else []), "Chart entry"]
    return [
        Paragraph(f"{chart_wording.score_line(score)}. {score.note or ''}".strip(), "strong"),
        Grid(columns, rows) if rows else None,
        Paragraph(f"Source: {score.source.rstrip('.')}.", "note"),
    ]
