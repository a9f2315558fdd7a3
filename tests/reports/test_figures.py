from dataclasses import replace

import numpy as np
import pytest

from auricle.core.model.beats import Beats
from auricle.core.model.recording import Lead, Recording
from auricle.core.model.spans import Span
from auricle.core.pipeline import bayes
from auricle.reports.content.clinical_report import clinical_report
from auricle.reports.content.header import ANONYMOUS
from auricle.reports.figures import plots
from auricle.reports.figures.drawing import INK, RED, Box, Lines, Text, to_svg
from auricle.reports.figures.ecg_strip import ecg_strip
from tests.support.analyses import PRIOR, analysis_of, holter


def spikes(fs_hz, millivolts=1.0, calibrated=True):
    """A spike one sample wide at 1 s and at 2 s."""
    samples = np.zeros(7 * fs_hz)
    samples[[fs_hz, 2 * fs_hz]] = millivolts
    analysis = analysis_of(Beats.from_times([1.0, 2.0, 5.0], duration_s=7, lead="I"))
    return analysis, Lead(name="I", fs_hz=fs_hz, samples=samples, in_millivolts=calibrated)


def inked(figure):
    """The trace, the beat marks and the calibration pulse."""
    return [s.paths for s in figure.drawings[0].shapes if isinstance(s, Lines) and s.colour == INK]


def texts(drawing):
    return [shape.text for shape in drawing.shapes if isinstance(shape, Text)]


@pytest.mark.parametrize("fs_hz", [100, 360, 4000])
def test_the_ecg_is_at_standard_scale_and_loses_no_peak(fs_hz):
    figure = ecg_strip(*spikes(fs_hz), Span(0, 7))
    (line,), marks, _pulse = inked(figure)
    peaks = line[line[:, 1] == line[:, 1].min()]
    assert np.diff(peaks[:, 0]) == pytest.approx([25])
    assert np.ptp(line[:, 1]) == pytest.approx(10)
    assert marks[:2, 0, 0] == pytest.approx(peaks[:, 0])
    assert len(line) <= 7 * 400
    assert {"1000", "3000"} <= set(texts(figure.drawings[0]))
    assert "25 mm/s, 10 mm/mV" in figure.caption


def test_an_uncalibrated_ecg_says_so_and_has_no_pulse():
    figure = ecg_strip(*spikes(250, 3000, calibrated=False), Span(0, 7))
    assert "uncalibrated" in figure.caption
    assert "mm/mV" not in figure.caption
    assert len(inked(figure)) == 2


def test_a_trace_that_leaves_the_paper_is_cut_and_not_rescaled():
    assert "is cut" in ecg_strip(*spikes(250, 9), Span(0, 7)).caption


@pytest.mark.parametrize("fs_hz", [250, 2000])
def test_missing_samples_break_the_trace(fs_hz):
    analysis, lead = spikes(fs_hz)
    lead.samples[3 * fs_hz : 4 * fs_hz] = np.nan
    before, after = inked(ecg_strip(analysis, lead, Span(0, 7)))[0]
    assert after[0, 0] - before[-1, 0] == pytest.approx(25, abs=0.3)


def test_a_lead_with_no_samples_left_still_draws():
    analysis, lead = spikes(250)
    empty = replace(lead, samples=np.full(1750, np.nan), in_millivolts=False)
    assert "nan" not in to_svg(ecg_strip(analysis, empty, Span(0, 7)).drawings[0])


def test_a_week_is_no_heavier_than_a_day():
    sizes = [
        len(to_svg(plots.tachogram(a, a.beats)) + to_svg(plots.poincare(a, a.beats)))
        for a in (holter(24), holter(168))
    ]
    assert max(sizes) < 100_000


def test_a_short_episode_shows_in_a_day():
    beats = holter(24, 0).beats
    drawing = plots.tachogram(analysis_of(beats, [Span(43_200, 43_230)]), beats)
    _legend, mark = (s for s in drawing.shapes if isinstance(s, Box) and s.colour == RED)
    assert mark.width >= 0.4
    assert mark.x == pytest.approx((plots.LEFT_MM + plots.RIGHT_MM) / 2)


@pytest.mark.parametrize(
    ("ratio", "words", "red"),
    [(1e-9, "Fewer than 1", 0), (1, "About 51", 51), (18.6, "About 500", 500), (1e9, "More than 990", 990)],
)
def test_natural_frequencies_are_never_none_or_all(ratio, words, red):
    drawing = plots.prior_to_probability(PRIOR, bayes.posterior(PRIOR.probability, (np.log(ratio),)))
    assert texts(drawing)[-1] == f"{words} in 1,000 would have AF"
    rows = [s for s in drawing.shapes if s.colour == RED]
    assert [np.ceil(np.ptp(s.paths[..., 0], axis=1) / s.dashes[1]).sum() for s in rows] == [51, red]


def test_a_resting_ecg_is_printed_in_every_lead():
    analysis, lead = spikes(250)
    leads = [replace(lead, name=name) for name in ("I", "II", "III", "V1", "V2")]
    report = clinical_report(analysis, Recording(leads=tuple(leads)), ANONYMOUS)
    (sheet,) = report.sections[0].blocks
    assert [texts(row) for row in sheet.drawings] == [["I", "V1"], ["II", "V2"], ["III"]]
