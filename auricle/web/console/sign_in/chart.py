"""Where a launch from a patient's chart arrives."""

from flask import abort, redirect, request, url_for
from sqlalchemy import select
from werkzeug.wrappers import Response

from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.retention import erased
from auricle.web.console import access
from auricle.web.console.pages import page
from auricle.web.database import db

routes = access.area("chart", "clinician")


@routes.get("/chart")
def results() -> Response:
    """The result that a CDS card named, if it is this patient's, or else their history."""
    if not (scope := access.scope()).patient:
        abort(404, "Auricle was not opened from a patient's chart.")
    theirs = select(StoredAnalysis.id).where(scope.analyses())
    # The history is reached through a result, and a restricted one would ask for a reason.
    ids = db().scalars(theirs.order_by(StoredAnalysis.restricted, StoredAnalysis.id.desc())).all()
    if (wanted := request.args.get("result", type=int)) in ids:
        return redirect(url_for("console.analysis.show", analysis_id=wanted))
    if ids:
        return redirect(url_for("console.clinic.patient", analysis_id=ids[0]))
    return page(
        "no_results",
        scope=scope,
        states=set(db().scalars(select(Job.state).where(scope.jobs()))),
        is_erased=erased.since(db(), access.login().server, scope.patient),
    )
