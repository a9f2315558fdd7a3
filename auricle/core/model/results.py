"""What plugins return. Each value checks itself, so nonsense fails where it is made."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from auricle.core.model.beats import BEAT_TYPES
from auricle.core.model.events import Event
from auricle.core.model.spans import Span, merge


def _finite(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    number = float(value)
    if not (math.isfinite(number) and low <= number <= high):
        limits = "" if math.isinf(low) else f" from {low:g} to {high:g}"
        raise ValueError(f"{name} must be a finite number{limits}, not {value}")
    return number


def _text(name: str, value: Any) -> None:
    if not isinstance(value, str) or not value.strip():
        raise ValueError(f"{name} must be some text, not {value!r}")


def _optional_text(result: Any, name: str) -> None:
    object.__setattr__(result, name, getattr(result, name) or None)
    if getattr(result, name) is not None:
        _text(name, getattr(result, name))


@dataclass(frozen=True)
class Declined:
    """The plugin cannot answer for this recording.

    Attributes:
        reason: Why not. It is shown to the clinician.
    """

    reason: str

    def __post_init__(self) -> None:
        _text("reason", self.reason)


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One named value, which every report format shows.

    Attributes:
        name: A stable key of letters, digits, "_" and "-".
        label: Words for people.
        value: A number, a truth value or text.
        unit: In UCUM, such as "ms" or "%".
        interval: Its interval, in the same unit.
        coverage: The share of cases that the interval is meant to hold.
    """

    name: str
    label: str
    value: bool | float | str
    unit: str | None = None
    interval: tuple[float, float] | None = None
    coverage: float = 0.95

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[A-Za-z0-9_-]+", self.name):
            raise ValueError(f"a finding's name takes letters, digits, '_' and '-', not {self.name!r}")
        _text("label", self.label)
        _optional_text(self, "unit")
        if isinstance(self.value, np.bool_):
            object.__setattr__(self, "value", bool(self.value))
        elif not isinstance(self.value, bool | str):
            object.__setattr__(self, "value", _finite(self.name, self.value))
        object.__setattr__(self, "coverage", _finite("coverage", self.coverage, 0.5, 1))
        if self.interval is not None:
            low, high = (_finite(f"the interval of {self.name}", end) for end in self.interval)
            object.__setattr__(self, "interval", (low, high))


def _keep_findings(result: Any) -> None:
    findings = tuple(result.findings)
    if not all(isinstance(finding, Finding) for finding in findings):
        raise ValueError("findings must all be Finding values")
    if len({finding.name for finding in findings}) < len(findings):
        raise ValueError("each finding needs a name of its own")
    object.__setattr__(result, "findings", findings)


@dataclass(frozen=True, kw_only=True, eq=False)
class Detection:
    """What an AF detector found.

    Attributes:
        episodes: Every stretch of AF, however short: the pipeline applies the least episode length.
        unanalysable: What the detector could not judge.
        beat_scores: From 0 to 1 for each beat, for ROC curves.
        evidence: Rises with the case for AF. Left out, the AF time stands in.
        windows: How many windows were positive, and how many there were, for `independent-windows`.
        findings: Other values for the report.
        part_evidence: For a length in seconds, the evidence of each part when the analysable time is cut evenly
            into parts of about that length. A long recording then draws on the ratios measured on short ones.
    """

    episodes: tuple[Span, ...] = ()
    unanalysable: tuple[Span, ...] = ()
    beat_scores: NDArray[np.float64] | None = None
    evidence: float | None = None
    windows: tuple[int, int] | None = None
    findings: tuple[Finding, ...] = ()
    part_evidence: Mapping[float, NDArray[np.float64]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        parts = {float(length_s): np.asarray(each, float) for length_s, each in self.part_evidence.items()}
        for length_s, each in parts.items():
            if not (0 < length_s < math.inf and each.ndim == 1 and len(each) and np.isfinite(each).all()):
                raise ValueError(
                    "part_evidence must give one or more finite numbers for each positive length"
                )
        object.__setattr__(self, "part_evidence", parts)
        object.__setattr__(self, "episodes", merge(self.episodes))
        object.__setattr__(self, "unanalysable", merge(self.unanalysable))
        _keep_findings(self)
        if self.evidence is not None:
            object.__setattr__(self, "evidence", _finite("evidence", self.evidence))
        if self.beat_scores is not None and not np.all((self.beat_scores >= 0) & (self.beat_scores <= 1)):
            raise ValueError("beat_scores must lie from 0 to 1")
        if self.windows is not None:
            positive, total = map(int, self.windows)
            if not 0 <= positive <= total:
                raise ValueError(f"windows must be (positive, all), not {self.windows}")
            object.__setattr__(self, "windows", (positive, total))


@dataclass(frozen=True, kw_only=True)
class Annotation:
    """What one annotator found. An empty one says that it looked, and saw nothing.

    Attributes:
        events: Stretches of named rhythms, which add to those of the other annotators.
        beat_types: One letter of "NSVFQ" for each beat, which replace any earlier types.
        findings: Other values for the report.
    """

    events: tuple[Event, ...] = ()
    beat_types: str | None = None
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "events", tuple(self.events))
        if not all(isinstance(event, Event) for event in self.events):
            raise ValueError("events must all be Event values")
        if self.beat_types is not None:
            object.__setattr__(self, "beat_types", "".join(self.beat_types))
            if unknown := set(self.beat_types) - set(BEAT_TYPES):
                raise ValueError(f"a beat's type is one of {', '.join(BEAT_TYPES)}, not {min(unknown)!r}")
        _keep_findings(self)


@dataclass(frozen=True, kw_only=True)
class Attention:
    """How much each interval of one window weighed in a forecast.

    Attributes:
        start_s: Where the window starts, in seconds.
        rr_ms: Its intervals in milliseconds.
        weights: From 0 to 1 for each.
    """

    start_s: float
    rr_ms: tuple[float, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "start_s", _finite("start_s", self.start_s))
        object.__setattr__(self, "rr_ms", tuple(_finite("an interval", value) for value in self.rr_ms))
        object.__setattr__(self, "weights", tuple(_finite("a weight", value, 0, 1) for value in self.weights))
        if len(self.rr_ms) != len(self.weights):
            raise ValueError("attention needs one weight for each interval")


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """How much sinus rhythm resembles that of people with paroxysmal AF.

    Attributes:
        score: From 0 to 1.
        attention: The intervals behind it.
        caveat: What the reader must know to weigh it.
        findings: Other values for the report.
    """

    score: float
    attention: Attention | None = None
    caveat: str | None = None
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "score", _finite("score", self.score, 0, 1))
        if not isinstance(self.attention, Attention | None):
            raise ValueError("attention must be an Attention, or None")
        _optional_text(self, "caveat")
        _keep_findings(self)


@dataclass(frozen=True, kw_only=True)
class Screening:
    """An experimental screen's result.

    Attributes:
        score: From 0 to 1.
        positive: None where one recording gives no class.
        summary: One sentence for the report.
        caveat: What the reader must know to weigh it.
        findings: Other values for the report.
    """

    score: float
    positive: bool | None
    summary: str
    caveat: str | None = None
    findings: tuple[Finding, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "score", _finite("score", self.score, 0, 1))
        if not isinstance(self.positive, bool | np.bool_ | None):
            raise ValueError(f"positive must be True, False or None, not {self.positive!r}")
        object.__setattr__(self, "positive", None if self.positive is None else bool(self.positive))
        _text("summary", self.summary)
        _optional_text(self, "caveat")
        _keep_findings(self)
