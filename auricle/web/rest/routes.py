"""The REST API: submit an Observation or a file, and read the result."""

from contextlib import suppress
from typing import Any

from flask import Blueprint, Response, abort, jsonify, request, url_for
from pydantic import ValidationError
from sqlalchemy.exc import OperationalError
from werkzeug.exceptions import HTTPException, NotFound, RequestEntityTooLarge

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Patient, ReadOptions
from auricle.errors import InputError
from auricle.fhir.references import observation_reference
from auricle.reports.render.json import to_document
from auricle.service import settings
from auricle.service.auth import restrictions, tokens
from auricle.service.db.database import DatabaseUnavailable
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.auth import ApiToken
from auricle.service.db.tables.jobs import Job
from auricle.service.ehr import charts, servers
from auricle.service.jobs import job_queue, submissions
from auricle.service.reviews import results
from auricle.web.database import db
from auricle.web.rest import schema
from auricle.web.rest.schema import AnalysisView, FileRequest, JobView, ObservationRequest, SignatureView

blueprint = Blueprint("api", __name__, url_prefix="/api/v1")


@blueprint.get("/openapi.json")
def openapi() -> Response:
    return jsonify(schema.openapi())


@blueprint.post("/jobs")
def submit() -> Response:
    token = _caller()
    if request.is_json:
        return _accepted(_submit_observation(token), token)
    if request.mimetype != "multipart/form-data":
        abort(415, "send application/json with a reference, or multipart/form-data with a file")
    return _accepted(_submit_files(token), token)


@blueprint.get("/jobs/<int:job_id>")
def read(job_id: int) -> Response:
    token = _caller()
    return _view(_visible_job(job_id, token), token)


@blueprint.post("/jobs/<int:job_id>/retry")
def retry(job_id: int) -> Response:
    token = _caller()
    return _accepted(job_queue.retry(db(), _visible_job(job_id, token).id, _actor(token)), token)


def _caller() -> ApiToken:
    given = request.authorization
    if not (given and given.type == "bearer" and (token := tokens.find(db(), given.token or ""))):
        abort(401, "send `Authorization: Bearer TOKEN`, with a token from `auricle token add`")
    return token


def _actor(token: ApiToken) -> str:
    return f"token:{token.name}"


def _submit_observation(token: ApiToken) -> Job:
    asked = ObservationRequest.model_validate_json(request.get_data())
    if token.server and asked.server not in (None, token.server):
        abort(403, f"this token is only for the server {token.server}")
    if name := asked.server or token.server:
        server = servers.find(db(), name)
    elif len(configured := servers.listed(db())) == 1:
        server = configured[0]
    else:
        raise InputError(
            "server: say which, as there are several" if configured else "no server is configured"
        )
    reference = observation_reference(asked.reference, server.url)
    return job_queue.queue_observation(db(), server.name, reference, trigger="api", actor=_actor(token))


def _submit_files(token: ApiToken) -> Job:
    request.max_content_length = settings.max_upload_bytes()
    asked = FileRequest.model_validate({name: value for name, value in request.form.items() if value})
    sent = request.files.getlist("file")
    if len(files := {file.filename or "": file.stream for file in sent}) < len(sent):
        raise InputError("two files have the same name")
    return submissions.submit_files(
        db(),
        files,
        actor=_actor(token),
        trigger="api",
        patient_id=asked.patient_id,
        patient_name=asked.patient_name,
        record_number=asked.record_number,
        birth_date=asked.birth_date,
        patient=Patient(
            age_years=asked.age, sex=asked.sex, weight_kg=asked.weight_kg, height_cm=asked.height_cm
        ),
        options=ReadOptions(lead=asked.lead, fs_hz=asked.fs_hz, rr_unit=asked.rr_unit),
        prior=asked.prior,
    )


def _visible_job(job_id: int, token: ApiToken) -> Job:
    """A token sees the files that it sent, and the Observations of its servers."""
    with suppress(InputError):
        job = job_queue.find(db(), job_id)
        if token.server in (None, job.server) if job.server else job.actor == _actor(token):
            return job
    raise NotFound(f"there is no job {job_id}")


def _accepted(job: Job, token: ApiToken) -> Response:
    response = _view(job, token)
    response.status_code, response.location = 202, url_for(".read", job_id=job.id)
    return response


def _view(job: Job, token: ApiToken) -> Response:
    view = JobView.model_validate(job, from_attributes=True)
    if job.analysis_id and job.state in ("done", "failed"):
        row = db().get_one(StoredAnalysis, job.analysis_id)
        if not restrictions.open_to_token(db(), token, row, request.args.get("reason")):
            db().commit()  # a job that was just queued stays queued
            abort(
                403, f"the result of job {job.id} is restricted: read it with ?reason=TEXT, which is audited"
            )
        analysis = results.as_signed(db(), row)
        made = {
            "urgency": analysis.urgency,
            "result": to_document(analysis),
            "signature": analysis.signature and SignatureView.model_validate(analysis.signature),
            "machine_result": analysis.original and to_document(analysis.original),
            "current_advice": _current_advice(row, analysis),
        }
        facts = {name: getattr(row, name) for name in AnalysisView.model_fields if name not in made}
        view.analysis = AnalysisView.model_validate(facts | made)
        job_queue.record(db(), job, "analysis.viewed", _actor(token))
    db().commit()
    return Response(
        view.model_dump_json(), mimetype="application/json", headers={"Cache-Control": "no-store"}
    )


def _current_advice(row: StoredAnalysis, analysis: Analysis) -> dict[str, Any]:
    document, chart = (
        to_document(charts.advised(db(), row, analysis)),
        charts.stored(db(), row.server, row.patient),
    )
    return {key: document[key] for key in ("chart", "scores", "advice")} | {
        "chart_read_at": chart and chart.read_at
    }


@blueprint.errorhandler(InputError)
def _bad_input(error: InputError) -> Response:
    return _problem(400, str(error))


@blueprint.errorhandler(ValidationError)
def _bad_field(error: ValidationError) -> Response:
    first = error.errors()[0]
    return _problem(400, f"{'.'.join(map(str, first['loc']))[:80] or 'the body'}: {first['msg']}")


@blueprint.errorhandler(DatabaseUnavailable)
@blueprint.errorhandler(OperationalError)
def _no_database(_error: Exception) -> Response:
    return _problem(503, "the database is not available")


@blueprint.errorhandler(RequestEntityTooLarge)
def _too_large(_error: RequestEntityTooLarge) -> Response:
    return _problem(413, f"the body is past the limit of {(request.max_content_length or 0) / 2**20:g} MiB")


@blueprint.errorhandler(HTTPException)
def _refused(error: HTTPException) -> Response:
    return _problem(error.code or 500, error.description or error.name)


def _problem(status: int, message: str) -> Response:
    response = jsonify(schema.Problem(error=message).model_dump())
    response.status_code = status
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response
