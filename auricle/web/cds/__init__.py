"""CDS Hooks 2.0: cards from stored results, when a clinician opens a patient's chart."""

from typing import Any

from flask import Blueprint, Flask, Response, abort, jsonify, request
from werkzeug.exceptions import HTTPException

from auricle.errors import InputError
from auricle.fhir.elements import Resource, items, parse_json, printable, text
from auricle.fhir.references import local_reference
from auricle.service import settings
from auricle.service.audit import audit_trail
from auricle.service.auth import launches
from auricle.service.db.tables.cds import CdsIssuer
from auricle.service.db.tables.servers import Server
from auricle.service.ehr.triggers import patient_lookups
from auricle.service.retention import erased
from auricle.web.cds import feedback
from auricle.web.cds.patient_view import cards_for
from auricle.web.cds.result_cards import erasure_cards
from auricle.web.cds.trust import authenticate
from auricle.web.database import db

SERVICE_ID = "auricle-af"
_MAX_FEEDBACK = 100

blueprint = Blueprint("cds", __name__, url_prefix="/cds-services")


def init_app(app: Flask) -> None:
    app.register_blueprint(blueprint)


@blueprint.get("")
def discovery() -> dict[str, Any]:
    """Open to all, as it says nothing of any patient."""
    service = {
        "id": SERVICE_ID,
        "hook": "patient-view",
        "title": "Auricle: atrial fibrillation and dangerous rhythms on this patient's ECGs",
        "description": "Shows the patient's ECG results, advice by their chart, and analyses that failed or still run.",
        "usageRequirements": "The client signs a JWT with a key that Auricle's administrator trusts.",
    }
    return {"services": [service]}


@blueprint.post(f"/{SERVICE_ID}")
def view_patient() -> dict[str, Any]:
    issuer, call = _caller(), _body()
    server = db().get_one(Server, issuer.server)
    if call.get("hook") != "patient-view":
        abort(400, "this service answers the hook patient-view")
    named = text(call, "context", "patientId") or ""
    if (
        patient := local_reference(named if "/" in named else f"Patient/{named}", server.url, "Patient")
    ) is None:
        abort(400, "context.patientId must be the id of a Patient")
    # It is never requested. But the same id on another server is another person.
    if (theirs := text(call, "fhirServer")) and not local_reference(
        f"{theirs.rstrip('/')}/{patient}", server.url
    ):
        abort(412, "fhirServer is not the server that this issuer is trusted for")

    if erased.since(db(), server.name, patient):  # so not even the card goes on record
        cards = erasure_cards(db(), server.name, patient)
    else:
        cards = feedback.to_show(db(), server.name, patient, cards_for(db(), server.name, patient))
    patient_lookups.chart_opened(db(), server.name, patient)
    user = printable(text(call, "context", "userId") or issuer.issuer)
    for number in dict.fromkeys(card.analysis_id for card in cards if card.analysis_id):
        where: dict[str, Any] = {"server": server.name, "patient": patient, "analysis_id": number}
        audit_trail.append(
            db(), "analysis.viewed", f"cds:{user}", **where, through="cds-hooks", issuer=issuer.issuer
        )
    can_launch = launches.can_launch(db(), server.name)
    db().commit()
    return {"cards": [card.document(_root(), can_launch) for card in cards]}


@blueprint.post(f"/{SERVICE_ID}/feedback")
def take_feedback() -> dict[str, Any]:
    """It signs and acknowledges nothing: it names no clinician, and only one in the console does that."""
    issuer, given = _caller(), items(_body(), "feedback")
    if not 1 <= len(given) <= _MAX_FEEDBACK:
        abort(400, f"feedback must list 1 to {_MAX_FEEDBACK} outcomes")
    try:
        for one in given:
            feedback.record(db(), issuer, one)
    except InputError as error:
        abort(400, str(error))
    db().commit()
    return {}


@blueprint.errorhandler(HTTPException)
def _refusal(error: HTTPException) -> Response:
    """A fault is an error status. An empty list of cards would read as "nothing to report"."""
    db().rollback()
    response = jsonify(error=error.description)
    response.status_code = error.code or 500
    if error.code == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


@blueprint.after_request
def _headers(response: Response) -> Response:
    # Clients may run in a browser. The JWT, and no cookie, is what gives access.
    response.headers["Access-Control-Allow-Origin"] = "*"
    response.headers["Access-Control-Allow-Headers"] = "Authorization, Content-Type"
    response.headers["Cache-Control"] = "no-store"
    return response


def _root() -> str:
    return (settings.public_url() or request.url_root).rstrip("/")


def _caller() -> CdsIssuer:
    issuer = authenticate(db(), request.headers.get("Authorization", ""), _root() + request.path)
    db().commit()  # the token is now spent, and no lock is held while the body arrives
    return issuer


def _body() -> Resource:
    try:
        body = parse_json(request.get_data())
    except InputError as error:
        abort(400, str(error))
    return body if isinstance(body, dict) else abort(400, "the body must be a JSON object")
