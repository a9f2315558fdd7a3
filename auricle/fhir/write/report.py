"""An analysis as FHIR resources, with stable ids, each placed after those that it refers to."""

import base64
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

from auricle import __version__
from auricle.core.model.analysis import Analysis
from auricle.core.model.recording import Recording
from auricle.fhir import codes
from auricle.fhir.elements import Resource, moment, printable, pruned, reference_to
from auricle.fhir.report_source import Review, Source
from auricle.fhir.write.event_observations import event_concepts
from auricle.fhir.write.identifiers import marked, stable_id
from auricle.fhir.write.observation_parts import percentage
from auricle.fhir.write.result_observations import results
from auricle.reports.content import wording
from auricle.reports.content.header import AMENDED, Header, review_preface, signed
from auricle.reports.render.text import render_text

DEVICE_ID = stable_id("device", __version__)
_NAME = f"Auricle {__version__}"
_DEVICE = {"reference": f"Device/{DEVICE_ID}", "display": _NAME}
_TITLE = "ECG rhythm analysis"
# How the names begin of the elements that hold a result.
_SAYING = (
    "value", "component", "interpretation", "dataAbsentReason", "prediction",
    "note", "conclusion", "presentedForm", "text",
)  # fmt: skip
_UNKNOWN = {
    "extension": [
        {"url": "http://hl7.org/fhir/StructureDefinition/data-absent-reason", "valueCode": "unknown"}
    ]
}


