"""What leads a report, and its conclusion. The rest of Auricle takes every clinical sentence from here."""

import textwrap
from dataclasses import replace

from auricle.core.model.analysis import Analysis
from auricle.reports.content.wording.af import (
    BAYES_METHOD,
    CATEGORY_LABELS,
    advice,
    bayes_step,
    certainty,
    headline,
    hidden_af,
    is_readers,
    natural_frequency,
    needs_monitoring,
    observed,
    prior,
    prior_source,
    probability,
    probability_label,
    under_pacing,
)
from auricle.reports.content.wording.chart import advice_paragraphs, chart_conclusion, chart_read, score_line
from auricle.reports.content.wording.events import (
    NOT_CHECKED,
    URGENCY_LABELS,
    check_failed,
    event_name,
    events_seen,
    has_flutter,
    kind_name,
    urgency_label,
    urgent_af,
    worst_events,
)
from auricle.reports.content.wording.forecast import expected_in_af, forecast, forecast_result
from auricle.reports.content.wording.plugins import (
    EXPERIMENTAL,
    failure,
    left_out,
    plugin_version,
    screening,
)
from auricle.reports.content.wording.quantities import (
    chance,
    confidence,
    count,
    duration,
    finding_value,
    mid_sentence,
    notes,
    number,
    percent,
    prior_chance,
    sentence,
    time_in,
)
from auricle.reports.content.wording.signing import (
    DISCLAIMER,
    cancellation,
    closed,
    disclaimer,
    is_cancelled,
    own_words,
    report_status,
    signature_line,
    warnings,
)

__all__ = [
    "BAYES_METHOD",
    "CATEGORY_LABELS",
    "DISCLAIMER",
    "EXPERIMENTAL",
    "NOT_CHECKED",
    "URGENCY_LABELS",
    "advice",
    "advice_paragraphs",
    "af_headline",
    "alert",
    "bayes_step",
    "cancellation",
    "certainty",
    "chance",
    "chart_conclusion",
    "chart_read",
    "conclusion",
    "confidence",
    "count",
    "disclaimer",
    "duration",
    "event_name",
    "events_seen",
    "expected_in_af",
    "failure",
    "finding_value",
    "forecast",
    "forecast_result",
    "headline",
    "hidden_af",
    "history",
    "is_cancelled",
    "is_readers",
    "kind_name",
    "later_steps",
    "lead_line",
    "leading_finding",
    "left_out",
    "mid_sentence",
    "natural_frequency",
    "needs_monitoring",
    "next_step",
    "notes",
    "number",
    "observed",
    "own_words",
    "percent",
    "plugin_version",
    "prior",
    "prior_chance",
    "prior_source",
    "probability",
    "probability_label",
    "report_status",
    "score_line",
    "screening",
    "sentence",
    "signature_line",
    "time_in",
    "under_pacing",
    "urgency_label",
    "warnings",
    "worst_events",
]  # fmt: skip

_CHECK_FAILED = "A check for dangerous rhythms failed"
_ACTIONS = {
    "critical": "Have a clinician review this recording now, and contact the patient at once if it is real.",
    "urgent": "Have a clinician review this recording today.",
}
_ACTIONS_ONCE_SIGNED = {
    "critical": "A clinician has confirmed this result: the patient needs care at once.",
    "urgent": "A clinician has confirmed this result: it needs a decision today.",
}
_MOST_FINDING = 90


def leading_finding(analysis: Analysis) -> str:
    """The most dangerous thing seen, in at most 90 characters."""
    if is_cancelled(analysis):
        return cancellation(analysis)[0]
    finding = " ".join((_before_af(analysis) or headline(analysis)).split())
    if len(finding) <= _MOST_FINDING:
        return finding
    return textwrap.wrap(finding, _MOST_FINDING - 1)[0] + "…"


def lead_line(analysis: Analysis) -> str:
    """The leading finding after any urgency, such as "Critical: pause of 7.2 s"."""
    if analysis.urgency not in _ACTIONS or is_cancelled(analysis):
        return leading_finding(analysis)
    finding = leading_finding(analysis)
    return (
        f"{urgency_label(analysis.urgency)}: {finding if _only_stated(analysis) else mid_sentence(finding)}"
    )


def alert(analysis: Analysis, with_times: bool = True) -> tuple[str, str] | None:
    """The headline and text that come before the answer on AF. None when that answer leads."""
    if is_cancelled(analysis):
        return cancellation(analysis)
    if (finding := _before_af(analysis)) is None:
        return None
    worst, fast_af = worst_events(analysis)[:1], urgent_af(analysis)
    parts = [
        _action(analysis),
        events_seen(analysis, finding in map(event_name, worst), with_times),
        f"{fast_af}{' (urgent)' * (analysis.urgency in _ACTIONS)}."
        if fast_af and fast_af != finding
        else None,
    ]
    return lead_line(analysis), _joined(*parts)


