"""Asks for a review at once of a recording with a critical event."""

from auricle.api import API_VERSION, Advice, EcgResult, Guidance, PluginInfo, hookimpl
from auricle.plugins.advisers._common import listed

_SOURCE = "This site's thresholds for critical events"
_WORDS = {
    "ventricular-fibrillation": "ventricular fibrillation or flutter",
    "pause": "a long pause",
    "bradycardia": "severe bradycardia",
    "av-block": "AV block",
}
_ROOM = 80  # what a summary has left for the events


@hookimpl
def describe() -> PluginInfo:
    return PluginInfo(api_version=API_VERSION, kind="adviser", title="Urgent review")


@hookimpl
def advise(ecg: EcgResult) -> Guidance:
    critical = (event for event in ecg.events if event.urgency == "critical")
    names = list(dict.fromkeys(e.label or _WORDS.get(e.kind, e.kind.replace("-", " ")) for e in critical))
    if not names:
        return Guidance()
    found = listed(names) if len(listed(names)) <= _ROOM else "critical events"
    advice = Advice(
        code="urgent-review",
        summary=f"Check on the patient and review the recording now: {found}.",
        detail=f"The recording shows {listed(names)}. Auricle is not a real-time monitor: note when it was made.",
        source=_SOURCE,
        urgency="critical",
    )
    return Guidance(advice=(advice,))
