"""Asking why, before a restricted result is shown."""

from flask import redirect, request, url_for
from werkzeug.wrappers import Response

from auricle.service.auth import restrictions
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.web.console import access
from auricle.web.console.pages import given, page, refusal
from auricle.web.database import db

routes = access.area("restricted", "clinician")


def ask(error: access.Withheld) -> Response:
    """Answers in place of whatever was wanted, and then leads back to it."""
    response = _form(error.row, access.this_page())
    response.status_code = 403
    return response


@routes.route("/analyses/<serial:analysis_id>/reason", methods=["GET", "POST"])
def reason(analysis_id: int) -> Response:
    """A reason opens one result, until this session ends."""
    row, back = access.in_scope(analysis_id), request.args.get("next", "")
    if not access.is_local(back):
        back = url_for("console.analysis.show", analysis_id=row.id)
    if request.method == "POST" and access.is_withheld(row):
        with refusal():
            restrictions.record_opening(db(), access.me().name, row, given("reason"))
            access.login().reasons_given = [*(access.login().reasons_given or ()), row.id]
            db().commit()
    return _form(row, back) if access.is_withheld(row) else redirect(back, 303)


def _form(row: StoredAnalysis, back: str | None) -> Response:
    return page("restricted", row=row, back=back, longest=restrictions.MAX_REASON_LENGTH)