def next_step(analysis: Analysis) -> str:
    """What next? The most urgent step comes first."""
    return _joined(_action(analysis), later_steps(analysis))


def later_steps(analysis: Analysis) -> str:
    """What next, after what the alert asks for."""
    if is_cancelled(analysis):
        return ""
    pressing, is_final, steps = analysis.urgency in _ACTIONS, analysis.is_final, []
    if is_final and analysis.has_waveform and (analysis.status == "af" or has_flutter(analysis)):
        confirmed = "" if pressing else "A clinician has confirmed the rhythm on the ECG."
        return _joined(confirmed, "Assess the risk of stroke.")
    if check_failed(analysis) and not pressing and not is_final:
        steps.append("Have a clinician read this recording, since not all of its checks ran.")
    if has_flutter(analysis) and not is_final:
        steps.append("Confirm the flutter on the ECG: its stroke risk is assessed as that of AF.")
    # "Record again" must not stand beside a finding that cannot wait.
    if not (pressing and analysis.detection is None):
        steps.append(advice(analysis))
    return _joined(*steps)


def conclusion(analysis: Analysis) -> str:
    """One plain paragraph: the most dangerous thing seen comes first, and the probability qualifies AF.

    A signed one opens with the clinician's own words, after nothing but an urgency.
    """
    first, words = alert(analysis), own_words(analysis)
    opening = [closed(first[0]), first[1]] if first else []
    if words and _only_stated(analysis):
        opening[0] = f"{urgency_label(analysis.urgency)}: {closed(words)}"
    elif words and analysis.urgency in _ACTIONS:
        # The alert's own text goes on from its headline, so it cannot follow other words.
        opening[1:] = [closed(words), _ACTIONS_ONCE_SIGNED[analysis.urgency], events_seen(analysis)]
    elif words:
        opening.insert(0, closed(words))
    findings = [
        f"{af_headline(analysis)}.",
        observed(analysis),
        None if is_readers(analysis) else certainty(analysis),
        None if first else events_seen(analysis),
        later_steps(analysis),
        chart_conclusion(analysis),
    ]
    return _joined(
        *opening,
        *([] if is_cancelled(analysis) else findings),
        signature_line(analysis) if analysis.signature else None,
        history(analysis),
        disclaimer(analysis),
    )


def history(analysis: Analysis) -> str | None:
    """What the machine had said, once a reader has signed or changed it."""
    if not is_readers(analysis):
        return None
    # A confirmed finding stands above, and must not be repeated here as a possible one.
    if analysis.signature and analysis.signature.verdict == "confirmed" and not analysis.is_corrected:
        return certainty(analysis)
    machine = analysis.original or replace(analysis, signature=None)
    said = [leading_finding(machine) + f" ({machine.urgency})" * (machine.urgency in _ACTIONS)] * bool(
        _before_af(machine)
    )
    episodes = machine.detection.episodes if machine.detection else ()
    said.append(af_headline(machine) + (f", in {count(len(episodes), 'episode')}" if episodes else ""))
    result = "; ".join(mid_sentence(part) for part in said)
    return _joined(f"The automated result had been: {result}.", certainty(analysis))


def af_headline(analysis: Analysis) -> str:
    """The answer on AF. Beneath an alert, a bare "Inconclusive" would seem to speak of the alert."""
    if analysis.detection or not (_before_af(analysis) or analysis.is_final):
        return headline(analysis)
    is_fault = analysis.status == "error" and not analysis.is_final
    return "The check for AF failed" if is_fault else "AF could not be assessed"


def _action(analysis: Analysis) -> str | None:
    if is_cancelled(analysis):
        return None
    return (_ACTIONS_ONCE_SIGNED if analysis.is_final else _ACTIONS).get(analysis.urgency or "")


def _only_stated(analysis: Analysis) -> bool:
    """Whether a clinician gave the report an urgency that none of its marked findings has."""
    found = [event.urgency for event in analysis.events] + ["urgent"] * analysis.af_is_urgent
    return analysis.is_final and analysis.urgency in _ACTIONS and analysis.urgency not in found


def _before_af(analysis: Analysis) -> str | None:
    """What matters more than whether AF was seen."""
    if _only_stated(analysis):
        words = own_words(analysis)
        return words.splitlines()[0].rstrip(". ") if words else "the clinician's judgement of this recording"
    worst = next(iter(worst_events(analysis)), None)
    if worst and worst.urgency != "routine":
        return event_name(worst)
    if fast_af := urgent_af(analysis):
        return fast_af
    if check_failed(analysis) and not analysis.is_final:
        return _CHECK_FAILED
    if flutter := next((event for event in worst_events(analysis) if event.kind == "flutter"), None):
        return event_name(flutter)
    return event_name(worst) if worst and analysis.status != "af" else None


def _joined(*sentences: str | None) -> str:
    return " ".join(filter(None, sentences))
