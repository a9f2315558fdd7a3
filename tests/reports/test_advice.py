import json
from dataclasses import replace

from auricle.core.model.analysis import Step
from auricle.core.model.chart import Chart
from auricle.reports.render.json import render_json
from tests.support.analyses import strip, with_chart, with_events
from tests.support.reports import in_every_format

AF = with_events(strip()[0])


def test_every_format_gives_the_chart_the_score_and_the_advice():
    *documents, conclusion = in_every_format(with_chart(AF, unknown_diabetes=True), pdf=True)
    for said in (*documents, conclusion):
        assert "CHA2DS2-VASc: at least 1 (not known: diabetes)" in said
        assert "If confirmed, consider anticoagulation." in said
        assert "1 coded entry was not recognised" in said
    for said in documents:
        assert "Hypertension yes 1 Essential <b>hypertension</b> (2019-04-02)" in said
        assert "Diabetes not known – It is provisional." in said
        assert "Source: A guideline." in said
        assert "CHARGE-AF: does not apply" in said
    assert "CHARGE-AF" not in conclusion


def test_json_gives_each_item_with_its_entry():
    result = json.loads(render_json(with_chart(AF, known_af=True, unknown_diabetes=True)))
    score = result["scores"]["cha2ds2-vasc"]
    assert (result["chart"]["known_af"], score["value"], score["unknown"]) == (True, 1, ["diabetes"])
    assert score["items"][0]["entries"][0]["reference"] == "Condition/12"
    assert (
        result["advice"][0].items() >= {"code": "consider-anticoagulation", "source": "A guideline"}.items()
    )


def test_an_unread_chart_is_no_empty_chart():
    for chart in None, Chart():
        found = json.loads(render_json(replace(AF, chart=chart)))["chart"]
        assert (found["known_af"], found["anticoagulated"]) == (None, None)
    for said in in_every_format(replace(AF, chart=Chart()))[:2]:
        assert said.count("Not known, as no chart was read") == 2


def test_a_failed_adviser_is_stated():
    failed = Step(kind="adviser", plugin="stroke-risk", outcome="failed", reason="it broke")
    for said in in_every_format(replace(AF, steps=(*AF.steps, failed))):
        assert "Advice may be missing, as an adviser failed: stroke-risk." in said
