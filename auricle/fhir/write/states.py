"""A report's state, by which a write tells whether the server is up to date: INPUT.RESULT[.SIGNATURE].

Each part is a digest. They cover codes and figures, and no sentence of Auricle's, so new wording amends no report.
"""

import hashlib
import json
from typing import Any

from auricle.core.model.analysis import Analysis
from auricle.fhir.elements import Resource
from auricle.fhir.report_source import Source

# The first release digested its sentences. Its RESULT lacks this letter, which is no hexadecimal digit.
_MARK = "r"
_WORDS = ("display", "text", "note", "method")


def state(source: Source | None, analysis: Analysis, machine_results: list[Resource]) -> str:
    """`machine_results` are the Observations of the result beneath any signature."""
    machine = analysis.original or analysis
    # An Observation's own `valueString` is a sentence of advice, whose code says what it is.
    values = [_without_words(result | {"valueString": None}) for result in machine_results]
    recording = [machine.source, machine.started_at, machine.duration_s, len(machine.warnings)]
    parts = [_input(source), _MARK + _digest([recording, _findings(machine), values])]
    if signature := analysis.signature:
        signed = [signature.version, signature.verdict, signature.clinician, signature.practitioner]
        words = [signature.conclusion, signature.note, signature.reason]
        parts.append(_digest([signed, words, _findings(analysis)]))
    return ".".join(parts)


def is_of(state: str, source: Source | None) -> bool:
    """Whether it is of a report on this input."""
    return state.startswith(_input(source))


def is_signed(state: str) -> bool:
    return state.count(".") == 2


def is_of_first_release(state: str) -> bool:
    return "." in state and f".{_MARK}" not in state


def _input(source: Source | None) -> str:
    return source.sha256[:16] if source else "file"


def _findings(analysis: Analysis) -> list[object]:
    episodes = analysis.detection.episodes if analysis.detection else ()
    return [
        analysis.category,
        analysis.urgency,
        [(float(span.start_s), float(span.end_s)) for span in episodes],
        [(e.kind, float(e.start_s), float(e.end_s), e.urgency, e.doubtful) for e in analysis.events],
    ]


def _without_words(value: Any) -> Any:
    if isinstance(value, list):
        return [_without_words(item) for item in value]
    if isinstance(value, dict):
        return {name: _without_words(item) for name, item in value.items() if name not in _WORDS}
    return value


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:16]
