"""What the views share: rendering, refusals, paging and reading forms."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from urllib.parse import urlencode

from flask import abort, flash, g, make_response, redirect, render_template, request, send_file, url_for
from sqlalchemy import Select, func, select
from werkzeug.wrappers import Response

from auricle.errors import AuricleError, InputError
from auricle.reports.content.document import Document
from auricle.reports.render.html import to_html
from auricle.reports.render.pdf import to_pdf
from auricle.service.analyses import alerts
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.servers import Server
from auricle.web.console import access
from auricle.web.database import db

PAGE_SIZE = 25
_Row = TypeVar("_Row")


def page(template: str, status: int = 400, /, **context: Any) -> Response:
    """`status` is for a page that shows a refusal."""
    problem, user = g.get("problem"), g.get("user")
    critical = count(open_alerts()) if user and user.role == "clinician" else 0
    content = render_template(f"console/{template}.html", problem=problem, critical=critical, **context)
    return make_response(content, status if problem else 200)


def open_alerts() -> Select[StoredAnalysis]:
    return alerts.open_alerts().where(access.scope().analyses())


@contextmanager
def refusal() -> Iterator[None]:
    """An error in the block undoes it, and the view goes on to show its form again, as it was filled in."""
    try:
        yield
    except AuricleError as error:
        db().rollback()
        g.problem = str(error)


def done(message: str, endpoint: str, **values: Any) -> Response:
    """Commit, and say so on the next page."""
    db().commit()
    flash(message)
    return redirect(url_for(endpoint, **values), 303)


def found(table: type[_Row], key: object) -> _Row:
    return db().get(table, key) or abort(404, "There is nothing at this address.")


def given(name: str) -> str:
    """A form posts to the address that it was opened at, whose query must not overrule what was typed."""
    return (request.form if request.method == "POST" else request.args).get(name, "").strip()


def given_number(name: str) -> float | None:
    if not (text := given(name)):
        return None
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name}: {text!r} is not a number")
    return number


def server_choices() -> dict[str, str]:
    """For a filter; empty when there is no server to choose."""
    names = list(filter(access.scope().has_server, db().scalars(select(Server.name).order_by(Server.name))))
    return {"": "Any"} | {name: name for name in names} if names else {}


def download(content: bytes, name: str, mimetype: str | None = None) -> Response:
    """A PDF opens in the browser's viewer; the rest are saved."""
    return send_file(io.BytesIO(content), mimetype, not name.endswith(".pdf"), name)


def download_document(document: Document, name: str, form: str) -> Response:
    if form == "html":
        return download(to_html(document).encode(), f"{name}.html")
    return download(to_pdf(document), f"{name}.pdf")


@dataclass(frozen=True)
class Paged(Generic[_Row]):
    rows: Sequence[_Row]
    total: int
    number: int
    last: int

    def address(self, number: int) -> str:
        return "?" + urlencode({**request.args, "page": number})


def count(query: Select[_Row]) -> int:
    return db().scalars(select(func.count()).select_from(query.order_by(None).subquery())).one()


def paged(query: Select[_Row]) -> Paged[_Row]:
    total = count(query)
    last = max(math.ceil(total / PAGE_SIZE), 1)
    number = min(max(request.args.get("page", 1, type=int), 1), last)
    rows = db().scalars(query.limit(PAGE_SIZE).offset((number - 1) * PAGE_SIZE)).all()
    return Paged(rows, total, number, last)