@dataclass(frozen=True, kw_only=True)
class Draft:
    """One report. Without a `source` it is of a file, and names a patient only if a chart does."""

    analysis: Analysis
    recording: Recording | None
    source: Source | None
    issued: datetime
    review: Review | None = None
    amends: bool = False

    @cached_property
    def report_id(self) -> str:
        return stable_id(self.source.reference if self.source else self.state)

    @cached_property
    def state(self) -> str:
        """Digests of the input, the result and any review. The time of writing is not among them."""
        # Without the notices, so that adding one does not amend every report in the EHR.
        analysis = wording.as_digested(self.analysis)
        texts = map(wording.without_notices, [wording.conclusion(analysis), render_text(analysis)])
        said = [*texts, list(results(analysis))]
        parts = [self.source.sha256[:16] if self.source else "file", _digest(said)]
        if review := self.review:
            parts.append(_digest([review.confirmed, review.clinician, review.note]))
        return ".".join(parts)

    def resources(self, forms: bool = True) -> list[Resource]:
        """`forms=False` spares rendering the report, for one that is on the server already."""
        observations = [self._observation(result) for result in results(self.analysis)]
        written = [*observations, self._report(observations, forms), *self._risk()]
        if self._status == "cancelled":
            written = [r if r["id"] == self.report_id else emptied(r, "cancelled") for r in written]
        return pruned([_device(), *written, self._provenance(written)])  # type: ignore[no-any-return]

    def note(self) -> Resource:
        """For a server that takes no DiagnosticReport."""
        note = {
            "status": "current",
            "docStatus": "final" if self.review else "preliminary",
            "type": self._code,
            "subject": self._subject,
            "date": instant(self.issued),
            "author": [{"display": _NAME}],
            "authenticator": self._clinician,
            "content": [{"attachment": self._text_form}],
            "context": {"encounter": [self._encounter], "related": [self._recording]},
        }
        return pruned(self._resource("DocumentReference", self.report_id, note))  # type: ignore[no-any-return]

    @property
    def _status(self) -> str:
        """An amended result is preliminary again: FHIR's `amended` would claim that a person verified it."""
        return "preliminary" if self.review is None else "final" if self.review.confirmed else "cancelled"

    @property
    def _subject(self) -> Resource:
        patient = self.source.patient if self.source else self.analysis.chart and self.analysis.chart.patient
        return {"reference": patient} if patient else {"display": "Unidentified patient"}

    @property
    def _recording(self) -> Resource:
        return {"reference": self.source.reference} if self.source else {"display": self.analysis.source}

    @property
    def _encounter(self) -> Resource:
        return {"reference": self.source and self.source.encounter}

    @property
    def _clinician(self) -> Resource:
        return {"display": self.review and self.review.clinician}

    @property
    def _code(self) -> Resource:
        own = codes.coding(codes.OWN_CODES, "af-report", _TITLE)
        return {"coding": [codes.coding(codes.LOINC, "11524-6", "EKG study"), own], "text": _TITLE}

    @cached_property
    def _effective(self) -> str | None:
        """A time needs a zone. Where the source gives none, the date is all that can be said."""
        stated = self.source and self.source.effective
        started_at = moment(stated) if stated else self.analysis.started_at
        if started_at is None:
            return stated or None
        return started_at.isoformat() if started_at.tzinfo else started_at.date().isoformat()

    @property
    def _signature(self) -> str | None:
        review = self.review
        return signed(review.confirmed, review.clinician, _utc(review.at)) if review else None

    @property
    def _preface(self) -> list[str]:
        if (review := self.review) is None:
            return [AMENDED] * self.amends
        return review_preface(self._signature or "", review.note, review.confirmed)

    @property
    def _opening(self) -> list[str]:
        """A list of reports shows only the first words, so the urgency comes before even the preface."""
        pressing = self.analysis.urgency in ("critical", "urgent") and self._status != "cancelled"
        return [f"{wording.lead_line(self.analysis)}."] * bool(pressing and self._preface) + self._preface

    @property
    def _text_form(self) -> Resource:
        preface = "".join(f"{line}\n\n" for line in self._opening)
        return attachment(
            "text/plain; charset=utf-8",
            (preface + render_text(self.analysis, self._status == "final")).encode(),
        )

    def _resource(self, kind: str, own_id: str, elements: Resource) -> Resource:
        return marked({"resourceType": kind, "id": own_id, **elements}, own_id, self.report_id, self.state)

    def _observation(self, result: Resource) -> Resource:
        elements = {
            "status": self._status,
            "category": [codes.concept(f"{codes.HL7}/observation-category", "procedure", "Procedure")],
            "subject": self._subject,
            "encounter": self._encounter,
            "effectiveDateTime": self._effective,
            "issued": instant(self.issued),
            "performer": [self._clinician],
            "device": _DEVICE,
            "derivedFrom": [self._recording],
        }
        return self._resource(
            "Observation", stable_id(self.report_id, result["code"]["coding"][0]["code"]), elements | result
        )

    def _report(self, observations: list[Resource], forms: bool) -> Resource:
        analysis = self.analysis
        verdicts = [
            codes.concept(codes.OWN_CODES, analysis.category, wording.CATEGORY_LABELS[analysis.category])
        ]
        # Others' software acts on the diagnosis code, so a suggestion does not carry it.
        if (
            analysis.status == "af"
            and analysis.has_waveform
            and (analysis.category == "af-likely" or self.review)
        ):
            verdicts.insert(0, codes.concept(*codes.AF))
        events = event_concepts(analysis, is_confirmed=self.review is not None)
        verdicts = [*events, *verdicts] if wording.alert(analysis) else [*verdicts, *events]
        warnings = [f"Warning: {wording.sentence(warning)}" for warning in analysis.warnings]
        elements = {
            "status": self._status,
            "category": [
                codes.concept(f"{codes.HL7}/v2-0074", "EC"),
                codes.concept(codes.LOINC, "LP29708-2", "Cardiology"),
            ],
            "code": self._code,
            "subject": self._subject,
            "encounter": self._encounter,
            "effectiveDateTime": self._effective,
            "issued": instant(self.issued),
            "performer": [{"display": _NAME}],
            "resultsInterpreter": [self._clinician],
            "result": [{"reference": reference_to(observation)} for observation in observations],
            "conclusion": printable(
                " ".join([*self._opening, wording.conclusion(analysis, self._status == "final"), *warnings]),
                100_000,
            ),
            "conclusionCode": [] if self._status == "cancelled" else verdicts,
            "presentedForm": self._forms() if forms else [],
        }
        return self._resource("DiagnosticReport", self.report_id, elements)

    def _forms(self) -> list[Resource]:
        from auricle.reports.render.html import render_html
        from auricle.reports.render.pdf import render_pdf

        source, review = self.source, self.review
        header = Header(
            patient_name=source.patient_name if source else None,
            patient_id=source.patient if source else None,
            recorded_on=source.effective if source else None,
            signature=self._signature,
            note=review.note if review else None,
            rejected=self._status == "cancelled",
        )
        return [
            self._text_form,
            attachment(
                "text/html; charset=utf-8", render_html(self.analysis, self.recording, header).encode()
            ),
            attachment("application/pdf", render_pdf(self.analysis, self.recording, header)),
        ]

    def _risk(self) -> list[Resource]:
        detection = self.analysis.detection
        if detection is None or detection.probability is None:
            return []
        start = moment(self._effective)
        end = (
            (start + timedelta(seconds=self.analysis.duration_s or 0)).isoformat()
            if start
            else self._effective
        )
        prediction = {
            "outcome": codes.concept(*codes.AF),
            "probabilityDecimal": percentage(detection.probability),
            # With no `when`, this would be a risk for the rest of the patient's life.
            "whenPeriod": {"start": self._effective, "end": end} if end else _UNKNOWN,
            "rationale": wording.certainty(self.analysis),
        }
        basis = [
            f"DiagnosticReport/{self.report_id}",
            f"Observation/{stable_id(self.report_id, 'af-probability')}",
        ]
        elements = {
            "status": self._status,
            "method": {"text": wording.BAYES_METHOD},
            "code": codes.concept(codes.OWN_CODES, "af-in-recording", "AF during the recording"),
            "subject": self._subject,
            "encounter": self._encounter,
            "occurrenceDateTime": instant(self.issued),
            "performer": _DEVICE,
            "basis": [self._recording, *({"reference": reference} for reference in basis)],
            "prediction": [prediction],
            "note": [{"text": wording.DISCLAIMER}],
        }
        return [self._resource("RiskAssessment", stable_id(self.report_id, "risk"), elements)]

    def _provenance(self, written: list[Resource]) -> Resource:
        """One for each state, so that earlier ones stay as history."""
        roles, recording = f"{codes.HL7}/provenance-participant-type", self._recording
        if self.source:
            version = f"/_history/{self.source.version}" if self.source.version else ""
            recording = {
                "reference": self.source.reference + version,
                "display": f"SHA-256 {self.source.sha256}",
            }
        agents = [{"type": codes.concept(roles, "author"), "who": _DEVICE}]
        agents += [{"type": codes.concept(roles, "verifier"), "who": self._clinician}] * bool(self.review)
        used = [
            {"display": wording.plugin_version(step)}
            for step in self.analysis.steps
            if step.outcome == "result"
        ]
        elements = {
            "target": [{"reference": reference_to(resource)} for resource in written],
            "recorded": instant(self.issued),
            "activity": codes.concept(
                f"{codes.HL7}/v3-DataOperation", "UPDATE" if self.amends or self.review else "CREATE"
            ),
            "agent": agents,
            "entity": [{"role": "source", "what": what} for what in (recording, *used)],
        }
        return self._resource("Provenance", stable_id(self.report_id, "provenance", self.state), elements)


