"""The auditor's report, the trail itself, and the two checks."""

import json
from datetime import date
from functools import partial

from flask import request
from werkzeug.wrappers import Response

from auricle.errors import InputError
from auricle.service.analyses.replay import replay
from auricle.service.audit import audit_report, audit_trail
from auricle.service.audit.audit_report import Scope
from auricle.service.audit.audit_tables import moment
from auricle.service.db.tables.audit import AuditEntry
from auricle.web.console.access import area, me
from auricle.web.console.pages import download, given, page, paged, refusal, server_choices
from auricle.web.database import db

routes = area("auditing", "auditor", prefix="/audit")

_FILES = {"fhir": ("audit-events.json", "application/fhir+json"), "csv": ("audit-report.csv", "text/csv")}


@routes.get("")
def report() -> Response:
    document = None
    with refusal():
        scope = _scope()
        document = audit_report.report_document(db(), scope)
        _record_view(scope, "report")
    return page("audit/report", document=document, servers=server_choices())


@routes.get("/report.<any(html, pdf, csv, fhir):form>")
def export(form: str) -> Response:
    content = audit_report.export(db(), _scope(), form, me().name)
    db().commit()
    return download(content, *_FILES.get(form, (f"audit-report.{form}",)))


@routes.get("/trail")
def trail() -> Response:
    listed = None
    with refusal():
        scope = _scope()
        entries = scope.entries().order_by(None).order_by(AuditEntry.number.desc())
        if action := given("action"):
            entries = entries.where(AuditEntry.action.startswith(action, autoescape=True))
        if actor := given("actor"):
            entries = entries.where(AuditEntry.actor == actor)
        listed = paged(entries)
        _record_view(scope, "trail")
    return page(
        "audit/trail",
        listed=listed,
        servers=server_choices(),
        moment=moment,
        as_json=partial(json.dumps, ensure_ascii=False),
    )


@routes.route("/checks", methods=["GET", "POST"])
def checks() -> Response:
    verification = replayed = None
    if request.method == "POST":
        with refusal():
            if "analysis" in request.form:
                if (analysis_id := request.form.get("analysis", type=int)) is None:
                    raise InputError("analysis: give its number")
                replayed = replay(db(), analysis_id, me().name)
            else:
                verification = audit_trail.verify(
                    db(), audit_trail.Head.parse(given("head")) if given("head") else None
                )
            db().commit()
    return page("audit/checks", verification=verification, replayed=replayed)


def _scope() -> Scope:
    return Scope(_day("since"), _day("until"), given("server") or None, given("patient") or None)


def _day(name: str) -> date | None:
    try:
        return date.fromisoformat(given(name)) if given(name) else None
    except ValueError:
        raise InputError(f"{name}: give a day as YYYY-MM-DD, not {given(name)!r}") from None


def _record_view(scope: Scope, form: str) -> None:
    audit_trail.append(db(), "audit.viewed", me().name, server=scope.server, patient=scope.patient, form=form)
    db().commit()
