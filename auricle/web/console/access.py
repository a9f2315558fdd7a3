"""Who may open what. A route exists only in an area, and an area names its roles."""

from urllib.parse import urlsplit

from flask import Blueprint, abort, g, redirect, request, session, url_for
from flask_wtf.csrf import validate_csrf
from sqlalchemy import select
from werkzeug.wrappers import Response
from wtforms import ValidationError

from auricle.service import settings
from auricle.service.auth import logins
from auricle.service.auth.scope import Scope
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import LoginSession, User
from auricle.web.database import db

TOKEN = "login"  # its key in the session cookie
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cache-Control": "no-store",  # or Back would show a patient after signing out
}


def area(name: str, *roles: str, prefix: str = "", takes_recordings: bool = False) -> Blueprint:
    """Routes for signed-in users with one of these roles."""
    blueprint = Blueprint(name, __name__, url_prefix=prefix)

    @blueprint.before_request
    def admit() -> Response | None:
        if (user := visitor()) is None:
            is_page = request.url_rule is not None and "GET" in (request.url_rule.methods or ())
            back = request.script_root + request.full_path.rstrip("?") if is_page else None
            return redirect(url_for("console.entrance.login", next=back), 303)
        if user.role not in roles:
            abort(403, "Your role does not include this page.")
        if takes_recordings:
            request.max_content_length = settings.max_upload_bytes()
        if request.method not in ("GET", "HEAD", "OPTIONS") and not form_is_ours():
            abort(400, "The form has expired, and nothing was changed. Open the page again.")
        return None

    return blueprint


def visitor() -> User | None:
    if "user" not in g:
        g.user = logins.signed_in_user(db(), session[TOKEN]) if TOKEN in session else None
    user: User | None = g.user
    return user


def me() -> User:
    """The signed-in user, within an area."""
    user = visitor()
    assert user
    return user


def login() -> LoginSession:
    """The visitor's session, within an area."""
    if "login" not in g:
        g.login = logins.login_of(db(), session[TOKEN]) or abort(403, "You have been signed out.")
    found: LoginSession = g.login
    return found


def scope() -> Scope:
    """What the signed-in user may see. Every list and count of results or jobs takes its conditions."""
    return logins.scope_of(me(), login())


def in_scope(analysis_id: int) -> StoredAnalysis:
    """A result, to be named but not shown. One out of scope is answered as one that does not exist."""
    row = db().scalar(select(StoredAnalysis).where(StoredAnalysis.id == analysis_id, scope().analyses()))
    return row or abort(404, "There is nothing at this address.")


def is_withheld(row: StoredAnalysis) -> bool:
    """Whether a result is restricted, and no reason to open it has been given since signing in."""
    return row.restricted and row.id not in (login().reasons_given or ())


def opened(analysis_id: int) -> StoredAnalysis:
    """The one way to a result's page, documents and signal."""
    row = in_scope(analysis_id)
    if is_withheld(row):
        abort(403, "This result is restricted. Open its page, and give a reason.")
    return row


def form_is_ours() -> bool:
    try:
        validate_csrf(request.form.get("csrf_token") or request.headers.get("X-CSRFToken"))
    except ValidationError:
        return False
    return True


def is_local(address: str) -> bool:
    """Whether a browser that is sent here stays on this site. Browsers read a backslash as a slash."""
    plain = address.isprintable() and "\\" not in address and not address.startswith("//")
    return plain and address.startswith("/") and not urlsplit(address).netloc
