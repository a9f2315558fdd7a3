"""A clinician's upload of a file, which a worker analyses like any other recording."""

from datetime import timedelta
from typing import Any

from flask import abort, redirect, request, url_for
from werkzeug.wrappers import Response

from auricle.core.model.recording import Patient, ReadOptions
from auricle.errors import InputError
from auricle.service.analyses import worklist
from auricle.service.db.column_types import now
from auricle.service.db.tables.jobs import Job
from auricle.service.jobs import submissions
from auricle.web.console.access import area, me
from auricle.web.console.pages import found, given, given_number, page, refusal
from auricle.web.database import db

routes = area("uploads", "clinician", prefix="/upload", takes_recordings=True)
_RECENT = 10
_WATCHED = timedelta(minutes=5)


@routes.route("", methods=["GET", "POST"])
def upload() -> Response:
    if request.method == "POST":
        with refusal():
            job = _submit()
            db().commit()
            return redirect(url_for(".progress", job_id=job.id), 303)
    return page("upload", recent=db().scalars(worklist.uploads(me().name).limit(_RECENT)).all())


def _submit() -> Job:
    if not (
        files := {file.filename: file.stream for file in request.files.getlist("files") if file.filename}
    ):
        raise InputError("files: choose a file")
    sex: Any = given("sex") or None
    rr_unit: Any = given("rr_unit") or None
    if rr_unit not in (None, "ms", "s"):
        raise InputError("rr_unit: choose ms or s")
    measures = {name: given_number(name) for name in ("age_years", "weight_kg", "height_cm")}
    return submissions.submit_files(
        db(),
        files,
        actor=me().name,
        trigger="upload",
        patient_id=given("patient_id") or None,
        patient_name=given("patient_name") or None,
        record_number=given("record_number") or None,
        birth_date=given("birth_date") or None,
        patient=Patient(sex=sex, **measures),
        options=ReadOptions(lead=given("lead") or None, fs_hz=given_number("fs_hz"), rr_unit=rr_unit),
    )


@routes.get("/<serial:job_id>")
def progress(job_id: int) -> Response:
    job = found(Job, job_id)
    if job.kind != "file" or job.actor != me().name:
        abort(404, "You have no such upload.")
    if job.analysis_id:
        return redirect(url_for("console.analysis.show", analysis_id=job.analysis_id))
    # A page left refreshing itself would keep its session alive.
    return page("progress", job=job, refresh=now() - job.created_at < _WATCHED)
