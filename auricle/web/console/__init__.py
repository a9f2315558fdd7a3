"""The console: server-rendered pages for clinicians, administrators and auditors."""

import re
from contextlib import suppress
from datetime import datetime

from flask import Blueprint, Flask, g, make_response, render_template, request, session
from flask_wtf.csrf import generate_csrf
from sqlalchemy.exc import OperationalError
from werkzeug.exceptions import HTTPException, MethodNotAllowed
from werkzeug.routing import IntegerConverter
from werkzeug.wrappers import Response

from auricle.errors import AuricleError, InputError
from auricle.reports.content import clock, wording
from auricle.reports.render import html
from auricle.service import logs, settings
from auricle.service.auth import logins
from auricle.service.db.database import DatabaseUnavailable
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.web.console import access, analysis, auditing, clinic, invitations, signing, uploads
from auricle.web.console.admin import changes, code_lists, operations, plugins, policy, priors, users
from auricle.web.console.sign_in import account, chart, framing, restricted, single_sign_on

_MENUS = {
    "clinician": {
        "Worklist": "clinic.worklist",
        "Anticoagulation": "clinic.anticoagulation",
        "Upload": "uploads.upload",
    },
    "admin": {
        "Settings": "policy.settings",
        "Priors": "priors.tables",
        "Code lists": "code_lists.listing",
        "Plugins": "plugins.listing",
        "History": "changes.history",
        "Servers": "operations.server_list",
        "Jobs": "operations.job_list",
        "Users": "users.listing",
    },
    "auditor": {"Report": "auditing.report", "Trail": "auditing.trail", "Checks": "auditing.checks"},
}
_LAUNCHED_MENUS = {"clinician": {"This patient": "chart.results"}}
_FOR_PROGRAMS = ("/api/", "/cds-services")

_console = Blueprint("console", __name__)
_console.register_blueprint(account.entrance)
for _module in (
    account,
    single_sign_on,
    chart,
    restricted,
    clinic,
    analysis,
    signing,
    uploads,
    invitations,
    policy,
    priors,
    code_lists,
    plugins,
    changes,
    operations,
    users,
    auditing,
):
    _console.register_blueprint(_module.routes)


class _Serial(IntegerConverter):
    """A row's number, no longer than a database takes."""

    regex = r"[0-9]{1,15}"


def init_app(app: Flask) -> None:
    app.config.update(
        SESSION_COOKIE_NAME="auricle",
        SESSION_COOKIE_SAMESITE="Lax",
        SESSION_COOKIE_SECURE=(settings.public_url() or "").startswith("https:"),
        WTF_CSRF_TIME_LIMIT=int(logins.SESSION_LIMIT.total_seconds()),
    )
    app.session_interface = framing.Sessions()
    app.context_processor(_menus)
    app.url_map.converters["serial"] = _Serial
    app.jinja_env.trim_blocks = True
    app.jinja_env.filters |= {**html.FILTERS, "when": _when, "recorded": _recorded, "problem": _problem}
    app.jinja_env.globals |= {"csrf_token": generate_csrf, "wording": wording}
    app.register_blueprint(_console)


def _menus() -> dict[str, object]:
    if (user := g.get("user")) and user.fhir_user:
        return {"menus": _LAUNCHED_MENUS}
    if user and user.role == "clinician" and invitations.is_on():
        return {"menus": {"clinician": _MENUS["clinician"] | {"Invitations": "invitations.listing"}}}
    return {"menus": _MENUS}


@_console.after_request
def _secure(response: Response) -> Response:
    response.headers.update(access.HEADERS)
    if request.endpoint == "console.entrance.asset":  # which holds no patient data
        response.headers["Cache-Control"] = "no-cache"
    if response.mimetype == "application/pdf":  # some browsers hold their own viewer to the policy
        response.headers["Content-Security-Policy"] = "frame-ancestors 'none'"
    framing.allow(response, g.get("launch") or session.get(framing.KEY))
    return response


_console.register_error_handler(access.Withheld, restricted.ask)


@_console.errorhandler(HTTPException)
def _http_error(error: HTTPException) -> Response:
    return _error_page(error.code or 500, error.name.capitalize(), error.description or "")


@_console.app_errorhandler(HTTPException)
def _no_route(error: HTTPException) -> Response | HTTPException:
    """An address that no route has belongs to no blueprint, so none of their handlers sees it."""
    if request.url_rule or request.path.startswith("/notify/"):
        return error
    status, message = error.code or 404, "There is nothing at this address."
    if isinstance(error, MethodNotAllowed):
        message = f"This address does not take {request.method}."
    if request.path.startswith(_FOR_PROGRAMS):
        response: Response = make_response({"error": message}, status)
    else:
        with suppress(DatabaseUnavailable, OperationalError):
            access.visitor()  # for the menu
        response = _secure(_error_page(status, error.name.capitalize(), message))
    response.allow.update(getattr(error, "valid_methods", None) or ())
    return response


@_console.errorhandler(DatabaseUnavailable)
@_console.errorhandler(OperationalError)
def _no_database(error: Exception) -> Response:
    """The cause names the database, and the visitor may be anyone."""
    logs.event("database.unreachable", error)
    g.pop("user", None)
    return _error_page(503, "Not available", "The database cannot be reached. Try again shortly.")


@_console.errorhandler(AuricleError)
def _refused(error: AuricleError) -> Response:
    return _error_page(
        400 if isinstance(error, InputError) else 500, "This could not be done", _problem(str(error))
    )


def _error_page(status: int, heading: str, message: str) -> Response:
    return make_response(render_template("console/error.html", heading=heading, message=message), status)


def _when(moment: datetime | None) -> str:
    return clock.when(moment) if moment else "never"


def _recorded(row: StoredAnalysis) -> str | None:
    return clock.Clock.of(row.started).began


def _problem(message: str) -> str:
    """As a sentence, unless it begins with a key or a file's name, whose case matters."""
    return message if re.match(r"\S*[._]\w", message) else wording.sentence(message)
