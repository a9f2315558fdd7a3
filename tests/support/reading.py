"""Stored results with an ECG, for the reading station."""

import json
import re
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np

from auricle.core.model.recording import Recording
from auricle.core.model.spans import Span
from auricle.service.analyses import waveforms
from auricle.service.analyses.inputs import Input
from tests.support.analyses import analysis_of, event, strip, with_events
from tests.support.console import store


@cache
def twenty_minutes():
    """Two leads from 09:30, with three episodes of AF, two pauses and 30 runs of bigeminy."""
    short, recording = strip("sinus", 60)
    lead = replace(recording.leads[0], samples=np.tile(recording.leads[0].samples, 20))
    times_s = np.concatenate([short.beats.times_s + 60 * minute for minute in range(20)])
    beats = replace(short.beats, times_s=times_s, duration_s=1200, types="N" * len(times_s))
    analysis = analysis_of(beats, [Span(100, 220), Span(300, 360), Span(400, 460)])
    analysis = replace(analysis, detection=replace(analysis.detection, confidences=(0.97, 0.9, 0.55)))
    pauses = event(start_s=600), event(urgency="urgent", start_s=700, length_s=3.5)
    runs = [event("bigeminy", "routine", 800 + 12 * number, 8) for number in range(30)]
    second = replace(lead, name="V1", samples=-lead.samples)
    return with_events(analysis, *pauses, *runs), Recording(leads=(lead, second))


def store_ecg(analysis, recording, content="ecg", **columns):
    """The id of a stored analysis, whose leads are in the cache."""
    number = store(analysis, content, **columns)
    with patch.object(waveforms, "_KEPT_AHEAD_FROM_S", 0):
        waveforms.keep(Input(source=analysis.source, main="x", files={"x": content}), analysis, recording)
    return number


def overview_in(response):
    return json.loads(re.search(r'id="reading">(.*?)</script>', response.text)[1])
