"""Signing in and out, and one's own account."""

from pathlib import Path

from flask import Blueprint, g, redirect, request, send_from_directory, session, url_for
from werkzeug.wrappers import Response

from auricle.errors import InputError
from auricle.reports.render.html import TEMPLATES
from auricle.service.auth import logins, providers, sso_users, users
from auricle.web.console import access
from auricle.web.console.pages import done, page, refusal
from auricle.web.console.sign_in import framing
from auricle.web.database import db

# In the session, after signing out or a refusal: the provider may still know this browser, but not the next person.
ASK_AGAIN = "ask_again"

# These, and those of single sign-on, are the only routes that need no login.
entrance = Blueprint("entrance", __name__)
routes = access.area("account", *users.ROLES)

_STATIC = Path(__file__).parent.with_name("static")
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
    return login_page(status)


def login_page(status: int, back: str | None = None) -> Response:
    g.user = None  # the page has no menu, even for one who is signed in
    return page(
        "login",
        status,
        back=back or request.args.get("next"),
        offered={provider.name: providers.label(provider) for provider in providers.for_staff(db())},
        takes_passwords=providers.passwords_are_on(db()),
        was_launched=framing.KEY in session,
        is_framed=framing.is_framed(),
        nobody=not users.all_users(db()),
    )


def _sign_in() -> Response:
    name, password = request.form.get("name", ""), request.form.get("password", "")
    access.start(logins.authenticate(db(), name, password, request.remote_addr or ""))
    return go_on(request.args.get("next", ""))


def go_on(back: str) -> Response:
    """To where one was going before signing in."""
    return redirect(back if access.is_local(back) else url_for("console.account.home"), 303)


@routes.get("/")
def home() -> Response:
    if access.login().patient:
        return redirect(url_for("console.chart.results"))
    return redirect(url_for(f"console.{_HOMES[access.me().role]}"))


@routes.post("/logout")
def logout() -> Response:
    logins.end_session(db(), access.me(), session[access.TOKEN])
    launched = session.get(framing.KEY)
    session.clear()
    if launched:
        session[framing.KEY] = launched
    elif access.me().provider:
        session[ASK_AGAIN] = True
    return done("You are signed out.", "console.entrance.login")


@routes.post("/account/role")
def role() -> Response:
    """For one whose groups give several roles."""
    sso_users.switch_role(db(), access.me(), request.form.get("role", ""))
    return done(f"You now work as {access.me().role}.", ".home")


@routes.route("/account", methods=["GET", "POST"])
def password() -> Response:
    if request.method == "POST":
        with refusal():
            if access.me().provider:
                raise InputError("you have no password in Auricle")
            new = request.form.get("password", "")
            if new != request.form.get("again"):
                raise InputError("again: the two new passwords differ")
            user = logins.authenticate(
                db(), access.me().name, request.form.get("old", ""), request.remote_addr or ""
            )
            users.set_password(db(), user, new, actor=user.name)
            session.clear()
            return done("Your password is changed. Sign in with the new one.", "console.entrance.login")
    return page(
        "account",
        least=users.MIN_PASSWORD_LENGTH,
        roles=sso_users.roles_of(db(), access.me()),
        scope=access.scope(),
    )