def is_signed(state: str, source: Source) -> bool:
    """Whether this is the `Draft.state` of a reviewed report on the same input."""
    return state.startswith(source.sha256[:16]) and state.count(".") == 2


def report_bundle(analysis: Analysis, recording: Recording | None = None) -> Resource:
    """The report of a file, as a collection that needs no server."""
    resources = Draft(
        analysis=analysis, recording=recording, source=None, issued=datetime.now(UTC)
    ).resources()
    urls = {reference_to(resource): f"urn:uuid:{resource['id']}" for resource in resources}
    entries = [{"fullUrl": urls[reference_to(r)], "resource": relinked(r, urls)} for r in resources]
    return {"resourceType": "Bundle", "type": "collection", "entry": entries}


def without_screens(analysis: Analysis) -> Analysis:
    reasons = [step.reason for step in analysis.steps if step.kind == "screen" and step.reason]
    return replace(
        analysis,
        screens={},
        steps=tuple(step for step in analysis.steps if step.kind != "screen"),
        warnings=tuple(warning for warning in analysis.warnings if not warning.endswith(tuple(reasons))),
    )


def relinked(value: Any, moved: Mapping[str, str | None]) -> Any:
    """With references to where their resources really are. None drops one."""
    if isinstance(value, list):
        return [relinked(item, moved) for item in value]
    if isinstance(value, dict):
        return {k: moved.get(v, v) if k == "reference" else relinked(v, moved) for k, v in value.items()}
    return value


def emptied(resource: Resource, status: str) -> Resource:
    """A result that no longer holds keeps no number for careless software to pick up."""
    return {name: value for name, value in resource.items() if not name.startswith(_SAYING)} | {
        "status": status
    }


def attachment(content_type: str, content: bytes) -> Resource:
    return {"contentType": content_type, "data": base64.b64encode(content).decode(), "title": _TITLE}


def instant(at: datetime) -> str:
    return _utc(at).isoformat(timespec="milliseconds")


def _utc(at: datetime) -> datetime:
    """SQLite gives stored times back without their zone."""
    return at.astimezone(UTC) if at.tzinfo else at.replace(tzinfo=UTC)


def _device() -> Resource:
    return {
        "resourceType": "Device",
        "id": DEVICE_ID,
        "identifier": [{"system": codes.OWN_ID, "value": DEVICE_ID}],
        "status": "active",
        "deviceName": [{"name": "Auricle", "type": "model-name"}],
        "type": {"text": "Clinical decision support software"},
        "version": [{"value": __version__}],
        "note": [{"text": wording.DISCLAIMER}],
    }


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]
