"""Signing in and out, and one's own password."""

from pathlib import Path

from flask import Blueprint, g, redirect, request, send_from_directory, session, url_for
from werkzeug.wrappers import Response

from auricle.errors import InputError
from auricle.reports.render.html import TEMPLATES
from auricle.service.auth import logins, users
from auricle.web.console import access
from auricle.web.console.pages import done, page, refusal
from auricle.web.database import db

# The only routes that need no login.
entrance = Blueprint("entrance", __name__)
routes = access.area("account", *users.ROLES)

_STATIC = Path(__file__).parent / "static"
_HOMES = {"clinician": "clinic.worklist", "admin": "policy.settings", "auditor": "auditing.report"}


@entrance.get("/assets/<path:name>")
def asset(name: str) -> Response:
    folder = TEMPLATES / "reports" if name == "report.css" else _STATIC
    # Windows may call a script plain text, which a browser will not run.
    return send_from_directory(folder, name, mimetype="text/javascript" if name.endswith(".js") else None)


@entrance.route("/login", methods=["GET", "POST"])
def login() -> Response:
    status = 400
    if request.method == "POST" and not access.form_is_ours():
        g.problem = "the form had expired: try again"
    elif request.method == "POST":
        try:
            return _sign_in()
        except logins.LoginRefused as error:
            g.problem, status = str(error), 429 if isinstance(error, logins.TooManyAttempts) else 403
    return page("login", status, nobody=not users.all_users(db()))


def _sign_in() -> Response:
    address, back = request.remote_addr or "", request.args.get("next", "")
    user = logins.authenticate(db(), request.form.get("name", ""), request.form.get("password", ""), address)
    if earlier := access.visitor():
        logins.end_session(db(), earlier, session[access.TOKEN])
    session.clear()
    session[access.TOKEN] = logins.start_session(db(), user, address)
    db().commit()
    return redirect(back if access.is_local(back) else url_for("console.account.home"), 303)


@routes.get("/")
def home() -> Response:
    return redirect(url_for(f"console.{_HOMES[access.me().role]}"))


@routes.post("/logout")
def logout() -> Response:
    logins.end_session(db(), access.me(), session[access.TOKEN])
    session.clear()
    return done("You are signed out.", "console.entrance.login")


@routes.route("/account", methods=["GET", "POST"])
def password() -> Response:
    if request.method == "POST":
        with refusal():
            new = request.form.get("password", "")
            if new != request.form.get("again"):
                raise InputError("again: the two new passwords differ")
            user = logins.authenticate(
                db(), access.me().name, request.form.get("old", ""), request.remote_addr or ""
            )
            users.set_password(db(), user, new, actor=user.name)
            session.clear()
            return done("Your password is changed. Sign in with the new one.", "console.entrance.login")
    return page("account", least=users.MIN_PASSWORD_LENGTH)
