"""An analysis as FHIR resources, with stable ids, each placed after those that it refers to."""

import base64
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
from auricle.fhir.report_source import Source
from auricle.fhir.write import states
from auricle.fhir.write.identifiers import marked, stable_id
from auricle.fhir.write.observations.events import event_concepts
from auricle.fhir.write.observations.parts import percentage
from auricle.fhir.write.observations.results import machine_answer_stands, results
from auricle.reports.content import wording
from auricle.reports.content.header import AMENDED, Header
from auricle.reports.render.text import render_text

DEVICE_ID = stable_id("device", __version__)
_NAME = f"Auricle {__version__}"
_DEVICE = {"reference": f"Device/{DEVICE_ID}", "display": _NAME}
_TITLE = "ECG rhythm analysis"
_NOT_SIGNED = "That result was signed, and this one is not yet."
# What a signature does not make the clinician's own statement.
_MACHINES_OWN = ("af-probability", "af-prior", "detector-findings")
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
    header: Header | None = None  # where more is known of the patient than `source` says
    replaces: str | None = None  # the state of the other report that the server holds
    known_as: str | None = None  # the state under which an earlier release wrote this very report

    @cached_property
    def report_id(self) -> str:
        return stable_id(self.source.reference if self.source else self.state)

    @cached_property
    def state(self) -> str:
        return self.known_as or states.state(self.source, self.analysis, self._machine_results)

    def resources(self, forms: bool = True) -> list[Resource]:
        """`forms=False` spares rendering the report, for one that is on the server already."""
        observations = [self._observation(result) for result in self._results]
        written = [*observations, self._report(observations, forms), *self._risk()]
        if self._status == "cancelled":
            written = [r if r["id"] == self.report_id else emptied(r, "cancelled") for r in written]
        return pruned([_device(), *written, self._provenance(written)])  # type: ignore[no-any-return]

    def note(self) -> Resource:
        """For a server that takes no DiagnosticReport."""
        note = {
            "status": "current",
            "docStatus": self._note_status,
            "type": self._code,
            "subject": self._subject,
            "date": instant(self.issued),
            "author": [{"display": _NAME}],
            "authenticator": self._clinician,
            "content": [{"attachment": self._text_form}],
            "context": {"encounter": [self._encounter], "related": [self._recording]},
        }
        return pruned(self._resource("DocumentReference", self.report_id, note))  # type: ignore[no-any-return]

    @cached_property
    def _results(self) -> list[Resource]:
        return list(results(self.analysis))

    @property
    def _machine_results(self) -> list[Resource]:
        return list(results(self.analysis.original)) if self.analysis.original else self._results

    @property
    def _status(self) -> str:
        """FHIR keeps `amended` and `corrected` for what a person changes after a report was final."""
        if (signature := self.analysis.signature) is None:
            return "preliminary"
        if not signature.is_final:
            return "cancelled"
        if signature.earlier is None:
            return "final"
        return "corrected" if signature.changes_findings else "amended"

    @property
    def _note_status(self) -> str:
        signature = self.analysis.signature
        return "preliminary" if signature is None else "amended" if signature.earlier else "final"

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
        signature = self.analysis.signature
        return {"reference": signature.practitioner, "display": signature.clinician} if signature else {}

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
    def _opening(self) -> list[str]:
        """A list of reports shows only the first words, so an urgency comes before the news of an amendment."""
        if self.replaces is None or self.analysis.signature:
            return []
        lead = [f"{wording.lead_line(self.analysis)}."] * (self.analysis.urgency in ("critical", "urgent"))
        return [*lead, f"{AMENDED} {_NOT_SIGNED}" if states.is_signed(self.replaces) else AMENDED]

    @property
    def _text_form(self) -> Resource:
        text = "\n\n".join([*self._opening, render_text(self.analysis)])
        return attachment("text/plain; charset=utf-8", text.encode())

    def _resource(self, kind: str, own_id: str, elements: Resource) -> Resource:
        return marked({"resourceType": kind, "id": own_id, **elements}, own_id, self.report_id, self.state)

    def _observation(self, result: Resource) -> Resource:
        code = result["code"]["coding"][0]["code"]
        elements = {
            "status": self._status,
            "category": [codes.concept(f"{codes.HL7}/observation-category", "procedure", "Procedure")],
            "subject": self._subject,
            "encounter": self._encounter,
            "effectiveDateTime": self._effective,
            "issued": instant(self.issued),
            "performer": [] if code in _MACHINES_OWN else [self._clinician],
            "device": _DEVICE,
            "derivedFrom": [self._recording],
        }
        return self._resource("Observation", stable_id(self.report_id, code), elements | result)

    def _report(self, observations: list[Resource], forms: bool) -> Resource:
        analysis = self.analysis
        verdicts = [
            codes.concept(codes.OWN_CODES, analysis.category, wording.CATEGORY_LABELS[analysis.category])
            | ({"text": wording.af_headline(analysis)} if analysis.is_final else {})
        ]
        # Others' software acts on the diagnosis code, so a suggestion does not carry it.
        if analysis.category == "af-likely" and analysis.has_waveform:
            verdicts.insert(0, codes.concept(*codes.AF))
        events = event_concepts(analysis)
        verdicts = [*events, *verdicts] if wording.alert(analysis) else [*verdicts, *events]
        warnings = [f"Warning: {wording.sentence(warning)}" for warning in wording.warnings(analysis)]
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
                " ".join([*self._opening, wording.conclusion(analysis), *warnings]),
                100_000,
            ),
            "conclusionCode": [] if self._status == "cancelled" else verdicts,
            "presentedForm": self._forms() if forms else [],
        }
        return self._resource("DiagnosticReport", self.report_id, elements)

    def _forms(self) -> list[Resource]:
        from auricle.reports.content.clinical_report import clinical_report
        from auricle.reports.render.html import to_html
        from auricle.reports.render.pdf import to_pdf

        source = self.source
        header = self.header or Header(
            patient_name=source.patient_name if source else None,
            patient_id=source.patient if source else None,
            recorded_on=source.effective if source else None,
        )
        document = clinical_report(self.analysis, self.recording, header)
        return [
            self._text_form,
            attachment("text/html; charset=utf-8", to_html(document).encode()),
            attachment("application/pdf", to_pdf(document)),
        ]

    def _risk(self) -> list[Resource]:
        detection = self.analysis.detection
        if detection is None or detection.probability is None or not machine_answer_stands(self.analysis):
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
            "note": [{"text": wording.disclaimer(self.analysis)}],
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
        if signature := self.analysis.signature:
            is_author = signature.conclusion or signature.verdict == "corrected"
            taken = ("verifier", "author") if is_author else ("verifier",)
            agents += [{"type": codes.concept(roles, role), "who": self._clinician} for role in taken]
        used = [
            {"display": wording.plugin_version(step)}
            for step in self.analysis.steps
            if step.outcome == "result"
        ]
        elements = {
            "target": [{"reference": reference_to(resource)} for resource in written],
            "recorded": instant(self.issued),
            "activity": codes.concept(
                f"{codes.HL7}/v3-DataOperation",
                "CREATE" if self.replaces is None and not signature else "UPDATE",
            ),
            "occurredDateTime": signature and instant(signature.at),
            "reason": [{"text": signature and signature.reason}],
            "agent": agents,
            "entity": [{"role": "source", "what": what} for what in (recording, *used)],
        }
        return self._resource("Provenance", stable_id(self.report_id, "provenance", self.state), elements)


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
