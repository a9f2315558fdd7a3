"""Editing a result, in JSON, and the panel on which it is signed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from flask import abort, jsonify, request
from pydantic import BaseModel, ConfigDict, ValidationError
from sqlalchemy import select
from werkzeug.wrappers import Response

from auricle.core.model.analysis import Analysis
from auricle.core.model.events import highest
from auricle.core.review.edits import AF, Edit
from auricle.errors import InputError
from auricle.reports.content import clinical_report, wording
from auricle.service.analyses import reviews, waveforms
from auricle.service.db.tables.analyses import StoredAnalysis
from auricle.service.db.tables.jobs import Job
from auricle.service.db.tables.reviews import Review
from auricle.service.reviews import editing, results, signatures
from auricle.web.console.access import area, me, opened
from auricle.web.console.pages import done, download_document, given, refusal
from auricle.web.database import db

routes = area("signing", "clinician", prefix="/analyses/<serial:analysis_id>")


class _Change(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    revision: int


class _Edits(_Change):
    edits: list[Edit]


_Body = TypeVar("_Body", bound=_Change)


@dataclass(frozen=True, kw_only=True)
class Panel:
    """What the templates in console/signing show."""

    row: StoredAnalysis
    desk: results.Desk
    review: Review | None  # the version that stands
    job: Job | None  # the last that was to write it
    before: StoredAnalysis | None  # a signed result that this one replaced
    signed_before: Analysis | None
    most_text: int = signatures.MAX_TEXT

    @property
    def answer(self) -> str:
        """On AF, as the form offers it. What the machine is unsure of is not signed by default."""
        desk = self.desk
        is_judged = desk.signature or any(m.kind == AF and m.state != "proposed" for m in desk.marks)
        is_unsure = desk.analysis.category == "af-possible" and not is_judged
        return "" if is_unsure or desk.analysis.status == "error" else desk.analysis.status

    @property
    def urgency(self) -> str:
        """As it was last stated, unless that would play down what the findings have become."""
        stated = self.desk.signature.urgency if self.desk.signature else None
        found = self.desk.analysis.urgency or "routine"
        return stated if stated and highest([stated, found]) == stated else ""


def panel(row: StoredAnalysis, desk: results.Desk) -> Panel:
    writing = select(Job).filter_by(
        kind="review", server=row.server, reference=row.reference, analysis_id=row.id
    )
    before = signatures.signed_before(db(), row)
    return Panel(
        row=row,
        desk=desk,
        review=reviews.review_of(db(), row),
        job=db().scalar(writing.order_by(Job.id.desc()).limit(1)) if row.verdict and row.reference else None,
        before=before,
        signed_before=results.as_signed(db(), before) if before else None,
    )


def submit(row: StoredAnalysis) -> Response | None:
    """Act on the panel's forms, which post to the page. None after a refusal, which the page is then to show."""
    with refusal():
        if "action" not in request.form:
            signatures.confirm_or_reject(db(), row, me(), given("verdict"), given("note"))
            return done(f"You {given('verdict')} the result.", "console.analysis.show", analysis_id=row.id)
        if not (given("revision").isdecimal() and len(given("revision")) < 10):
            raise InputError("the form is incomplete: open the page again")
        revision, action = int(given("revision")), given("action")
        if action == "sign":
            fields = {name: given(name) for name in ("answer", "urgency", "conclusion", "reason")}
            review = signatures.sign(db(), row, me(), revision, **fields)
            message = "You amended the report." if review.version > 1 else "You signed the report."
        elif action == "cancel":
            signatures.cancel(db(), row, me(), revision, given("note"))
            message = "You cancelled the report."
        elif action == "discard":
            editing.discard(db(), row, me(), revision)
            message = "You discarded the edits that were not signed."
        else:
            raise InputError("action: sign, cancel or discard")
        return done(message, "console.analysis.show", analysis_id=row.id)
    return None


@routes.post("/edits")
def edit(analysis_id: int) -> tuple[Response, int]:
    return _changed(
        analysis_id, _Edits, lambda row, body: editing.edit(db(), row, me(), body.revision, body.edits)
    )


@routes.post("/undo")
def undo(analysis_id: int) -> tuple[Response, int]:
    return _changed(analysis_id, _Change, lambda row, body: editing.undo(db(), row, me(), body.revision))


@routes.post("/redo")
def redo(analysis_id: int) -> tuple[Response, int]:
    return _changed(analysis_id, _Change, lambda row, body: editing.redo(db(), row, me(), body.revision))


@routes.get("/version-<serial:number>.<any(html, pdf):form>")
def version(analysis_id: int, number: int, form: str) -> Response:
    """The report as it was signed then."""
    row = opened(analysis_id)
    versions = results.versions(db(), row)
    if not 1 <= number <= len(versions):
        abort(404, "The report has no such version.")
    reviews.record(db(), row, "analysis.viewed", me(), form=form, version=number)
    db().commit()
    analysis = results.as_signed(db(), row, version=number)
    header = reviews.header_of(row)
    document = clinical_report.clinical_report(
        analysis, waveforms.load_recording(db(), row, analysis), header
    )
    if number < len(versions) or row.state != "current":
        warning = f"This is version {number} of the report, which no longer stands."
        document = replace(document, warnings=(warning, *document.warnings))
    return download_document(document, f"report-{row.id}-version-{number}", form)


def _changed(
    analysis_id: int, shape: type[_Body], change: Callable[[StoredAnalysis, _Body], results.Desk]
) -> tuple[Response, int]:
    row = opened(analysis_id)
    try:
        body = _parsed(shape)
        desk = change(row, body)
    except InputError as error:
        db().rollback()
        status = 409 if isinstance(error, editing.Conflict) else 400
        return jsonify(error=wording.sentence(str(error))), status
    db().commit()
    count = sum(edit.action == "add" for edit in getattr(body, "edits", ()))
    total = sum(mark.id.startswith("added-") for mark in desk.marks)
    added = [f"added-{number}" for number in range(total - count, total)]
    return jsonify(revision=desk.revision, ids=added), 200


def _parsed(shape: type[_Body]) -> _Body:
    try:
        return shape.model_validate_json(request.get_data())
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "the request"
        raise InputError(f"{place}: {first['msg'].removeprefix('Value error, ')}") from None
