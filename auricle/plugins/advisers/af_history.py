"""Whether AF is new, known, or only suggested."""

from auricle.api import API_VERSION, Advice, Chart, ChartPolicy, EcgResult, Guidance, PluginInfo, hookimpl
from auricle.plugins.advisers._common import GUIDELINES, rhythm_seen


@hookimpl
def describe() -> PluginInfo:
    return PluginInfo(api_version=API_VERSION, kind="adviser", title="New or known AF")


@hookimpl
def advise(ecg: EcgResult, chart: Chart | None, rules: ChartPolicy) -> Guidance:
    source = GUIDELINES[rules.guideline]
    advice = (_confirmation(ecg, source), _problem_list(ecg, chart or Chart(), source))
    return Guidance(advice=tuple(filter(None, advice)))


def _confirmation(ecg: EcgResult, source: str) -> Advice | None:
    if not ecg.af or ecg.has_waveform:
        return None
    return Advice(
        code="confirm-on-ecg",
        summary="Confirm on an ECG: the intervals suggest AF.",
        detail="This recording holds intervals alone, which can suggest AF but cannot diagnose it.",
        source=source,
    )


def _problem_list(ecg: EcgResult, chart: Chart, source: str) -> Advice | None:
    diagnosed, rhythm = chart.fact("af", "flutter"), rhythm_seen(ecg)
    if diagnosed.present or not (ecg.af_on_ecg or chart.known_af):
        return None
    then = "" if ecg.signed else "if confirmed, "
    if chart.known_af or (ecg.signed and diagnosed.present is None):
        state = (
            "is not on the problem list: add it"
            if diagnosed.present is False
            else "belongs on the problem list: check that it is there"
        )
        summary = f"{'AF or flutter' if chart.known_af else rhythm} was confirmed on an ECG, and {state}."
    elif diagnosed.present is False:
        summary = f"{rhythm} is new for this patient: {then}add it to the problem list."
        return Advice(
            code="new-af",
            summary=summary,
            detail="The chart holds no diagnosis of AF or flutter.",
            source=source,
        )
    elif diagnosed.entries:
        summary = f"{rhythm} was seen, and the chart leaves it in doubt: {then}update the problem list."
    else:  # a chart that was not read may hold the diagnosis
        return None
    return Advice(code="record-af", summary=summary, source=source, entries=chart.af.entries)
