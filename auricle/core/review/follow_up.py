"""Which of the machine's later results outlive a reader's edits. They are not worked out again."""

from dataclasses import replace

from auricle.core.model.analysis import Analysis
from auricle.core.model.spans import Span, subtract, total_s
from auricle.core.pipeline.annotation import explained

# A little AF among sinus beats multiplies their variability, but moving an end by a few beats does not matter.
_TOLERATED_SHARE = 0.01
_OUTDATED = "a reader changed the rhythm of what it had measured"
_NOT_RUN = "the automated result had been AF"
_SINUS_KINDS = ("regression", "forecaster", "screen")


def still_valid(analysis: Analysis, machine: Analysis) -> Analysis:
    """Leave out the HRV, regression, forecast and screens that were measured on another rhythm than the reader saw."""
    if machine.beats is None or machine.detection is None:
        return analysis
    sinus = subtract(machine.beats.analysable, _not_sinus(machine))
    sinus_holds = analysis.detection is not None and _holds(sinus, subtract(sinus, _not_sinus(analysis)))
    af_holds = analysis.detection is not None and _holds(
        machine.detection.episodes, analysis.detection.episodes
    )
    dropped = set() if sinus_holds else set(_SINUS_KINDS)
    if analysis.status == "af":
        dropped.add("forecaster")
    if hrv := analysis.hrv:
        hrv = replace(hrv, sinus=hrv.sinus if sinus_holds else None, af=hrv.af if af_holds else None)
        dropped |= set() if hrv.sinus or hrv.af else {"hrv"}
    return replace(
        analysis,
        hrv=None if "hrv" in dropped else hrv,
        regression=None if "regression" in dropped else analysis.regression,
        forecast=None if "forecaster" in dropped else analysis.forecast,
        screens={} if "screen" in dropped else analysis.screens,
        steps=tuple(
            replace(step, outcome="declined", reason=_OUTDATED)
            if step.kind in dropped and step.outcome == "result"
            else replace(step, reason=_NOT_RUN)
            if step.kind == "forecaster" and machine.status == "af" != analysis.status
            else step
            for step in analysis.steps
        ),
    )


def _not_sinus(analysis: Analysis) -> list[Span]:
    return [
        *(analysis.detection.episodes if analysis.detection else ()),
        *explained(analysis.events, "flutter", "av-block", "paced"),
        *(analysis.beats.unanalysable if analysis.beats else ()),
    ]


def _holds(measured: tuple[Span, ...], kept: tuple[Span, ...]) -> bool:
    return total_s(subtract(measured, kept)) <= _TOLERATED_SHARE * total_s(measured)
