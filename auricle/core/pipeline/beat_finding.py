"""Block 1: choose a lead, run a finder over it in chunks, time the beats, and mark what is unanalysable."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from auricle.core.model.beats import Beats
from auricle.core.model.recording import Lead, Recording
from auricle.core.model.results import Declined
from auricle.core.model.spans import Span, covers, intersect, split, subtract
from auricle.core.pipeline.lead_takeover import with_other_leads
from auricle.core.plugin_host.registry import Plugin
from auricle.signal.ecg.beat_marks import Marks, distinct, measure
from auricle.signal.ecg.signal_quality import noisy_spans, repaired, trusted_beats
from auricle.signal.ecg.waveform import Chunk, Signal
from auricle.signal.parallel import in_parallel

MIN_FS_HZ = 50.0
# Both are even, so every chunk meets a finder's frames alike, and the cuts do not move the beats.
_CHUNK_S, _MARGIN_S = 1200.0, 16.0
_PROBES, _PROBE_S = 24, 20.0
# Files put their rhythm lead first, so a later one must be plainly better to be taken.
_NEARLY_BEST = 0.85
_AMPLE_CLARITY = 10.0


def beats_from_ecg(recording: Recording, finder: Plugin, chunk_s: float = _CHUNK_S) -> Beats | Declined:
    """Find the beats of one good lead, and of another wherever that one fails."""
    least_hz = max(MIN_FS_HZ, finder.info.needs.min_fs_hz)
    leads = [lead for lead in recording.leads if lead.fs_hz >= least_hz]
    if not leads:
        fastest_hz = max(lead.fs_hz for lead in recording.leads)
        return Declined(
            f"needs an ECG sampled at {least_hz:g} Hz or more, and this one has {fastest_hz:g} Hz"
        )
    lead = leads[0] if len(leads) == 1 else _good_lead(leads, finder, recording.duration_s)
    found = _search(lead, finder, Span(0, recording.duration_s), chunk_s, _MARGIN_S)
    if isinstance(found, Declined):
        return found

    def search(other: Lead, within: Span) -> Beats | None:
        part = _search(other, finder, within, chunk_s, _MARGIN_S if within.duration_s > chunk_s else 0)
        return None if isinstance(part, Declined) else part[0]

    return with_other_leads(found[0], (other for other in leads if other is not lead), search)


def _search(
    lead: Lead, finder: Plugin, within: Span, chunk_s: float, margin_s: float
) -> tuple[Beats, Signal] | Declined:
    """Beats, and the clarity of each. A finder that declines some chunks loses only those."""
    recorded = intersect([within], [Span(0, lead.duration_s)])
    lost = list(subtract([Span(0, within.end_s)], recorded))
    refusals: list[Declined] = []

    def parts() -> Iterator[Marks]:
        # Another's plugin was not promised threads, and would take a process for each.
        search, pieces = partial(_search_chunk, finder, lead, margin_s), split(within, chunk_s)
        for gaps, found in in_parallel(search, pieces) if finder.built_in else map(search, pieces):
            lost.extend(gaps)
            if isinstance(found, Declined):
                refusals.append(found)
            elif found is not None:
                yield found

    marks = Marks.joined(parts())
    if refusals and not len(marks.lean):
        return refusals[-1]
    times_s = marks.times_s().clip(0, within.end_s)
    order = np.argsort(times_s).astype(np.int32)
    times_s = times_s[order]
    kept = distinct(times_s) & ~covers(lost, times_s)
    marks, times_s = marks.keep(order[kept]), times_s[kept]
    lost += noisy_spans(marks, times_s, within.end_s)
    beats = replace(trusted_beats(marks, times_s, lost, within.end_s), lead=lead.name)
    return beats, marks.clarity[np.searchsorted(times_s, beats.times_s)]


def _search_chunk(
    finder: Plugin, lead: Lead, margin_s: float, own: Span
) -> tuple[tuple[Span, ...], Marks | Declined | None]:
    """What is lost of the chunk's own time, and the marks of its beats unless all of it is."""
    chunk, fs_hz = Chunk.of(lead, own, margin_s), lead.fs_hz
    samples, gaps = repaired(chunk, fs_hz)
    lost = intersect(gaps, [chunk.own])
    if not len(samples) or not subtract([chunk.own], gaps):
        return lost, None
    peaks = finder.call("find_peaks", samples=samples.copy(), fs_hz=fs_hz)
    if isinstance(peaks, Declined):
        return (chunk.own,), peaks
    found_s = chunk.start_s + peaks / fs_hz
    # Two chunks may place one beat on either side of their cut, so both keep it and `distinct` drops one.
    near = (found_s > chunk.own.start_s - 0.05) & (found_s < chunk.own.end_s + 0.05)
    return lost, measure(samples, fs_hz, peaks, chunk.start_s).keep(near)


def _good_lead(leads: list[Lead], finder: Plugin, duration_s: float) -> Lead:
    """Judged on stretches spread over the whole recording, since an electrode may come off at any time."""
    probes = [Span(0, duration_s)]
    if duration_s > _PROBES * _PROBE_S:
        probes = [
            Span(start_s, start_s + _PROBE_S)
            for start_s in np.linspace(0, duration_s - _PROBE_S, _PROBES) // 2 * 2
        ]
    merits = []
    for lead in leads:
        merits.append(float(np.mean([_merit(lead, finder, probe) for probe in probes])))
        if merits[0] >= _NEARLY_BEST:
            break
    return next(
        lead for lead, merit in zip(leads, merits, strict=False) if merit >= _NEARLY_BEST * max(merits)
    )


def _merit(lead: Lead, finder: Plugin, probe: Span) -> float:
    """From 0 to 1: the analysable share, lessened when the beats barely stand out."""
    found = _search(lead, finder, probe, _CHUNK_S, margin_s=0)
    if isinstance(found, Declined) or not len(found[0]):
        return 0.0
    beats, clarity = found
    return beats.analysable_s / probe.duration_s * float(np.minimum(clarity / _AMPLE_CLARITY, 1).mean())
