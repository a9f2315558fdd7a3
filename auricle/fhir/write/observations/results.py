"""The results in an analysis, as the bodies of Observations. Any plugin's findings come the same way."""

from collections.abc import Iterator, Mapping

from auricle.core.model.analysis import AfResult, Analysis
from auricle.core.model.probability import Posterior
from auricle.fhir import codes
from auricle.fhir.elements import Resource
from auricle.fhir.write.observations.advice import advice_results
from auricle.fhir.write.observations.events import event_results
from auricle.fhir.write.observations.parts import (
    coded,
    finding_components,
    percentage,
    quantity,
    result,
    share,
    value_range,
    word,
)
from auricle.reports.content import wording
from auricle.reports.content.hrv_names import describe_index

_LISTED_EPISODES = 200
_SDNN = codes.coding(codes.LOINC, "80404-7")


def results(analysis: Analysis) -> Iterator[Resource]:
    """Each has a code of its own, which also names it within the report."""
    yield from event_results(analysis)
    if detection := analysis.detection:
        if machine_answer_stands(analysis):
            yield from _probability(analysis, detection)
        yield from _episodes(analysis, detection)
    yield from advice_results(analysis)
    if hrv := analysis.hrv:
        for rhythm, when, indices in (("sinus", "outside AF", hrv.sinus), ("af", "during AF", hrv.af)):
            if components := list(_indices(indices or {})):
                yield result(
                    f"hrv-{rhythm}", f"Heart rate variability {when}", hrv.plugin, component=components
                )
    if (regression := analysis.regression) and regression.findings:
        components = finding_components(regression.plugin, regression.findings)
        yield result("hrv-expected-in-af", "HRV expected during AF", regression.plugin, component=components)
    if forecast := analysis.forecast:
        components = []
        if forecast.posterior:
            chance = percentage(forecast.posterior.probability)
            components = [
                coded(
                    "paf-probability",
                    "Probability of unseen paroxysmal AF",
                    valueQuantity=quantity(chance, "%"),
                ),
                coded("prior", "Prior probability", valueQuantity=share(forecast.prior.probability)),
                *_evidence(forecast.posterior),
            ]
        yield result(
            "paf-resemblance",
            "Resemblance to the sinus rhythm of paroxysmal AF",
            forecast.plugin,
            wording.forecast_result(forecast),
            valueQuantity=quantity(forecast.score, "1"),
            component=[*components, *finding_components(forecast.plugin, forecast.findings)],
        )
    for name, screen in analysis.screens.items():
        step = analysis.step("screen", name)
        yield result(
            f"screen.{word(name)}",
            f"Experimental screen: {(step and step.title) or name}",
            name,
            wording.screening(screen),
            valueQuantity=quantity(screen.score, "1"),
            component=[
                *(
                    []
                    if screen.positive is None
                    else [coded("positive", "Positive", valueBoolean=screen.positive)]
                ),
                *finding_components(name, screen.findings),
            ],
        )


def machine_answer_stands(analysis: Analysis) -> bool:
    """Once a clinician has answered otherwise on AF, software must not find the probability and act on it."""
    return (analysis.original or analysis).status == analysis.status


def _probability(analysis: Analysis, detection: AfResult) -> Iterator[Resource]:
    plugin = detection.plugin
    if posterior := detection.posterior:
        yield result(
            "af-probability",
            "Probability of AF in the analysable time",
            plugin,
            wording.certainty(analysis),
            valueQuantity=quantity(percentage(posterior.probability), "%"),
            component=_evidence(posterior),
        )
    prior = detection.prior
    yield result(
        "af-prior",
        "Prior probability of AF",
        None,
        wording.prior(prior),
        valueQuantity=share(prior.probability),
    )
    if detection.findings:
        yield result(
            "detector-findings",
            "The detector's findings",
            plugin,
            component=finding_components(plugin, detection.findings),
        )


def _episodes(analysis: Analysis, detection: AfResult) -> Iterator[Resource]:
    episodes, found = detection.episodes, (analysis.original or analysis).detection
    is_machines = found and (found.episodes, found.burden) == (episodes, detection.burden)
    plugin = detection.plugin if is_machines else "As read by a clinician"
    analysable_s = analysis.beats.analysable_s if analysis.beats is not None else 0.0
    yield result(
        "af-burden",
        "AF burden: AF time over analysable time",
        plugin,
        valueQuantity=share(detection.burden),
        component=[
            coded("analysable-time", "Analysable time", valueQuantity=quantity(round(analysable_s, 1), "s"))
        ],
    )
    listed = sorted(sorted(episodes, key=lambda episode: -episode.duration_s)[:_LISTED_EPISODES])
    spans = (value_range((round(span.start_s, 1), round(span.end_s, 1)), "s") for span in listed)
    yield result(
        "af-episodes",
        "AF episodes",
        plugin,
        f"The {len(listed)} longest are listed." if len(listed) < len(episodes) else None,
        valueInteger=len(episodes),
        component=[
            coded("af-episode", "Episode, from the start of the recording", valueRange=s) for s in spans
        ],
    )


def _evidence(posterior: Posterior) -> list[Resource]:
    ratio = quantity(float(f"{posterior.likelihood_ratio:.4g}"), "1")
    components = [coded("likelihood-ratio", "Likelihood ratio", valueQuantity=ratio)]
    if posterior.interval:
        ends = value_range(map(percentage, posterior.interval), "%")
        components.append(coded("probability-interval", "95% interval of the probability", valueRange=ends))
    return components


def _indices(indices: Mapping[str, float | None]) -> Iterator[Resource]:
    for name, value in indices.items():
        if value is not None:
            index = describe_index(name)
            component = coded(f"hrv.{word(name)}", index.label, valueQuantity=quantity(value, index.unit))
            component["code"]["coding"] += [_SDNN] * (name == "SDNN")
            yield component
