"""How numbers, times and counts are written in a report."""

from auricle.core.model.analysis import Analysis
from auricle.core.model.results import Finding
from auricle.reports.content.clock import Clock


def chance(probability: float) -> str:
    """Never 0% or 100%, and no more digits than a measurement on some hundred patients can carry."""
    if probability < 0.001:
        return "<0.1%"
    if probability > 0.99:
        return ">99%"
    return f"{probability:.1%}" if probability < 0.0995 else f"{probability:.0%}"


def prior_chance(probability: float) -> str:
    """As the table or the user gave it."""
    return f"{100 * probability:.2g}%" if 0.00001 <= probability < 0.99 else chance(probability)


def percent(fraction: float) -> str:
    """An observed share, such as the burden, which can be 0% or 100% but is never rounded to either."""
    if 0 < fraction < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < fraction < 1 - 1e-9 else f"{100 * fraction:.1f}".removesuffix(".0") + "%"


def number(value: float) -> str:
    """Three significant digits, without an exponent at everyday sizes."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def duration(seconds: float) -> str:
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes < 60:
        parts = [(minutes, "min"), (rest_s, "s")]
    else:
        parts = list(zip(divmod(round(seconds / 60), 60), ("h", "min"), strict=True))
    return " ".join(f"{amount} {unit}" for amount, unit in parts if amount)


def time_in(analysis: Analysis, time_s: float) -> str:
    """A moment of the recording, by its clock."""
    return Clock.of(analysis.started_at).at(time_s)


def notes(analysis: Analysis) -> list[str]:
    """How the input was read. A note quotes the start as the source gave it, which may be on another clock."""
    if (started_at := analysis.started_at) is None or (began := Clock.of(started_at).began) is None:
        return list(analysis.notes)
    return [note.replace(started_at.isoformat(" ", "seconds"), began) for note in analysis.notes]


def confidence(score: float) -> str:
    """A detector's score. It is no percentage, so that nobody takes it for the probability."""
    return ">0.99" if score > 0.99 else f"{score:.2f}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def sentence(text: str) -> str:
    """A reason, as a sentence of its own."""
    return text[:1].upper() + text[1:].rstrip(".") + "."


def finding_value(finding: Finding) -> str:
    if isinstance(finding.value, bool):
        return "yes" if finding.value else "no"
    if isinstance(finding.value, str):
        return finding.value
    if finding.unit == "s" and finding.value >= 60 and not finding.interval:
        return duration(finding.value)
    unit = {None: "", "1": "", "%": "%"}.get(finding.unit, f" {finding.unit}")
    ends = finding.interval
    return (
        number(finding.value)
        + unit
        + (f" ({finding.coverage:.0%} interval {number(ends[0])} to {number(ends[1])})" if ends else "")
    )


def mid_sentence(text: str) -> str:
    """Lower the first letter, unless it begins an abbreviation such as "AV"."""
    return text if text[1:2].isupper() else text[:1].lower() + text[1:]


def rate(rate_bpm: float) -> str:
    return f"{rate_bpm:.0f} a minute"
