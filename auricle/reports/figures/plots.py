"""The figures made from beat times and probabilities. None grows with the length of the recording."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from auricle.core.model.analysis import Analysis
from auricle.core.model.beats import Beats
from auricle.core.model.probability import Posterior, Prior
from auricle.core.model.results import Attention
from auricle.core.model.spans import Span, covers, intersect, merge
from auricle.reports.content import wording
from auricle.reports.content.clock import Clock
from auricle.reports.content.wording import captions
from auricle.reports.figures import axes, trends
from auricle.reports.figures.axes import Scale
from auricle.reports.figures.drawing import (
    AMBER,
    BLUE,
    GREY,
    INK,
    MUTED,
    PURPLE,
    RED,
    RULE,
    WIDTH_MM,
    Box,
    Drawing,
    Lines,
    Shape,
    Text,
    dots,
    segments,
    tint,
    trace,
)

# Where time runs across a figure.
LEFT_MM, RIGHT_MM = 11.0, WIDTH_MM - 6
_LEAST_MARK_MM = 0.4
_ROUTINE = tint(PURPLE, 0.5)
_MOST_JOINED = 300
_PEOPLE, _PEOPLE_ACROSS, _PERSON_MM = 1000, 50, 1.25
_TREND_COLUMNS = 288


def stretches(analysis: Analysis) -> list[tuple[str, str, tuple[Span, ...]]]:
    """The label, colour and spans of each kind of stretch found, the least important first."""
    beats, detection = analysis.beats, analysis.detection
    kinds = [
        ("Not analysable", GREY, beats.unanalysable if beats is not None else ()),
        ("Irregular, too short", AMBER, detection.brief_runs if detection else ()),
        ("Event", _ROUTINE, tuple(e.span for e in analysis.events if e.urgency == "routine")),
        ("AF episode", RED, detection.episodes if detection else ()),
        ("Urgent event", PURPLE, tuple(e.span for e in analysis.events if e.urgency != "routine")),
    ]
    return [kind for kind in kinds if kind[2]]


def stretch_marks(analysis: Analysis, x: Scale, y: float, height: float) -> Iterator[Box]:
    """However short an episode is, it stays wide enough to see."""
    least_s = _LEAST_MARK_MM * (x.high - x.low) / (x.end - x.start)
    kinds = [(colour, spans, 0.0) for _, colour, spans in stretches(analysis)]
    if analysis.detection and analysis.detection.episodes:  # which would hide routine events
        kinds += [(colour, spans, height / 2) for colour, spans, _ in kinds if colour in (_ROUTINE, PURPLE)]
    for colour, spans, lowered in kinds:
        near = [span for span in spans if span.end_s > x.low and span.start_s < x.high]
        for span in merge(intersect(near, [Span(x.low, x.high)]), least_s / 2):
            left = x.at(span.start_s)
            # Thousands of short gaps, each widened, would grey out a recording that is nearly all usable.
            if (width := x.at(span.end_s) - left) >= _LEAST_MARK_MM / 4 or colour != GREY:
                yield Box(left, y + lowered, max(width, _LEAST_MARK_MM), height - lowered, colour)


def tachogram(analysis: Analysis, beats: Beats, span: Span | None = None) -> Drawing:
    """Each interval, beneath the episode timeline on the same time axis."""
    span = span or Span(0, beats.duration_s)
    x = Scale(span.start_s, span.end_s, LEFT_MM, RIGHT_MM)
    first, last = np.searchsorted(beats.times_s[1:], (span.start_s, span.end_s + 1e-9))
    times_s, rr_ms = beats.times_s[1:][first:last], beats.rr_ms[first:last]
    y = axes.interval_scale(rr_ms, 54, 18)
    shapes, clock = _timeline(analysis, x), Clock.of(analysis.started_at)
    if not np.isfinite(rr_ms).any():
        return Drawing("Timeline, with no usable interval", 17, [*shapes, *axes.time_axis(x, 11, clock)])
    shapes += [
        Text(LEFT_MM, 15.4, axes.interval_title(rr_ms, y)),
        *axes.interval_axis(y, LEFT_MM, RIGHT_MM),
        *axes.time_axis(x, 54, clock),
        *_by_rhythm(analysis, times_s, x(times_s), y(rr_ms)),
    ]
    return Drawing("Episode timeline and tachogram", 60, shapes)


def rate_trend(analysis: Analysis, beats: Beats) -> Drawing:
    """The heart rate, beneath the episode timeline: its mean, lowest and highest in each column."""
    x = Scale(0, beats.duration_s, LEFT_MM, RIGHT_MM)
    edges_s = np.linspace(0, beats.duration_s, _TREND_COLUMNS + 1)
    (trend,) = trends.rates(beats, [edges_s])
    low, mean, high = trend.low, trend.mean, trend.high
    y = Scale(0, min(max(150, math.ceil(np.fmax.reduce(high, initial=0) / 50) * 50), 250), 31, 13)
    across, known, ticks = x(edges_s[:-1] + edges_s[1] / 2), np.isfinite(mean), y.ticks(50)
    width = (RIGHT_MM - LEFT_MM) / _TREND_COLUMNS
    shapes = [
        *_timeline(analysis, x),
        segments(LEFT_MM, y(ticks), RIGHT_MM, y(ticks), RULE, 0.16),
        segments(across[known], y(low[known]), across[known], y(high[known]), tint(BLUE, 0.35), width * 1.1),
        trace(across, y(mean), BLUE, 0.3),
        *(Text(LEFT_MM - 1.5, y.at(tick) + 0.9, f"{tick:.0f}", "end") for tick in ticks),
        *axes.time_axis(x, 31, Clock.of(analysis.started_at)),
    ]
    return Drawing("Episode timeline and heart rate", 35.5, shapes)


def small_tachogram(analysis: Analysis, beats: Beats, span: Span, width: float) -> Drawing:
    """What stands in for a finding's strip where there is no ECG. It shows long pauses too."""
    x = Scale(span.start_s, span.end_s, 8, width - 6)
    first, last = np.searchsorted(beats.times_s, (span.start_s, span.end_s))
    near_s = beats.times_s[max(first - 1, 0) : last]
    times_s, rr_ms = near_s[1:], 1000 * np.diff(near_s)
    rr_ms[covers(beats.unanalysable, times_s - rr_ms / 2000)] = np.nan
    y = axes.interval_scale(np.repeat(rr_ms, 2), 15, 3)  # twice, so that the longest is on the scale
    ends = np.array([y.low, y.high])
    shapes = [
        *stretch_marks(analysis, x, 0, 1.4),
        segments(x.start, y(ends), x.end, y(ends), RULE, 0.16),
        trace(x(times_s), y(rr_ms), RULE, 0.25),
        *axes.scatter(x(times_s), y(rr_ms), INK, 150),
        *(Text(x.start - 1, y.at(end) + 0.9, f"{end:.0f}", "end", 2.4) for end in ends),
        *axes.time_axis(x, 15, Clock.of(analysis.started_at), most=int(width // 22)),
    ]
    return Drawing(f"Intervals from {wording.time_in(analysis, span.start_s)}", 20, shapes, width)


def _timeline(analysis: Analysis, x: Scale) -> list[Shape]:
    calm = ("No AF seen" if analysis.detection else "Rhythm not established", tint(BLUE, 0.28))
    return [
        *axes.legend([*(kind[:2] for kind in reversed(stretches(analysis))), calm], LEFT_MM, 3),
        Box(LEFT_MM, 6, RIGHT_MM - LEFT_MM, 5, calm[1]),
        *stretch_marks(analysis, x, 6, 5),
    ]


def poincare(analysis: Analysis, beats: Beats) -> Drawing:
    """One plot for each rhythm, on the same scale, so that neither hides the other."""
    episodes = analysis.detection.episodes if analysis.detection else ()
    in_af = covers(episodes, beats.times_s[1:-1])
    before, after = beats.rr_ms[:-1], beats.rr_ms[1:]
    known = np.isfinite(before + after)
    panels = [
        ("During AF", RED, known & in_af),
        ("Outside AF" if episodes else "All intervals", BLUE, known & ~in_af),
    ]
    y = axes.interval_scale(beats.rr_ms, 62, 6)
    shapes: list[Shape] = []
    for index, (title, colour, chosen) in enumerate(panel for panel in panels if panel[2].any()):
        left = LEFT_MM + 84 * index
        x = Scale(y.low, y.high, left, left + 56)
        ticks = axes.interval_ticks(y)
        shapes += [
            Text(left, 3.2, title, colour=INK, bold=True),
            *axes.interval_axis(y, left, x.end),
            segments(x(ticks), y.start, x(ticks), y.end, RULE, 0.16),
            segments(x.start, y.start, x.end, y.end, RULE, 0.2),
            *(Text(x.at(tick), y.start + 4.4, f"{tick:.0f}", "middle") for tick in ticks[::2]),
            *axes.scatter(x(before[chosen]), y(after[chosen]), colour, int(chosen.sum())),
        ]
    return Drawing("Poincaré plot", 68, shapes)


def attention_map(attention: Attention) -> Drawing:
    rr_ms, weights = np.array(attention.rr_ms), np.array(attention.weights)
    x, y = Scale(-0.5, len(rr_ms) - 0.5, LEFT_MM, RIGHT_MM), axes.interval_scale(rr_ms, 36, 6)
    width = (RIGHT_MM - LEFT_MM) / len(rr_ms)
    centres = x(np.arange(len(rr_ms)))
    shapes: list[Shape] = [
        Text(LEFT_MM, 3.2, axes.interval_title(rr_ms, y)),
        *axes.legend([("Less weight", tint(AMBER, 0.15)), ("More weight", tint(AMBER, 0.7))], 128, 3.2),
        *(
            Box(centre - width / 2, y.end, width + 0.05, y.start - y.end, tint(AMBER, 0.7 * weight))
            for centre, weight in zip(centres, weights, strict=True)
        ),
        *axes.interval_axis(y, LEFT_MM, RIGHT_MM),
        trace(centres, y(rr_ms), INK, 0.25),
        dots(centres, y(rr_ms), INK, 1.0),
    ]
    return Drawing("The intervals that weighed most in the forecast", 38, shapes)


def prior_to_probability(prior: Prior, posterior: Posterior) -> Drawing:
    """Prior, likelihood ratio and probability, with a thousand people before and after."""
    middle, right = WIDTH_MM / 2, WIDTH_MM - _PEOPLE_ACROSS * _PERSON_MM
    ratio, chance = wording.number(posterior.likelihood_ratio), wording.chance(posterior.probability)
    shapes: list[Shape] = [
        *_people(0, "Prior", wording.prior_chance(prior.probability), prior.probability, prior.basis),
        Text(middle, 3, "Likelihood ratio", "middle"),
        Text(middle, 10.5, f"× {ratio}", "middle", 6.2, INK, bold=True),
        segments([72, 106.5, 106.5], [29, 27.8, 30.2], 108, 29, MUTED, 0.35),
        Text(middle, 26.5, "multiplies the odds", "middle"),
        *_people(right, "Probability", chance, posterior.probability, "with such a recording"),
    ]
    if ends := posterior.ratio_interval:
        interval = " to ".join(map(wording.number, ends))
        shapes += [Text(middle, 34, "95% interval", "middle"), Text(middle, 38, interval, "middle")]
    return Drawing(
        f"A likelihood ratio of {ratio} turns the prior into a probability of {chance}", 47, shapes
    )


def _people(left: float, title: str, value: str, probability: float, who: str) -> list[Shape]:
    having = round(float(f"{min(probability, 0.99) * _PEOPLE:.2g}"))
    amount = f"About {having}"
    if probability > 0.99:
        amount = f"More than {having}"
    elif probability < 1 / _PEOPLE:
        amount, having = "Fewer than 1", 0
    return [
        Text(left, 3, title),
        Text(left, 10.5, value, size=6.2, colour=INK, bold=True),
        Text(left, 15, who),
        _crowd(left, _PEOPLE, RULE),
        _crowd(left, having, RED),
        Text(left, 46, captions.people_with_af(amount, _PEOPLE), colour=INK),
    ]


def _crowd(left: float, people: int, colour: str) -> Lines:
    """A dot for each, with each row as one dotted line."""
    in_row = np.minimum(np.arange(people, 0, -_PEOPLE_ACROSS), _PEOPLE_ACROSS)
    y = 17 + (np.arange(len(in_row)) + 0.5) * _PERSON_MM
    rows = segments(left + _PERSON_MM / 2, y, left + in_row * _PERSON_MM, y, colour, 0.95)
    return replace(rows, dashes=(0, _PERSON_MM))


def _by_rhythm(
    analysis: Analysis, times_s: NDArray[np.float64], x: NDArray[np.float64], y: NDArray[np.float64]
) -> list[Shape]:
    in_af = covers(analysis.detection.episodes if analysis.detection else (), times_s)
    joined = [trace(x, y, RULE, 0.25)] if len(x) <= _MOST_JOINED else []
    return [
        *joined,
        *axes.scatter(x[~in_af], y[~in_af], BLUE, len(x)),
        *axes.scatter(x[in_af], y[in_af], RED, len(x)),
    ]
