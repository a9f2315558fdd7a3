"""The patient's list of recordings, and the page of each."""

import math
from typing import Any

from flask import abort, jsonify, request
from werkzeug.wrappers import Response

from auricle.service.patients import accounts, entries, series
from auricle.service.patients.entries import Entry
from auricle.web.console.pages import download_document
from auricle.web.database import db
from auricle.web.portal.access import area, me
from auricle.web.portal.pages import my_entries, page

routes = area("results")
_PAGE_SIZE = 10


@routes.get("/")
def home() -> Response:
    everything = my_entries()
    last = max(math.ceil(len(everything) / _PAGE_SIZE), 1)
    number = min(max(request.args.get("page", 1, type=int), 1), last)
    shown = everything[(number - 1) * _PAGE_SIZE : number * _PAGE_SIZE]
    _record("list", analyses=[entry.row.id for entry in shown if entry.row])
    return page(
        "home",
        listed=[(entry, entries.summary_of(db(), entry)) for entry in shown],
        number=number,
        last=last,
        series=series.progress_of(db(), everything),
        checking=_checking(),
    )


@routes.get("/recordings/<key>")
def recording(key: str) -> Response:
    entry = _opened(key, "page")
    return page(
        "recording",
        entry=entry,
        cautions=entries.cautions_of(db(), entry),
        summary=entries.summary_of(db(), entry),
        series=series.progress_of(db(), my_entries()) if entry is my_entries()[0] and entry.own else [],
        checking=_checking(),
    )


@routes.get("/recordings/<key>/result.pdf")
def pdf(key: str) -> Response:
    summary = entries.copy_of(db(), _opened(key, "pdf")) or abort(404)
    return download_document(summary, "heart-recording-result", "pdf")


@routes.get("/checking")
def checking() -> Response:
    """For the page's script, which shows a result as soon as there is one."""
    return jsonify(checking=_checking())


def _checking() -> int:
    """A number that changes when a check ends, and when it turns late."""
    return sum({"checking": 2, "late": 1}.get(entry.state, 0) for entry in my_entries())


def _opened(key: str, form: str) -> Entry:
    entry = entries.find(my_entries(), key) or abort(404)
    _record(form, analysis_id=entry.row and entry.row.id, state=entry.state, urgency=entry.urgency)
    return entry


def _record(form: str, **details: Any) -> None:
    """Nothing is shown unless the view is on the audit trail."""
    accounts.record(db(), me(), "viewed", form=form, **details)
    db().commit()
