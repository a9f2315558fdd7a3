"""What a report says of a plugin: its version, why it gave nothing, and that a screen is experimental."""

from auricle.core.model.analysis import Analysis, Step
from auricle.core.model.results import Screening
from auricle.reports.content.wording.quantities import sentence

EXPERIMENTAL = "Experimental: not validated for clinical use."


def keeps_its_words(analysis: Analysis) -> bool:
    """Whether it stands as it was stored before there were annotators. Other text would amend it in the EHR."""
    return not analysis.annotator_steps and analysis.original is None


def screening(result: Screening) -> str:
    return " ".join(part for part in (sentence(result.summary), result.caveat, EXPERIMENTAL) if part)


def absence(step: Step | None) -> str | None:
    """Why a plugin gave no result. None when it gave one, or was not asked."""
    if step is None or step.reason is None:
        return None
    return f"{'Failed' if step.outcome == 'failed' else 'Not given'}: {step.reason.rstrip('.')}."


def plugin_version(step: Step) -> str:
    """Such as "rhythm-net 0.1.0, model 3fa9c2d1e07b"."""
    return f"{step.plugin} {step.version}" + (
        f", model {step.model_sha256[:12]}" if step.model_sha256 else ""
    )
