"""The clinician's sentences on AF: whether it was seen, and how sure that is."""

from auricle.core.model.analysis import Analysis, Category
from auricle.core.model.probability import Posterior, Prior
from auricle.core.model.spans import intersect, merge, subtract, total_s
from auricle.reports.content.wording.quantities import (
    chance,
    count,
    duration,
    number,
    percent,
    prior_chance,
    sentence,
    time_in,
)

CATEGORY_LABELS: dict[Category, str] = {
    "af-likely": "AF likely",
    "af-possible": "AF possible",
    "error": "Analysis failed",
    "inconclusive": "Inconclusive",
    "monitor": "No AF seen; monitor longer",
    "no-af": "No AF seen",
}
BAYES_METHOD = "Bayes' rule: the prior odds times a measured likelihood ratio"

# AF can be diagnosed from ten seconds of ECG, so a loss of that length may hide it. So may many shorter ones.
_HIDING_S, _HIDING_SHARE = 10.0, 0.1


def headline(analysis: Analysis) -> str:
    """Was AF seen?"""
    if analysis.status == "af":
        if not analysis.has_waveform:
            return "Rhythm suggestive of atrial fibrillation"
        if analysis.is_final:
            return "Atrial fibrillation"
        return (
            "Atrial fibrillation detected"
            if analysis.category == "af-likely"
            else "Possible atrial fibrillation"
        )
    return {
        "no-af": "No atrial fibrillation seen",
        "inconclusive": "Inconclusive",
        "error": "Analysis failed",
    }[analysis.status]


def episode_name(analysis: Analysis) -> str:
    """What one episode is called: no more than the headline claims."""
    if not analysis.has_waveform:
        return "Suggestive of AF"
    return "Atrial fibrillation" if analysis.category == "af-likely" else "Possible AF"


def observed(analysis: Analysis) -> str:
    """What was seen and what could not be, or why nothing can be said."""
    return " ".join(filter(None, [_seen(analysis), hidden_af(analysis), under_pacing(analysis)]))


def _seen(analysis: Analysis) -> str:
    detection, beats = analysis.detection, analysis.beats
    if detection is None or beats is None:
        reason = analysis.reason or "no reason was given"
        for step in analysis.steps:
            reason = reason.removeprefix(f"{step.plugin}: ") if step.outcome == "declined" else reason
        return f"{sentence(reason)} This does not exclude atrial fibrillation."
    analysed = f"{duration(beats.analysable_s)} analysed"
    if episodes := detection.episodes:
        # An episode runs from its onset to its end, here as in every table. Only the burden leaves out lost signal.
        total, longest = duration(total_s(episodes)), duration(max(span.duration_s for span in episodes))
        said = f"{len(episodes):,} episodes, {total} in all (the longest {longest})"
        said = said if len(episodes) > 1 else f"1 episode of {total}"
        if (lost_s := total_s(intersect(episodes, beats.unanalysable))) >= 0.5:
            said += f", including {duration(lost_s)} of lost signal"
        return f"{said}: {percent(detection.burden)} of the {analysed}."
    # A clinician who signs "no AF" has judged the irregular runs too.
    if not analysis.is_final and (seen := subtract(detection.brief_runs, beats.unanalysable)):
        longest = duration(max(span.duration_s for span in seen))
        runs = count(len(detection.brief_runs), "irregular run")
        return f"No episode in the {analysed}; {runs} of up to {longest}, too short to count."
    return f"No episode in the {analysed}."


def hidden_af(analysis: Analysis) -> str | None:
    """Name the lost signal outside the episodes, when there is enough of it to hide AF."""
    detection, beats = analysis.detection, analysis.beats
    if detection is None or beats is None or not (lost := subtract(beats.unanalysable, detection.episodes)):
        return None
    # A run that was too short to count may have gone on in the loss beside it.
    doubtful = [span for span in merge([*lost, *detection.brief_runs]) if intersect([span], lost)]
    if max(s.duration_s for s in doubtful) < _HIDING_S and total_s(lost) < _HIDING_SHARE * beats.duration_s:
        return None
    longest = max(lost, key=lambda span: span.duration_s)
    start, hides = time_in(analysis, longest.start_s), "more AF" if detection.episodes else "AF"
    if len(lost) == 1:
        return f"A stretch of {duration(longest.duration_s)} from {start} could not be analysed, and may hide {hides}."
    return (
        f"{len(lost):,} stretches, {duration(total_s(lost))} in all, could not be analysed, and may hide {hides}; "
        f"the longest is {duration(longest.duration_s)}, from {start}."
    )


