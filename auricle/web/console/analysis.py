"""The page on which a recording is read and signed, its signal, and its reports."""

from dataclasses import replace

from flask import abort, make_response, request
from werkzeug.wrappers import Response

from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Recording
from auricle.errors import InputError
from auricle.reports.content import clinical_report, wording
from auricle.reports.content.clock import Clock
from auricle.reports.content.document import Document
from auricle.reports.content.patient_summary import patient_summary
from auricle.service.analyses import alerts, reviews, stored_analyses, waveforms, worklist
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.ehr import charts, write_notices
from auricle.service.patients import symptoms
from auricle.service.reviews import results
from auricle.web.console import signing
from auricle.web.console.access import area, me, opened, scope
from auricle.web.console.pages import done, download_document, given, page, refusal
from auricle.web.console.reading import desks, stretches
from auricle.web.console.reading.overview import overview
from auricle.web.console.viewer import seconds, viewer
from auricle.web.database import db

routes = area("analysis", "clinician", prefix="/analyses/<serial:analysis_id>")


@routes.route("", methods=["GET", "POST"])
def show(analysis_id: int) -> Response:
    row = opened(analysis_id)
    if request.method == "POST" and (response := signing.submit(row)):
        return response
    _record_view(row, "page")
    is_stale = row.state == "current" and not (
        row.server and row.patient and charts.refresh(row.server, row.patient)
    )
    return _page(row, unread_chart=charts.stored(db(), row.server, row.patient) if is_stale else None)


@routes.get("/refreshed")
def refreshed(analysis_id: int) -> Response:
    """The page again, from which its script takes what follows from an edit."""
    return _page(_in_sitting(analysis_id), 200)  # even when its ECG can no longer be read


@routes.get("/signal")
def signal(analysis_id: int) -> Response:
    """A stretch of the leads and the beats around it, for the page's script."""
    row = _in_sitting(analysis_id)
    try:
        wanted = stretches.Wanted.parse(request.args)
        analysis = desks.at_least(db(), row, wanted.revision)
        recording = waveforms.load_recording(db(), row, analysis) if wanted.leads else None
        content = stretches.stretch(analysis, recording, wanted)
    except InputError as error:
        return make_response({"error": wording.sentence(str(error))}, 400)
    return Response(content, mimetype="application/octet-stream")


@routes.post("/acknowledge")
def acknowledge(analysis_id: int) -> Response:
    alerts.acknowledge(db(), opened(analysis_id), me())
    return done("You acknowledged the critical result.", ".show", analysis_id=analysis_id)


@routes.get("/moment")
def moment(analysis_id: int) -> Response:
    """One moment as a picture, for a browser that runs no script."""
    row = _in_sitting(analysis_id)
    analysis = results.desk(db(), row).analysis
    shown = viewer(analysis, _recording(row, analysis), _asked_s())
    return page("viewer", row=row, viewer=shown or abort(404, "There is no more detail to show."))


@routes.get("/report.<any(html, pdf):form>")
def report(analysis_id: int, form: str) -> Response:
    row = opened(analysis_id)
    analysis = results.standing(db(), row, _viewed(row, form))
    header = reviews.header_of(row)
    document = clinical_report.clinical_report(
        analysis, waveforms.load_recording(db(), row, analysis), header
    )
    return download_document(_flagged(document, row), f"report-{row.id}", form)


@routes.get("/summary.<any(html, pdf):form>")
def summary(analysis_id: int, form: str) -> Response:
    row = opened(analysis_id)
    if row.state != "current":
        abort(410, "This result no longer stands, so there is no summary to give the patient.")
    header = reviews.header_of(row)
    # It is handed out today, and must not ask for what has been prescribed since.
    signed = results.as_signed(db(), row, _viewed(row, "summary"))
    analysis = charts.advised(db(), row, signed, for_patient=True)
    return download_document(patient_summary(analysis, header), f"summary-{row.id}", form)


def _page(row: StoredAnalysis, status: int = 400, **context: object) -> Response:
    desk, review = desks.load(db(), row), reviews.review_of(db(), row)
    analysis = charts.advised(db(), row, desk.analysis) if row.state == "current" else desk.analysis
    clock = Clock.of(row.started or analysis.started_at)
    document = clinical_report.clinical_report(analysis, None, reviews.header_of(row), with_summary=False)
    return page(
        "analysis",
        status,
        row=row,
        analysis=analysis,
        document=_flagged(document, row),
        clock=clock,
        reading=overview(desk, _recording(row, analysis), clock, _asked_s()),
        reported=symptoms.symptoms_of(db(), row),
        is_alert=alerts.is_open(row),
        review=review,
        signing=signing.panel(row, desk),
        notice=write_notices.about(db(), row.server, row.reference),
        successor=worklist.successor(db(), row, scope()),
        following=worklist.next_waiting(db(), row, scope()),
        **context,
    )


def _record_view(row: StoredAnalysis, form: str) -> None:
    """Nothing is shown unless the view is on the audit trail."""
    reviews.record(db(), row, "analysis.viewed", me(), form=form)
    db().commit()


def _viewed(row: StoredAnalysis, form: str) -> Analysis:
    _record_view(row, form)
    return stored_analyses.load_analysis(db(), row)


def _in_sitting(analysis_id: int) -> StoredAnalysis:
    """Moving through an ECG is one view on the trail, and not hundreds."""
    row = opened(analysis_id)
    if not reviews.viewed_lately(db(), row, me()):
        _record_view(row, "page")
    return row


def _asked_s() -> float | None:
    with refusal():
        return seconds(given("at"))
    return None


def _recording(row: StoredAnalysis, analysis: Analysis) -> Recording | None:
    with refusal():  # the result stays readable when its recording no longer is
        return waveforms.load_recording(db(), row, analysis)
    return None


def _flagged(document: Document, row: StoredAnalysis) -> Document:
    if row.state == "current":
        return document
    fate = "replaced by a later analysis" if row.state == "superseded" else "withdrawn"
    warning = f"This result was {fate}, and no longer stands."
    reason = f" {wording.sentence(row.state_reason)}" if row.state_reason else ""
    return replace(document, warnings=(warning + reason, *document.warnings))
