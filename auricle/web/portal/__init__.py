"""The patient's page: made for a phone, with sessions of its own. While it is off, none of its addresses exists."""

from flask import Blueprint, Flask, abort, g, request
from sqlalchemy.exc import OperationalError
from werkzeug.exceptions import HTTPException
from werkzeug.wrappers import Response

from auricle.errors import AuricleError
from auricle.service import logs
from auricle.service.db.database import DatabaseUnavailable
from auricle.web.console.access import HEADERS
from auricle.web.portal import access, entrance, own_data, results, sending
from auricle.web.portal.pages import message_page

_portal = Blueprint("portal", __name__, "static", url_prefix=access.PREFIX)
for _module in (entrance, results, sending, own_data):
    _portal.register_blueprint(_module.routes)

_TRY_AGAIN = "Try again in a few minutes. If you feel unwell, do not wait for this page."


def init_app(app: Flask) -> None:
    app.register_blueprint(_portal)


@_portal.before_request
def _only_when_on() -> None:
    if request.endpoint != "portal.static" and not access.rules().enabled:
        abort(404)
    request.max_content_length = access.MAX_FORM_BYTES


@_portal.after_request
def _secure(response: Response) -> Response:
    response.headers.update(HEADERS)
    response.headers["X-Robots-Tag"] = "noindex"
    if request.endpoint == "portal.static":  # which holds no patient data
        response.headers["Cache-Control"] = "no-cache"
    if response.mimetype == "application/pdf":  # some browsers hold their own viewer to the policy
        response.headers["Content-Security-Policy"] = "frame-ancestors 'none'"
    return response


@_portal.route("/<path:_rest>", methods=["GET", "POST"])
def nothing(_rest: str) -> Response:
    """Or a link that a mail program has cut short would show the console's error page."""
    abort(404)


@_portal.errorhandler(HTTPException)
def _http_error(error: HTTPException) -> Response:
    status = error.code or 500
    if status == 404 and not access.rules().enabled:
        return message_page(404, "This page is not in use", "Contact your clinic about your recordings.")
    if status == 404:
        return message_page(404, "There is nothing here", "The address may be incomplete or out of date.")
    if status < 500:
        return message_page(
            status, "That did not work", "Nothing was changed. Go back, reload the page and try again."
        )
    return message_page(status, "Something went wrong on our side", _TRY_AGAIN)


@_portal.errorhandler(AuricleError)
@_portal.errorhandler(OperationalError)
def _fault(error: Exception) -> Response:
    """The cause is written for staff, and may name a server or the database."""
    logs.event("patient-page.fault", error)
    g.pop("patient", None)
    status = 503 if isinstance(error, DatabaseUnavailable | OperationalError) else 500
    return message_page(status, "Something went wrong on our side", _TRY_AGAIN)
