"""Grade events by the policy's thresholds. It needs no signal, so a stored analysis can be graded again."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from auricle.config.event_thresholds import EventThresholds
from auricle.core.model.analysis import Analysis
from auricle.core.model.beats import Beats
from auricle.core.model.events import Event, Urgency
from auricle.core.model.spans import covers

# A rhythm that fills this much of a recording outlasts it: a 10 s ECG cannot show 30 s of VT.
_FILLS = 0.8
_AT_THE_END_S = 0.05


def graded(analysis: Analysis, limits: EventThresholds) -> Analysis:
    """The analysis with each event's urgency, and so its own, under these thresholds."""
    beats, events = analysis.beats, analysis.events
    if beats is not None and events:
        beats = replace(beats)  # or the intervals that it caches would be held through all later steps
        episodes = analysis.detection.episodes if analysis.detection else ()
        # A pause that ends AF is the sinus node's, so both of its ends must lie within the episode.
        before_s, after_s = np.array([(event.start_s - 0.01, event.end_s + 0.01) for event in events]).T
        in_af = covers(episodes, before_s) & covers(episodes, after_s)
        events = tuple(
            replace(event, urgency=_capped(_urgency(event, beats, inside, limits), event, analysis))
            for event, inside in zip(events, in_af, strict=True)
        )
    return replace(analysis, events=events, event_thresholds=limits)


def _capped(urgency: Urgency, event: Event, analysis: Analysis) -> Urgency:
    """Nothing is critical that may be artefact, or a dropped beat in a list of intervals."""
    return "urgent" if urgency == "critical" and (event.doubtful or not analysis.has_waveform) else urgency


def _urgency(event: Event, beats: Beats, in_af: bool, limits: EventThresholds) -> Urgency:
    length_s = math.inf if event.duration_s >= _FILLS * beats.duration_s else event.duration_s
    critical = urgent = False
    match event.kind:
        case "ventricular-fibrillation":
            critical = True
        case "ventricular-tachycardia":
            rate_bpm = event.rate_bpm or limits.vt_bpm
            fast = rate_bpm > limits.vt_fast_bpm and length_s >= limits.vt_fast_critical_s
            critical = fast or length_s >= limits.vt_critical_s
            urgent = (event.beats or 1 + event.duration_s * rate_bpm / 60) >= limits.vt_urgent_beats
        case "pause":
            urgent = event.duration_s >= (limits.pause_in_af_urgent_s if in_af else limits.pause_urgent_s)
            # When the recording ends first, nothing shows that the heart started again.
            unended = event.end_s >= beats.duration_s - _AT_THE_END_S
            critical = event.duration_s >= limits.pause_critical_s or (urgent and unended)
        case "bradycardia":
            held_bpm = _held_rates(event, beats, length_s, limits.bradycardia_critical_s)
            critical = bool((held_bpm < limits.bradycardia_critical_bpm).any())
            urgent = length_s >= limits.bradycardia_urgent_s
        case "tachycardia":
            held_bpm = _held_rates(event, beats, length_s, limits.tachycardia_urgent_s)
            urgent = bool((held_bpm > limits.tachycardia_urgent_bpm).any())
        case "av-block":
            urgent = True
        case "flutter":
            urgent = limits.is_urgent_af_rate(event.rate_bpm)
        case "paced" | "bigeminy":
            pass
        case _:
            return event.urgency
    return "critical" if critical else "urgent" if urgent else "routine"


def _held_rates(event: Event, beats: Beats, length_s: float, held_s: float) -> NDArray[np.float64]:
    """The mean rate of the whole event and of each `held_s` within it; none if it is shorter than that."""
    if length_s < held_s:
        return np.empty(0)
    first, stop = np.searchsorted(beats.times_s, [event.start_s - 0.01, event.end_s + 0.01])
    rr_s = beats.rr_ms[first : max(stop - 1, first)] / 1000
    elapsed_s = np.cumsum(np.append(0, rr_s[np.isfinite(rr_s)]))
    ends = np.searchsorted(elapsed_s, elapsed_s + held_s)
    starts = np.flatnonzero(ends < len(elapsed_s))
    rates_bpm = 60 * (ends[starts] - starts) / (elapsed_s[ends[starts]] - elapsed_s[starts])
    return np.append(rates_bpm, [event.rate_bpm] if event.rate_bpm else [])
