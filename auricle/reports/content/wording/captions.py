"""The words beneath the figures."""

from collections.abc import Sequence

from auricle.core.model.analysis import Analysis
from auricle.core.model.events import Event
from auricle.core.model.recording import Lead
from auricle.core.model.spans import Span, intersect
from auricle.reports.content.wording.events import event_name
from auricle.reports.content.wording.quantities import time_in

POINCARE = (
    "Poincaré plot: each interval (across) against the next (up), in ms. A regular rhythm keeps to "
    "the diagonal, ectopic beats form islands beside it, and AF spreads into a cloud."
)
RATE_TREND = "Beats a minute: the line is the mean, and the band runs from the lowest to the highest."
_BARS = "Bars are red for AF, purple for an event and grey for lost signal."
HALF_SIZE = f"Strips at half size: 12.5 mm/s, 5 mm/mV. {_BARS}"
INTERVALS = f"Without an ECG, each dot is the interval between two beats, in ms. {_BARS}"
_CUT = "The trace is cut where it leaves the paper."
_BEAT_TYPES = {
    "N": "normal",
    "S": "supraventricular",
    "V": "ventricular",
    "F": "fusion",
    "Q": "paced or unreadable",
}


def people_with_af(amount: str, people: int) -> str:
    return f"{amount} in {people:,} would have AF"


def event_title(analysis: Analysis, event: Event, shown: Span) -> str:
    rest = "; it goes on beyond this strip" if event.end_s > shown.end_s + 0.5 else ""
    return f"{event_name(event)}, from {time_in(analysis, event.start_s)}{rest}."


def lead_names(leads: Sequence[Lead]) -> str:
    names = " and ".join(lead.name for lead in leads)
    return "One lead" if names.upper() == "ECG" else f"{'Leads' if len(leads) > 1 else 'Lead'} {names}"


def strip(analysis: Analysis, leads: Sequence[Lead], span: Span, title: str, is_cut: bool) -> str:
    """Say what an ECG strip shows, at what scale, and what its marks mean."""
    caption = [title, f"{lead_names(leads)}, {_scale(leads)}."]
    beats = analysis.beats
    if beats is not None and len(beats):
        first, last = beats.times_s.searchsorted((span.start_s, span.end_s))
        if not beats.types:
            caption.append("Dots mark the beats found, with the intervals in ms.")
        elif key := [
            f"{letter} {name}" for letter, name in _BEAT_TYPES.items() if letter in beats.types[first:last]
        ]:
            caption.append(f"Beats: {', '.join(key)}; intervals in ms.")
    bars = {
        "A purple bar marks an event.": [event.span for event in analysis.events],
        "A red bar marks AF.": analysis.detection.episodes if analysis.detection else (),
        "A grey bar marks what was not analysable.": beats.unanalysable if beats is not None else (),
    }
    caption += [said for said, spans in bars.items() if intersect([span], spans)]
    if is_cut:
        caption.append(_CUT)
    return " ".join(caption).strip()


def every_lead(analysis: Analysis, leads: Sequence[Lead], is_cut: bool) -> str:
    said = f"Both columns start at {time_in(analysis, 0)}. {_scale(leads)}."
    return f"{said} {_CUT}" if is_cut else said


def _scale(leads: Sequence[Lead]) -> str:
    calibrated = all(lead.in_millivolts for lead in leads)
    return "25 mm/s, " + ("10 mm/mV" if calibrated else "amplitude uncalibrated, as the source gives no unit")
