"""The patient's account: their password, their data, and signing out."""

import tempfile

from flask import abort, flash, redirect, request, send_file, url_for
from werkzeug.wrappers import Response

from auricle.errors import InputError
from auricle.service.auth import logins, users
from auricle.service.patients import accounts, archive, sessions
from auricle.web.database import db
from auricle.web.portal import access
from auricle.web.portal.pages import my_entries, page

routes = access.area("own_data")


@routes.route("/account", methods=["GET", "POST"])
def account() -> Response:
    problem = _set_password() if request.method == "POST" else None
    if request.method == "POST" and not problem:
        flash("Your password is saved. Keep your sign-in number with it.", "patient")
        return redirect(url_for(".account"), 303)
    return page("account", 400 if problem else 200, problem=problem, least=users.MIN_PASSWORD_LENGTH)


def _set_password() -> str | None:
    """Gives what is wrong, if anything."""
    me, visitor, new = access.me(), access.visitor(), request.form.get("password", "")
    if visitor and visitor.session.provider:  # a password would outlive the provider's say
        abort(403)
    if new != request.form.get("again"):
        return "The two new passwords are not the same. Type them again."
    try:
        if me.password_hash:
            sessions.authenticate(db(), me.number, request.form.get("old", ""), request.remote_addr or "")
        sessions.set_password(db(), me, new, access.token())
    except logins.TooManyAttempts:
        return "There have been too many wrong tries. Try again later."
    except logins.LoginRefused:
        return "Your current password is wrong. If you have forgotten it, ask your clinic for a new link."
    except InputError:
        return f"Choose a password of at least {users.MIN_PASSWORD_LENGTH} characters that is hard to guess."
    db().commit()
    return None


@routes.get("/my-data.zip")
def download() -> Response:
    listed = my_entries()
    accounts.record(db(), access.me(), "downloaded", analyses=[entry.row.id for entry in listed if entry.row])
    db().commit()
    file = tempfile.TemporaryFile()  # noqa: SIM115 - closed with the response
    archive.write(db(), access.me(), listed, file)
    file.seek(0)
    return send_file(file, "application/zip", True, "my-heart-recordings.zip")


@routes.post("/sign-out")
def sign_out() -> Response:
    sessions.end(db(), access.me(), access.token())
    db().commit()
    flash("You are signed out.", "patient")
    response = redirect(url_for("portal.entrance.sign_in"), 303)
    access.set_cookie(response, access.COOKIE, "", 0)
    access.set_cookie(response, access.SIGNED_OUT, "yes", None)
    return response
