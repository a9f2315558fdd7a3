"""What a report says of a plugin: its version, why it gave nothing, and that a screen is experimental."""

from auricle.core.model.analysis import Analysis, Step
from auricle.core.model.results import Screening
from auricle.reports.content.wording.quantities import sentence

EXPERIMENTAL = "Experimental: not validated for clinical use."

_MEASURES = {"hrv": "heart rate variability", "forecaster": "the forecast of unseen AF"}


def screening(result: Screening) -> str:
    return " ".join(part for part in (sentence(result.summary), result.caveat, EXPERIMENTAL) if part)


def failure(step: Step | None) -> str | None:
    """A plugin that only declined gets no section of its own: `left_out` names it."""
    return (
        f"Failed: {step.reason.rstrip('.')}." if step and step.reason and step.outcome == "failed" else None
    )


def left_out(analysis: Analysis) -> str | None:
    """The measures that declined, each with its reason."""
    said = [
        f"{_MEASURES.get(step.kind) or step.title or step.plugin} ({step.reason.rstrip('.')})"
        for step in analysis.steps
        if step.reason
        and step.outcome == "declined"
        and (step.kind == "screen" or (step.kind in _MEASURES and analysis.detection))
    ]
    return f"Left out: {'; '.join(said)}." if said else None


def plugin_version(step: Step) -> str:
    """Such as "rhythm-net 0.1.0, model 3fa9c2d1e07b"."""
    return f"{step.plugin} {step.version}" + (
        f", model {step.model_sha256[:12]}" if step.model_sha256 else ""
    )
