"""Who may open what. A route exists only in an area, and an area names its roles."""

from urllib.parse import urlsplit

from flask import Blueprint, abort, g, redirect, request, session, url_for
from flask_wtf.csrf import validate_csrf
from sqlalchemy import select
from werkzeug.exceptions import Forbidden, RequestEntityTooLarge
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


class Withheld(Forbidden):
    """A restricted result was wanted before a reason was given."""

    description = "This result is restricted. Open its page, and give a reason."

    def __init__(self, row: StoredAnalysis) -> None:
        super().__init__()
        self.row = row


def area(name: str, *roles: str, prefix: str = "", takes_recordings: bool = False) -> Blueprint:
    """Routes for signed-in users with one of these roles."""
    blueprint = Blueprint(name, __name__, url_prefix=prefix)

    @blueprint.before_request
    def admit() -> Response | None:
        if (user := visitor()) is None:
            return redirect(url_for("console.entrance.login", next=this_page()), 303)
        if user.role not in roles:
            abort(403, "Your role does not include this page.")
        if takes_recordings:
            _admit_recording()
        if request.method not in ("GET", "HEAD", "OPTIONS") and not form_is_ours():
            abort(400, "The form has expired, and nothing was changed. Open the page again.")
        return None

    return blueprint


def _admit_recording() -> None:
    if login().patient:  # a file belongs to no server, so its result would be out of scope
        abort(403, "Auricle was opened from a patient's chart. To upload a file, sign in to it directly.")
    request.max_content_length = limit = settings.max_upload_bytes()
    if (request.content_length or 0) > limit:
        raise RequestEntityTooLarge(f"An upload may have up to {limit / 2**20:.3g} MiB. Nothing was kept.")


def this_page() -> str | None:
    """The address to come back to, unless it only takes forms."""
    is_page = request.url_rule is not None and "GET" in (request.url_rule.methods or ())
    return request.script_root + request.full_path.rstrip("?") if is_page else None


def start(user: User, *, server: str | None = None, patient: str | None = None) -> None:
    """Sign this browser in, in place of whoever it was. Commits."""
    if earlier := visitor():
        logins.end_session(db(), earlier, session[TOKEN])
    session.clear()
    session[TOKEN] = logins.start_session(
        db(), user, request.remote_addr or "", server=server, patient=patient
    )
    db().commit()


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
    if row is None and login().patient:
        abort(
            404, "Auricle shows only the patient from whose chart it was last opened. This is none of theirs."
        )
    return row or abort(404, "There is nothing at this address.")


def is_withheld(row: StoredAnalysis) -> bool:
    """Whether a result is restricted, and no reason to open it has been given since signing in."""
    return row.restricted and row.id not in (login().reasons_given or ())


def opened(analysis_id: int) -> StoredAnalysis:
    """The one way to a result's page, documents and signal."""
    row = in_scope(analysis_id)
    if is_withheld(row):
        raise Withheld(row)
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
