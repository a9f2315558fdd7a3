"""The analysis page, its review, and its reports."""

from dataclasses import replace

from flask import abort, request
from werkzeug.wrappers import Response

from auricle.core.model.analysis import Analysis
from auricle.reports.content import clinical_report, wording
from auricle.reports.content.document import Document
from auricle.reports.content.patient_summary import patient_summary
from auricle.service.analyses import alerts, reviews, stored_analyses, waveforms, worklist
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.ehr import charts, write_notices
from auricle.service.reviews import results
from auricle.web.console import signing
from auricle.web.console.access import area, me, scope
from auricle.web.console.pages import done, download_document, found, given, page, refusal
from auricle.web.console.viewer import Viewer, seconds, viewer
from auricle.web.database import db

routes = area("analysis", "clinician", prefix="/analyses/<serial:analysis_id>")


@routes.route("", methods=["GET", "POST"])
def show(analysis_id: int) -> Response:
    row = found(StoredAnalysis, analysis_id)
    if request.method == "POST" and (response := signing.submit(row)):
        return response
    desk, review = results.desk(db(), row, _viewed(row, "page")), reviews.review_of(db(), row)
    is_fresh = bool(row.server and row.patient and charts.refresh(row.server, row.patient))
    analysis = charts.advised(db(), row, desk.analysis) if row.state == "current" else desk.analysis
    return page(
        "analysis",
        row=row,
        analysis=analysis,
        document=_flagged(
            clinical_report.clinical_report(analysis, None, reviews.header_of(row, review)), row
        ),
        viewer=_viewer(row, analysis),
        is_alert=alerts.is_open(row),
        review=review,
        signing=signing.panel(row, desk),
        unread_chart=None
        if is_fresh or row.state != "current"
        else charts.stored(db(), row.server, row.patient),
        notice=write_notices.about(db(), row.server, row.reference),
        successor=worklist.successor(db(), row, scope()),
        following=worklist.next_waiting(db(), row, scope()),
        titles=clinical_report,
    )


@routes.post("/acknowledge")
def acknowledge(analysis_id: int) -> Response:
    alerts.acknowledge(db(), found(StoredAnalysis, analysis_id), me())
    return done("You acknowledged the critical result.", ".show", analysis_id=analysis_id)


@routes.get("/moment")
def moment(analysis_id: int) -> Response:
    """The viewer alone, which the page's script puts in place."""
    row = found(StoredAnalysis, analysis_id)
    lately = reviews.viewed_lately(db(), row, me())
    analysis = stored_analyses.load_analysis(db(), row) if lately else _viewed(row, "page")
    return page("viewer", viewer=_viewer(row, analysis) or abort(404, "There is no more detail to show."))


@routes.get("/report.<any(html, pdf):form>")
def report(analysis_id: int, form: str) -> Response:
    row = found(StoredAnalysis, analysis_id)
    analysis = results.standing(db(), row, _viewed(row, form))
    header = reviews.header_of(row, reviews.review_of(db(), row))
    document = clinical_report.clinical_report(
        analysis, waveforms.load_recording(db(), row, analysis), header
    )
    return download_document(_flagged(document, row), f"report-{row.id}", form)


@routes.get("/summary.<any(html, pdf):form>")
def summary(analysis_id: int, form: str) -> Response:
    row = found(StoredAnalysis, analysis_id)
    if row.state != "current":
        abort(410, "This result no longer stands, so there is no summary to give the patient.")
    header = reviews.header_of(row, reviews.review_of(db(), row))
    # It is handed out today, and must not ask for what has been prescribed since.
    analysis = charts.advised(db(), row, results.as_signed(db(), row, _viewed(row, "summary")))
    return download_document(patient_summary(analysis, header), f"summary-{row.id}", form)


def _viewed(row: StoredAnalysis, form: str) -> Analysis:
    """Nothing is shown unless the view is on the audit trail."""
    reviews.record(db(), row, "analysis.viewed", me(), form=form)
    db().commit()
    return stored_analyses.load_analysis(db(), row)


def _viewer(row: StoredAnalysis, analysis: Analysis) -> Viewer | None:
    at_s = None
    with refusal():
        at_s = seconds(given("at"))
    with refusal():  # the result stays readable when its recording no longer is
        return viewer(analysis, waveforms.load_recording(db(), row, analysis), at_s)
    return None


def _flagged(document: Document, row: StoredAnalysis) -> Document:
    if row.state == "current":
        return document
    fate = "replaced by a later analysis" if row.state == "superseded" else "withdrawn"
    warning = f"This result was {fate}, and no longer stands."
    reason = f" {wording.sentence(row.state_reason)}" if row.state_reason else ""
    return replace(document, warnings=(warning + reason, *document.warnings))
