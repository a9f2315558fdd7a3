"""The sentences on the forecast, on what longer monitoring would yield, and on the HRV expected during AF."""

from auricle.core.model.analysis import Analysis, ForecastResult
from auricle.reports.content.wording.af import probability
from auricle.reports.content.wording.chart import score_line
from auricle.reports.content.wording.plugins import failure
from auricle.reports.content.wording.quantities import chance, finding_value, number, prior_chance

# Of the AF that four weeks of ECG found, two weeks found 15 in 20 (SCREEN-AF; Gladstone et al., JAMA Cardiol 2021).
_FOUND_IN_TWO_WEEKS = 0.75
_MAIN_INDICES = ("MeanNN", "RMSSD", "SDNN")


def forecast_result(result: ForecastResult) -> str:
    """What the forecaster found."""
    parts = [
        f"Resemblance to the sinus rhythm of people with paroxysmal AF: {result.score:.2f} on a scale of 0 to 1."
    ]
    if result.posterior:
        parts.append(
            f"Probability of unseen paroxysmal AF: {probability(result.posterior)}, "
            f"from a prior of {prior_chance(result.prior.probability)}."
        )
    parts.append(result.caveat or "This is at most a reason to monitor longer, and not a diagnosis.")
    return " ".join(parts)


def forecast(analysis: Analysis) -> str | None:
    """The forecast and what follows from it, or that the forecaster failed."""
    if (result := analysis.forecast) is None:
        return failure(analysis.step("forecaster"))
    parts = [forecast_result(result)]
    if result.posterior:
        parts.append(_yield(analysis, result, result.posterior.probability))
    parts += [
        f"The risk of new AF within five years, from the chart, is {score_line(score)}."
        for score in analysis.scores
        if score.name == "charge-af" and score.value is not None
    ]
    return " ".join(parts)


def _yield(analysis: Analysis, result: ForecastResult, unseen: float) -> str:
    if result.raised_probability is None:
        return "The rhythm does not raise the probability, and so adds no reason to monitor longer."
    least = analysis.thresholds.monitor_probability
    return (
        "Two weeks of ECG would find up to three quarters of unseen AF: "
        f"a yield of {chance(_FOUND_IN_TWO_WEEKS * unseen)}. "
        f"That {'reaches' if unseen >= least else 'is under'} "
        f"the {chance(_FOUND_IN_TWO_WEEKS * least)} from which longer monitoring is advised."
    )


def expected_in_af(analysis: Analysis) -> list[str]:
    """A line for each main index, beside any value measured in AF. Empty unless there is a result or a fault."""
    if analysis.regression is None:
        return [failed] if (failed := failure(analysis.step("regression"))) else []
    findings = analysis.regression.findings
    measured = (analysis.hrv.af if analysis.hrv else None) or {}
    if not measured and analysis.urgency in ("critical", "urgent"):
        return []  # AF that was not seen would only distract from what was
    lines = []
    for finding in [each for each in findings if each.name in _MAIN_INDICES] or findings:
        line = f"{finding.label}: {finding_value(finding)}."
        if (value := measured.get(finding.name)) is not None and finding.interval:
            low, high = finding.interval
            place = "below" if value < low else "above" if value > high else "within"
            line += f" Measured in AF: {number(value)}, {place} that range."
        lines.append(line)
    return lines
