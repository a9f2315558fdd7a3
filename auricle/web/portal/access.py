"""Which patient is here. Their cookie is not the console's, and no address or form names whose data to show."""

from dataclasses import dataclass

from flask import Blueprint, abort, flash, g, redirect, request, url_for
from werkzeug.wrappers import Response

from auricle.config.patient_page import PatientPagePolicy
from auricle.service import settings
from auricle.service.db.tables.patients import PatientAccount, PatientSession
from auricle.service.patients import accounts, recordings, sessions
from auricle.web.console.access import form_is_ours
from auricle.web.database import db

PREFIX = "/patient"
COOKIE = "auricle_patient"
# A cookie, after signing out: the provider may still know this browser, but not the next person at it.
SIGNED_OUT = "auricle_patient_left"
MAX_FORM_BYTES = 64 << 10


@dataclass(frozen=True)
class Visitor:
    account: PatientAccount
    session: PatientSession


def rules() -> PatientPagePolicy:
    if "patient_rules" not in g:
        g.patient_rules = accounts.rules(db())
    found: PatientPagePolicy = g.patient_rules
    return found


def area(name: str, checks_forms: bool = True) -> Blueprint:
    """Routes for a signed-in patient. No body is read before they are known."""
    blueprint = Blueprint(name, __name__)

    @blueprint.before_request
    def admit() -> Response | None:
        if visitor() is None:
            if request.method == "POST":
                flash("You had been signed out, so nothing was sent or changed.", "patient")
            return redirect(url_for("portal.entrance.sign_in"), 303)
        if checks_forms and request.method == "POST" and not form_is_ours():
            abort(400)
        return None

    return blueprint


def visitor() -> Visitor | None:
    if "patient" not in g:
        session = sessions.resume(db(), token()) if token() else None
        g.patient = session and Visitor(db().get_one(PatientAccount, session.account_id), session)
    found: Visitor | None = g.patient
    return found


def me() -> PatientAccount:
    """The signed-in patient, within an area."""
    found = visitor()
    assert found
    return found.account


def token() -> str:
    return request.cookies.get(COOKIE, "")


def max_file_bytes() -> int:
    return min(int(rules().max_upload_mb * 2**20), settings.max_upload_bytes())


def upload_limit() -> int:
    """How large a body this request may have, judged by its headers alone. 0 if it may have none."""
    if not rules().enabled or visitor() is None or not recordings.may_upload(db(), me()):
        return 0
    return max_file_bytes() + MAX_FORM_BYTES


def let_in(account: PatientAccount, *, remembered: bool, provider: str | None = None) -> Response:
    """Start a session in place of any that this browser had. Commits."""
    if earlier := visitor():
        sessions.end(db(), earlier.account, token())
    new = sessions.start(db(), account, request.remote_addr or "", remembered=remembered, provider=provider)
    db().commit()
    response = redirect(url_for("portal.results.home"), 303)
    set_cookie(response, COOKIE, new, int(sessions.LONGEST.total_seconds()) if remembered else None)
    set_cookie(response, SIGNED_OUT, "", 0)
    return response


def set_cookie(response: Response, name: str, value: str, max_age_s: int | None) -> None:
    """Without an age it lasts until the browser closes, and with 0 it is removed."""
    is_secure = request.is_secure or (settings.public_url() or "").startswith("https:")
    path = request.script_root + PREFIX
    response.set_cookie(name, value, max_age_s, path=path, secure=is_secure, httponly=True, samesite="Lax")
