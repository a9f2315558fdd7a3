"""The pages that need no sign-in: an invitation's link, the password, and single sign-on."""

from contextlib import suppress
from datetime import date

from flask import Blueprint, abort, redirect, request, url_for
from werkzeug.wrappers import Response

from auricle.errors import AuricleError
from auricle.service import settings
from auricle.service.auth import logins, oidc, providers
from auricle.service.db.tables.auth import IdentityProvider
from auricle.service.patients import sessions
from auricle.web.console.access import form_is_ours
from auricle.web.console.pages import given
from auricle.web.database import db
from auricle.web.portal import access
from auricle.web.portal.pages import page

routes = Blueprint("entrance", __name__)

_PENDING = "auricle_patient_sso"
_EXPIRED = "This page had been open for too long. Please try again."


@routes.route("/join/<token>", methods=["GET", "POST"])
def join(token: str) -> Response:
    """Only the button uses the link up. Until then the page does not say whose it is."""
    problem, status = None, 200
    try:
        asks_birth_date = sessions.asks_birth_date(sessions.invited(db(), token))
        if request.method == "POST":
            born = _birth_date()
            if not form_is_ours():
                problem, status = _EXPIRED, 400
            elif asks_birth_date and born is None:
                problem, status = "Give your date of birth in numbers, such as 24, 3 and 1950.", 400
            else:
                account = sessions.join(db(), token, born, request.remote_addr or "")
                return access.let_in(account, remembered=bool(given("remember")))
    except sessions.LinkGone:
        # The link in their mail is the way back that most people will try.
        return redirect(url_for("portal.results.home"), 303) if access.visitor() else page("link_gone", 410)
    except logins.LoginRefused as error:
        problem, status = str(error), 403
    return page("join", status, asks_birth_date=asks_birth_date, problem=problem)


def _birth_date() -> date | None:
    with suppress(ValueError, OverflowError):
        born = date(*(int(given(part)) for part in ("year", "month", "day")))
        return born if born.year > 1000 else None
    return None


@routes.route("/sign-in", methods=["GET", "POST"])
def sign_in() -> Response:
    if request.method != "POST":
        return redirect(url_for("portal.results.home"), 303) if access.visitor() else _sign_in_page()
    if not form_is_ours():
        return _sign_in_page(400, _EXPIRED)
    try:
        password = request.form.get("password", "")
        account = sessions.authenticate(db(), given("number"), password, request.remote_addr or "")
    except logins.TooManyAttempts:
        minutes = logins.ATTEMPT_WINDOW.seconds // 60
        return _sign_in_page(429, f"There have been too many wrong tries. Try again in {minutes} minutes.")
    except logins.LoginRefused as error:
        return _sign_in_page(403, str(error))
    return access.let_in(account, remembered=bool(given("remember")))


def _sign_in_page(status: int = 200, problem: str | None = None) -> Response:
    offered = {provider.name: providers.label(provider) for provider in providers.for_patients(db())}
    return page("sign_in", status, providers=offered, problem=problem)


@routes.get("/sso/begin/<name>")
def begin(name: str) -> Response:
    provider = _provider(name) or abort(404)
    back = url_for(".callback", _external=True)
    if public := settings.public_url():
        back = f"{public}{access.PREFIX}/sso/callback"
    asked = {"prompt": "login"} if request.cookies.get(access.SIGNED_OUT) else {}
    try:
        url, pending = oidc.begin(provider, back, **asked)
    except AuricleError as error:
        return _refused(error, name, 502, f"{providers.label(provider)} cannot be reached. Try again later.")
    response = redirect(url, 303)
    access.set_cookie(response, _PENDING, pending, oidc.PENDING_LIFE_S)
    return response


@routes.get("/sso/callback")
def callback() -> Response:
    response = _finish(request.cookies.get(_PENDING, ""))
    access.set_cookie(response, _PENDING, "", 0)
    return response


def _finish(pending: str) -> Response:
    name = None
    try:
        if (provider := _provider(name := oidc.provider_of(pending))) is None:
            raise logins.LoginRefused("the provider no longer serves patients")
        identity, chosen = oidc.finish(provider, pending, request.args), providers.options(provider)
    except AuricleError as error:
        return _refused(error, name, 403, "The sign-in did not work. Please try again.")
    try:
        if not isinstance(patient := oidc.claim(identity.claims, chosen.patient_claim), str):
            raise logins.LoginRefused(f"the claim {chosen.patient_claim} names no patient")
        account = sessions.vouched_for(db(), chosen.patient_server or "", patient)
    except AuricleError as error:
        return _refused(
            error, name, 403, "We could not open a page for this account. Ask your clinic for a link."
        )
    return access.let_in(account, remembered=False, provider=provider.name)


def _provider(name: str) -> IdentityProvider | None:
    return next((provider for provider in providers.for_patients(db()) if provider.name == name), None)


def _refused(error: AuricleError, provider: str | None, status: int, problem: str) -> Response:
    """The cause is for the administrator, who finds it on the audit trail."""
    db().rollback()
    logins.record_refusal(db(), error, request.remote_addr or "", provider, "patient-page.sign-in-failed")
    return _sign_in_page(status, problem)
