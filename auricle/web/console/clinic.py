"""The clinician's lists: the worklist, those without an anticoagulant, and a patient's history."""

from dataclasses import replace
from typing import Any

from flask import request
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute
from werkzeug.wrappers import Response

from auricle.reports.content.wording import CATEGORY_LABELS, NOT_CHECKED, URGENCY_LABELS
from auricle.reports.figures.history import history_plots
from auricle.service.analyses import alerts, reviews, trends
from auricle.service.analyses import worklist as lists
from auricle.service.analyses.anticoagulation import overrides, unprotected
from auricle.service.audit import audit_trail
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.ehr import charts
from auricle.service.patients import symptoms
from auricle.service.policy import policies
from auricle.web.cds.cards import REASONS
from auricle.web.console.access import area, login, me, opened, scope
from auricle.web.console.pages import PAGE_SIZE, count, given, open_alerts, page, paged, server_choices
from auricle.web.console.result_lines import line_of
from auricle.web.database import db

routes = area("clinic", "clinician")
routes.add_app_template_filter(line_of, "line")


@routes.get("/worklist")
def worklist() -> Response:
    chosen = lists.Filter(
        search=given("search"),
        review=request.args.get("review", "waiting"),
        urgency=given("urgency"),
        category=given("category"),
        server=given("server"),
    )
    pinned = db().scalars(open_alerts().limit(PAGE_SIZE)).all()
    others = StoredAnalysis.id.not_in([row.id for row in pinned])
    listed = paged(lists.worklist(chosen, scope(), _opened()).where(others))
    reviewed = lists.worklist(replace(chosen, review="any"), scope(), _opened())
    _record_list(analyses=[row.id for row in (*pinned, *listed.rows)])
    return page(
        "clinic/worklist",
        chosen=chosen,
        pinned=pinned,
        listed=listed,
        hidden=count(reviewed.where(others)) - listed.total if chosen.search or not listed.rows else 0,
        urgencies={"": "Any", **URGENCY_LABELS, "unchecked": NOT_CHECKED},
        categories={"": "Any", **CATEGORY_LABELS},
        servers=server_choices(),
        unanalysed=count(lists.unanalysed(scope())),
        stale=count(lists.stale_reports(scope())),
    )


@routes.get("/worklist/stale")
def stale() -> Response:
    listed = paged(lists.stale_reports(scope()))
    _record_list(analyses=[row.id for row in listed.rows])
    return page("clinic/stale", listed=listed)


@routes.get("/worklist/failed")
def failed() -> Response:
    listed = paged(lists.unanalysed(scope()))
    _record_list(jobs=[job.id for job in listed.rows])
    return page("clinic/unanalysed", listed=listed, reported=symptoms.symptoms_by_job(db(), listed.rows))


@routes.get("/anticoagulation")
def anticoagulation() -> Response:
    charts.regrade(db())
    db().commit()
    certainly = given("show") != "unknown"
    listed = paged(unprotected(certainly=certainly).where(scope().analyses()))
    _record_list(analyses=[row.id for row in listed.rows])
    return page(
        "clinic/anticoagulation",
        certainly=certainly,
        listed=listed,
        others=count(unprotected(certainly=not certainly).where(scope().analyses())),
        charts={row.id: charts.stored(db(), row.server, row.patient) for row in listed.rows},
        overrides=overrides(db(), listed.rows),
        reasons=REASONS,
        reads_charts=policies.current(db())[1].chart.read,
    )


@routes.get("/analyses/<serial:analysis_id>/patient")
def patient(analysis_id: int) -> Response:
    """Reached through an analysis, so that no address holds a patient's id."""
    row = opened(analysis_id)
    reviews.record(db(), row, "patient.viewed", me())
    db().commit()
    history = lists.history(row, scope())
    readable = history.where(lists.readable(_opened()))
    trend = trends.trend(db(), readable)
    return page(
        "clinic/patient",
        row=row,
        pinned=db().scalars(history.where(alerts.OPEN)).all(),
        listed=paged(history),
        names=_distinct(readable, StoredAnalysis.patient_name),
        birth_dates=_distinct(readable, StoredAnalysis.birth_date),
        withheld=count(history) - count(readable),
        trend=trend,
        plots=history_plots(trend.visits) if len(trend.visits) > 1 else {},
        series=lists.series_of(db(), readable),
        unanalysed=db().scalars(lists.unanalysed(scope(), row)).all(),
    )


def _opened() -> list[int]:
    return login().reasons_given or []


def _distinct(rows: Select[StoredAnalysis], column: InstrumentedAttribute[str | None]) -> list[str]:
    return sorted(filter(None, db().scalars(rows.with_only_columns(column).order_by(None).distinct())))


def _record_list(**shown: Any) -> None:
    """A list that names patients goes on the audit trail."""
    if any(shown.values()):
        audit_trail.append(db(), "worklist.viewed", me().name, **shown)
        db().commit()
