"""What FHIR servers call: the endpoint of each Subscription, and the keys that check SMART assertions."""

from flask import Blueprint, Response, jsonify, request
from sqlalchemy.exc import OperationalError
from werkzeug.exceptions import HTTPException

from auricle.fhir.client.subscriptions import is_authentic
from auricle.service.db.database import DatabaseUnavailable
from auricle.service.db.encryption import unseal
from auricle.service.db.tables.servers import Server
from auricle.service.ehr import servers
from auricle.service.ehr.triggers import subscriptions
from auricle.web.database import db

blueprint = Blueprint("notifications", __name__)
_METHODS = ["POST", "PUT", "DELETE"]


@blueprint.route("/notify/<name>", methods=_METHODS)
@blueprint.route("/notify/<name>/", methods=_METHODS)
@blueprint.route("/notify/<name>/<path:path>", methods=_METHODS)
def notify(name: str, path: str = "") -> Response:
    body, server = request.get_data(), db().get(Server, name)
    # An unknown server gets the same answer as a wrong secret.
    if not (
        server
        and server.sealed_secret
        and is_authentic(dict(request.headers), body, unseal(server.sealed_secret))
    ):
        return _empty(401, {"WWW-Authenticate": "Bearer"})
    # Medplum tells of a deletion with an empty resource, and names it in a header.
    subscriptions.receive(db(), server, body, path or request.headers.get("X-Medplum-Deleted-Resource", ""))
    db().commit()
    return _empty(200)


@blueprint.get("/.well-known/jwks.json")
def jwks() -> Response:
    return jsonify(servers.public_keys(db()))


@blueprint.errorhandler(HTTPException)
def _refused(error: HTTPException) -> Response:
    return _empty(error.code or 500)


@blueprint.errorhandler(DatabaseUnavailable)
@blueprint.errorhandler(OperationalError)
def _try_later(_error: Exception) -> Response:
    return _empty(503, {"Retry-After": "5"})


def _empty(status: int, headers: dict[str, str] | None = None) -> Response:
    """HAPI takes any body that is not FHIR for a failed delivery."""
    return Response(status=status, headers=headers, mimetype="text/plain")
