"""The form on which a patient sends a recording and says how they felt."""

from datetime import datetime, timedelta

from flask import abort, flash, g, redirect, request, url_for
from werkzeug.exceptions import RequestEntityTooLarge
from werkzeug.wrappers import Response

from auricle.config.environment import time_zone
from auricle.errors import InputError
from auricle.service.db.column_types import now
from auricle.service.patients import accounts, entries, recordings, symptoms
from auricle.service.retention.erased import PatientErased
from auricle.web.console.access import form_is_ours
from auricle.web.console.pages import given
from auricle.web.database import db
from auricle.web.portal import access
from auricle.web.portal.pages import my_entries, page

# The view checks its form itself, so that a stale one still answers alarming symptoms.
routes = access.area("sending", checks_forms=False)

_AHEAD, _BEHIND = timedelta(days=1), timedelta(days=3660)  # a traveller's clock may be a day ahead
_TOO_MANY = "You have sent as many files as we can take in one day. Try again tomorrow, or call your clinic."
_AGAIN = "You had sent this recording before. Anything new that you told us has been added to it."
# A signed result has left the worklist.
_AGAIN_AFTER_SIGNING = (
    "You had sent this recording before, and a clinician has finished with it. No one will be shown what you have "
    "just told us, so call your clinic about any new symptom, or send a new recording."
)


@routes.route("/send", methods=["GET", "POST"])
def send() -> Response:
    may_upload = recordings.may_upload(db(), access.me())
    if request.method != "POST":
        return _form(notice=None if may_upload else _TOO_MANY)
    if not may_upload:
        return _refused(429, _TOO_MANY, was_read=False)
    request.max_content_length = access.upload_limit()
    try:
        return _receive()
    except RequestEntityTooLarge:
        return _refused(413, _too_large(), was_read=False)
    except recordings.TooManyUploads:
        return _refused(429, _TOO_MANY)
    except PatientErased:
        g.pop("patient")
        abort(410)
    except InputError as error:
        return _refused(400, str(error))


def _receive() -> Response:
    if not form_is_ours():
        raise InputError("This page had been open for too long. Choose your file and send it again.")
    files = [file for file in request.files.getlist("file") if file.filename]
    if len(files) != 1:
        raise InputError("Send one file at a time." if files else "Choose the file of your recording.")
    if files[0].stream.seek(0, 2) > access.max_file_bytes():
        return _refused(413, _too_large())
    files[0].stream.seek(0)
    upload = recordings.Upload(
        name=files[0].filename or "",
        file=files[0].stream,
        symptoms=request.form.getlist("symptoms"),
        note=given("note"),
        recorded_at=_recorded_at(),
    )
    recording, is_new = recordings.receive(db(), access.me(), upload)
    db().commit()
    entry = entries.find(my_entries(), recording.key)
    again = _AGAIN_AFTER_SIGNING if entry and entry.is_signed else _AGAIN
    flash("Your recording was sent." if is_new else again, "patient")
    return redirect(url_for("portal.results.recording", key=recording.key), 303)


def _recorded_at() -> datetime | None:
    if not (text := given("recorded_at")):
        return None
    try:
        moment = datetime.fromisoformat(text).replace(tzinfo=time_zone())
    except ValueError:
        raise InputError(
            "We could not read the date and time. Choose them again, or leave them out."
        ) from None
    if not now() - _BEHIND < moment < now() + _AHEAD:
        raise InputError("The date that you gave is in the future, or very long ago. Please check it.")
    return moment


def _too_large() -> str:
    megabytes = f"{access.max_file_bytes() / 2**20:.3g}"
    return f"This file is too large: we can take up to {megabytes} MB. Send a single recording, not a whole export."


def _refused(status: int, problem: str, was_read: bool = True) -> Response:
    db().rollback()
    ticked = request.form.getlist("symptoms") if was_read else []
    accounts.record(db(), access.me(), "upload-refused", status=status, reason=problem)
    db().commit()
    typed = {name: given(name) for name in ("note", "recorded_at")} if was_read else {}
    return _form(status, problem=problem, ticked=ticked, is_alarming=symptoms.any_alarming(ticked), **typed)


def _form(status: int = 200, **context: object) -> Response:
    limits = {"max_bytes": access.max_file_bytes(), "max_note": recordings.MAX_NOTE_LENGTH}
    return page("send", status, too_large=_too_large(), **limits, **context)