def under_pacing(analysis: Analysis) -> str | None:
    """Pacing makes the beats regular, so a detector misses AF there. A clinician who signs has seen the atria."""
    if analysis.detection is None or analysis.is_final:
        return None
    paced = (event.span for event in analysis.events if event.kind == "paced")
    if (paced_s := total_s(subtract(paced, analysis.detection.episodes))) < 1:
        return None
    return f"AF can be missed in the {duration(paced_s)} of paced rhythm: check the atrial activity there."


def probability(posterior: Posterior) -> str:
    """Such as "82% (95% interval 61% to 95%)"."""
    ends = posterior.interval
    if ends is None or chance(ends[0]) == chance(ends[1]):
        return chance(posterior.probability)
    return f"{chance(posterior.probability)} (95% interval {chance(ends[0])} to {chance(ends[1])})"


def prior(belief: Prior) -> str:
    """Such as "5.1% (age 70-79, female)"."""
    return f"{prior_chance(belief.probability)} ({belief.basis})"


def prior_source(belief: Prior) -> str | None:
    if not belief.source:
        return None
    # A figure that the study did not observe must not pass for one that it did.
    how = "The prior is an estimate, based on" if belief.derived else "Source of the prior:"
    return f"{how} {belief.source.rstrip('.')}."


def bayes_step(belief: Prior, posterior: Posterior) -> str:
    return (
        f"This recording multiplies the odds by {number(posterior.likelihood_ratio)} (its likelihood ratio), "
        f"which turns the prior of {prior_chance(belief.probability)} into {chance(posterior.probability)}."
    )


def probability_label(analysis: Analysis) -> str:
    """The evidence says nothing of what could not be analysed, so the probability must not either."""
    beats, subject = analysis.beats, "this recording"
    if beats is not None and beats.unanalysable:
        subject = f"the analysable {percent(beats.analysable_s / beats.duration_s)} of {subject}"
    return f"Probability that {subject} shows AF"


def certainty(analysis: Analysis) -> str | None:
    """How sure are we? Once a reader has signed or changed the findings, the probability is history."""
    if is_readers(analysis):
        return _past_certainty(analysis.original or analysis)
    if (detection := analysis.detection) is None:
        return None
    if detection.posterior is None:
        return "No probability is given, because this detector's performance has not been measured."
    return (
        f"{probability_label(analysis)}: {probability(detection.posterior)}, "
        f"from a prior of {prior(detection.prior)}."
    )


def is_readers(analysis: Analysis) -> bool:
    """Whether the findings are a reader's, and no longer the machine's."""
    return analysis.signature is not None or analysis.is_corrected


def _past_certainty(machine: Analysis) -> str | None:
    if (detection := machine.detection) is None or detection.posterior is None:
        return None
    return (
        f"Before review, the automated probability of AF was {probability(detection.posterior)}, "
        f"from a prior of {prior(detection.prior)}."
    )


def natural_frequency(value: float) -> str:
    """A probability as a count of people."""
    people = 100 if value >= 0.05 else 1000
    having = round(value * people)
    amount = "fewer than 1" if having < 1 else "more than 99" if value > 0.99 else f"about {having}"
    return (
        f"Of {people:,} people like this with such a recording, {amount} would have AF in what was analysed."
    )


def needs_monitoring(analysis: Analysis) -> bool:
    """A forecast of unseen AF is overtaken once the chart knows of AF."""
    return analysis.category == "monitor" and not (analysis.chart and analysis.chart.known_af)


def advice(analysis: Analysis) -> str:
    """What next?"""
    if analysis.status == "af":
        if analysis.is_final:
            return (
                ""
                if analysis.has_waveform
                else "Intervals alone can only suggest AF: a diagnosis needs an ECG."
            )
        if analysis.has_waveform:
            return "Review the ECG of the episodes to confirm."
        return "Intervals alone can only suggest AF: confirm on an ECG."
    if analysis.status == "no-af":
        is_advised = any(given.code == "monitor-longer" for given in analysis.advice)
        longer = " Consider longer monitoring." if needs_monitoring(analysis) and not is_advised else ""
        return f"A negative recording does not exclude paroxysmal AF.{longer}"
    if analysis.is_final:
        return "Record again if the question of AF remains."
    if analysis.status == "inconclusive":
        return "Record again, or have a clinician read this recording."
    return "Have a clinician read this recording, and run the analysis again once the cause is mended."
