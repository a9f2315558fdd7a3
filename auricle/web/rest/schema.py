"""What the REST API takes and gives. The same models check requests, shape answers and make the OpenAPI text."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field
from pydantic.json_schema import models_json_schema

from auricle import __version__
from auricle.core.model.signature import Verdict
from auricle.service.jobs.job_queue import Outcome


class _Request(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class ObservationRequest(_Request):
    reference: str = Field(max_length=2000, description="Observation/ID")
    server: str | None = Field(None, description="Its name in Auricle. Needed only when there is a choice.")


class FileRequest(_Request):
    """The result is kept in Auricle, and written to no FHIR server."""

    patient_id: str | None = None
    patient_name: str | None = None
    record_number: str | None = None
    birth_date: str | None = Field(None, description="Such as 1952-06-01")
    age: float | None = Field(None, ge=0, le=130, description="Years, at the time of the recording")
    sex: Literal["female", "male"] | None = None
    weight_kg: float | None = None
    height_cm: float | None = None
    prior: float | None = Field(None, gt=0, lt=1, description="In place of the prior table")
    lead: str | None = None
    fs_hz: float | None = Field(None, gt=0, description="For a file that gives no sampling rate")
    rr_unit: Literal["ms", "s"] | None = None


class SignatureView(BaseModel):
    """The version of the signed report that stands."""

    model_config = ConfigDict(from_attributes=True)

    version: int = Field(description="From 1; each amendment adds one")
    verdict: Verdict = Field(
        description="`confirmed` and `corrected` are final. `invalid` and `rejected` cancel the report."
    )
    clinician: str
    practitioner: str | None = Field(description="On the FHIR server, after a SMART launch")
    at: datetime
    conclusion: str | None = Field(description="In the clinician's own words")
    note: str | None = Field(description="Why the report is cancelled")
    reason: str | None = Field(description="Why the version before was amended")


class AnalysisView(BaseModel):
    id: int
    state: Literal["current", "superseded", "retracted"] = Field(description="Rely only on a current one")
    urgency: Literal["critical", "urgent", "routine"] | None = Field(
        description="Read it first, whatever the AF status. Null when the recording was not checked for events."
    )
    restricted: bool = Field(
        description="Its ECG is labelled restricted: show it only to someone who states a reason"
    )
    acknowledged_at: datetime | None = Field(description="When a clinician acknowledged a critical result")
    verdict: Literal["confirmed", "rejected"] | None = Field(
        description="`confirmed` once a clinician has signed `result`, `rejected` once they have cancelled it"
    )
    signature: SignatureView | None
    report: str | None = Field(description="What was written to the FHIR server")
    policy_version: int
    result: dict[str, Any] = Field(
        description="As `auricle analyze --format json` prints it. Once signed, with the clinician's findings."
    )
    machine_result: dict[str, Any] | None = Field(description="Once signed, `result` as it was before")
    current_advice: dict[str, Any] = Field(
        description="The result's `chart`, `scores` and `advice` by the latest chart and review, and `chart_read_at`"
    )


class JobView(BaseModel):
    id: int
    state: Literal["queued", "running", "done", "failed"]
    outcome: Outcome | None
    reason: str | None = Field(description="Why it failed, waits or did nothing")
    server: str | None
    reference: str | None
    patient: str | None
    attempts: int
    created_at: datetime
    finished_at: datetime | None
    analysis: AnalysisView | None = None


class Problem(BaseModel):
    error: str


def openapi() -> dict[str, Any]:
    models = (ObservationRequest, FileRequest, JobView, Problem)
    _, found = models_json_schema(
        [(m, "validation") for m in models], ref_template="#/components/schemas/{model}"
    )
    schemas = found["$defs"]
    schemas["FileRequest"]["required"] = ["file"]
    schemas["FileRequest"]["properties"]["file"] = {
        "type": "array",
        "items": {"type": "string", "format": "binary"},
        "description": "One file, or the files of one WFDB record",
    }
    job_id = [{"name": "job_id", "in": "path", "required": True, "schema": {"type": "integer"}}]
    reason = {
        "name": "reason",
        "in": "query",
        "description": "Why a restricted result is read. It goes on the audit trail.",
        "schema": {"type": "string"},
    }
    bodies = {
        "application/json": _schema("ObservationRequest"),
        "multipart/form-data": _schema("FileRequest"),
    }
    submit = _operation(
        "submit", "Analyse an Observation on a configured server, or a file", 202, 400, 403, 413, 415
    )
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Auricle",
            "version": __version__,
            "description": "Not a certified medical device.",
        },
        "security": [{"token": []}],
        "paths": {
            "/api/v1/jobs": {"post": submit | {"requestBody": {"required": True, "content": bodies}}},
            "/api/v1/jobs/{job_id}": {
                "parameters": job_id,
                "get": _operation("read", "A job's state, and its result once it has one", 200, 400, 403, 404)
                | {"parameters": [reason]},
            },
            "/api/v1/jobs/{job_id}/retry": {
                "parameters": job_id,
                "post": _operation("retry", "Run a failed job again", 202, 400, 404),
            },
        },
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "token": {"type": "http", "scheme": "bearer", "description": "`auricle token add`"}
            },
        },
    }


_ANSWERS = {
    200: "The job",
    202: "The job, which is queued",
    400: "The request cannot be used as it is",
    401: "No valid token",
    403: "The token is for another server, or must give a reason to read a restricted result",
    404: "No such job, or not one that this token may see",
    413: "The body is past the limit",
    415: "The body is neither JSON nor a multipart form",
    503: "The database is not available",
}


def _operation(name: str, summary: str, *statuses: int) -> dict[str, Any]:
    responses = {
        str(status): {
            "description": _ANSWERS[status],
            "content": {"application/json": _schema("JobView" if status < 300 else "Problem")},
        }
        for status in sorted((*statuses, 401, 503))
    }
    return {"operationId": name, "summary": summary, "responses": responses}


def _schema(name: str) -> dict[str, Any]:
    return {"schema": {"$ref": f"#/components/schemas/{name}"}}
