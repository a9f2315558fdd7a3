"""Sending the browser to a provider or an EHR, and signing in whoever comes back."""

import json
import secrets
from typing import Any

from flask import Blueprint, abort, current_app, g, redirect, request, session, url_for
from werkzeug.wrappers import Response

from auricle.service import settings
from auricle.service.auth import launches, logins, oidc, providers, sso_users
from auricle.service.auth.logins import LoginRefused
from auricle.service.db.tables.auth import IdentityProvider
from auricle.service.ehr.triggers import patient_lookups
from auricle.web.console import access
from auricle.web.console.pages import page
from auricle.web.console.sign_in import account, framing
from auricle.web.database import db

routes = Blueprint("sso", __name__)

# With the state after it, so that sign-ins in two tabs do not spoil each other.
_COOKIE = "auricle_sso_"
_LONGEST_NEXT = 1000  # it must fit in a cookie


@routes.get("/sso/<name>/login")
def begin(name: str) -> Response:
    provider = next((each for each in providers.for_staff(db()) if each.name == name), None) or abort(404)
    back = request.args.get("next", "")
    asked = {"prompt": "login"} if session.get(account.ASK_AGAIN) else {}
    try:
        return _leave(provider, {"next": back if len(json.dumps(back)) <= _LONGEST_NEXT else ""}, **asked)
    except LoginRefused as error:
        return _refused(error, provider)


@routes.get("/smart/launch")
def launch() -> Response:
    issuer, handle, ehr = request.args.get("iss"), request.args.get("launch"), None
    if not (issuer and handle):
        abort(400, "An EHR opens this address from a patient's chart, with the parameters iss and launch.")
    try:
        ehr = launches.ehr_of(db(), issuer)
        return _leave(ehr, {"launch": framing.for_launch(ehr)}, aud=issuer, launch=handle)
    except LoginRefused as error:
        return _refused(error, ehr, is_launch=True)


@routes.get("/sso/<name>/callback")
def callback(name: str) -> Response:
    """Each provider has an address of its own, so that one cannot pass for another (RFC 9700, 4.4)."""
    provider = db().get(IdentityProvider, name) or abort(404)
    cookie = _COOKIE + request.args.get("state", "")
    try:
        identity = oidc.finish(provider, request.cookies.get(cookie, ""), request.args)
        note = json.loads(identity.note or "{}")
        if provider.server:
            response = _launched(launches.admit(db(), provider, identity), note["launch"])
        else:
            access.start(sso_users.admit(db(), provider, identity))
            response = account.go_on(note.get("next", ""))
    except LoginRefused as error:
        note, response = {}, _refused(error, provider, is_launch=bool(provider.server))
    if cookie in request.cookies:
        _set_pending(response, provider, cookie, "", note)
    return response


def _leave(provider: IdentityProvider, note: dict[str, Any], **parameters: str) -> Response:
    state, root = secrets.token_urlsafe(24), settings.public_url() or request.url_root.rstrip("/")
    url, pending = oidc.begin(
        provider, root + providers.callback_path(provider), json.dumps(note), state=state, **parameters
    )
    response = redirect(url, 303)
    _set_pending(response, provider, _COOKIE + state, pending, note)
    return response


def _set_pending(
    response: Response, provider: IdentityProvider, name: str, value: str, note: dict[str, Any]
) -> None:
    """An empty value removes the cookie."""
    is_partitioned = note.get("launch", {}).get("partitioned", False)
    response.set_cookie(
        name,
        value,
        oidc.PENDING_LIFE_S if value else 0,
        path=request.script_root + providers.callback_path(provider),
        secure=is_partitioned or request.is_secure or current_app.config["SESSION_COOKIE_SECURE"],
        httponly=True,
        samesite="None" if is_partitioned else "Lax",
        partitioned=is_partitioned,
    )


def _launched(launched: launches.Launch, frame: dict[str, Any]) -> Response:
    patient_lookups.chart_opened(db(), launched.server, launched.patient)
    access.start(launched.user, server=launched.server, patient=launched.patient)
    session[framing.KEY] = frame
    return redirect(url_for("console.chart.results", result=launched.app_context), 303)


def _refused(error: LoginRefused, provider: IdentityProvider | None, is_launch: bool = False) -> Response:
    logins.record_refusal(db(), error, request.remote_addr or "", provider.name if provider else None)
    status = 502 if isinstance(error, oidc.ProviderFailed) else 403
    g.problem = f"the provider could not be used: {error}" if status == 502 else str(error)
    if not is_launch:
        session[account.ASK_AGAIN] = True
        return account.login_page(status)
    # Without a menu, which would lead to the patient of an earlier launch.
    g.user, g.launch = None, provider and framing.for_launch(provider)
    return page("launch_failed", status)
