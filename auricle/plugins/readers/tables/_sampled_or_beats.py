"""Whether numbers that a file does not explain behave like heartbeats or like a sampled signal.

Raw counts near 512 or 1,024 lie where intervals do, so only their course tells the two apart. No test here
depends on gain or offset, but for that of the range. docs/reference/formats.md gives the measured error.
"""

import numpy as np

from auricle.plugins.readers._beat_lists import Values

_FEWEST_VALUES = 100  # with fewer there is too little to tell, and too little for a waveform
_LONG = 1000  # ten seconds of a signal, but a quarter of an hour of heartbeats
_STRETCH = 10_000  # so many values are judged at a time
_LONGEST_BEAT_SAMPLES = 600
_SLOWEST_SWING = 16  # values in a cycle
_PURE = 100  # times the power of the frequencies nearby
_FINER = 8  # than the spectrum's own steps


def behaves_sampled(seconds: Values) -> bool:
    """Whether values, in seconds if they were intervals, show anything that hearts hardly ever do."""
    seconds = seconds[seconds > 0]
    starts = np.linspace(0, max(len(seconds) - _STRETCH, 0), min(-(-len(seconds) // _STRETCH), 9), dtype=int)
    stretches = [stretch for start in starts if np.ptp(stretch := seconds[start : start + _STRETCH])]
    votes = [0, 0]
    for stretch in stretches if len(seconds) >= _FEWEST_VALUES else ():
        votes[_is_sampled(stretch)] += 1
        if 2 * max(votes) > len(stretches):
            break
    return 2 * votes[True] > len(stretches)


def _is_sampled(seconds: Values) -> bool:
    median_s = float(np.median(seconds))
    if np.mean(seconds < 0.15) > 0.2 or (median_s > 1.6 and len(seconds) >= _LONG):
        return True
    values = np.minimum(seconds, 2.5 * median_s)  # so that a dropout does not outweigh all else
    if not _is_breathing(values):
        values = _without_steady_swings(values)
    is_wavy = _smoothness(values) > _most_smoothness(values) or _keeps_its_baseline(values)
    return _has_complexes(values) or (not _is_breathing(values) and (is_wavy or _has_a_pulse(values)))


def _without_steady_swings(values: Values) -> Values:
    """Take out up to three quick, pure waves. Even breathing gives them as mains hum does, so the rest must decide."""
    count = len(values)
    for _ in range(3):
        power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(count), _FINER * count)) ** 2
        first, stop = _FINER * count // _SLOWEST_SWING, _FINER * count * 2 // 5
        peak = first + int(power[first:stop].argmax())
        if power[peak] < _PURE * np.median(power[max(peak - 20 * _FINER, 0) : peak + 20 * _FINER]):
            break
        phases = 2 * np.pi * peak / (_FINER * count) * np.arange(count)
        # The second pair takes up what is left by a frequency that is slightly off.
        waves = np.column_stack([np.sin(phases), np.cos(phases)])
        waves = np.column_stack([waves, waves * np.linspace(-1, 1, count)[:, None]])
        values = values - waves @ np.linalg.lstsq(waves, values - values.mean())[0]
    return values


def is_borderline(seconds: Values) -> bool:
    """Whether values that pass for intervals are smoother than nearly all hearts."""
    seconds = seconds[seconds > 0]
    return len(seconds) >= _FEWEST_VALUES and _smoothness(seconds) > _most_smoothness(seconds) - 0.15


def _most_smoothness(values: Values) -> float:
    """Breathing can smooth a heart's course for some minutes, but seldom for longer."""
    if len(values) < _LONG:
        return 0.5
    return 0.25 if len(values) >= 2.5 * _LONG and _correlation(values) > 0.9 else 0.35


def _correlation(values: Values) -> float:
    """Of each value with the next."""
    values = values - values.mean()
    return float(values[1:] @ values[:-1] / (values @ values or 1))


def _means(values: Values, size: int) -> Values:
    return np.asarray(values[: len(values) // size * size].reshape(-1, size).mean(axis=1))


def _smoothness(values: Values) -> float:
    """How far each step goes the way of the last, at the coarseness where noise hides that least."""
    sizes = [size for size in (1, 2, 4, 8, 16, 32) if len(values) // size >= _FEWEST_VALUES]
    return max(_correlation(np.diff(_means(values, size))) for size in sizes)


def _has_complexes(values: Values) -> bool:
    """A QRS complex or a pulse is steep for several samples running. An ectopic beat jumps out and straight back."""
    steps = np.diff(values)
    if len(values) < 2 * _FEWEST_VALUES or not steps.std():
        return False
    usual, steep = np.percentile(np.abs(steps), [60, 98])
    spikiness = steep / max(usual, np.abs(steps[steps != 0]).min())
    steps = (steps - steps.mean()) / steps.std()
    smoothness = _correlation(steps)
    is_peaked = abs(np.mean((values - values.mean()) ** 3)) > 2 * values.std() ** 3
    is_lopsided = np.mean(steps**4) > 3.5 or abs(np.mean(steps**3)) > 0.7
    return bool(
        (smoothness > 0.5 and is_lopsided)
        or (smoothness > 0.3 and (spikiness > 5 or is_peaked))
        or (smoothness > 0 and spikiness > 9)
    )


def _has_a_pulse(values: Values) -> bool:
    """Whether bursts of steep steps come at an even spacing, as the beats of a coarse or noisy ECG do."""
    if _correlation(values) < 0:  # a short beat and then a long one: ectopic beats, which may come evenly too
        return False
    for size in (1, 4):
        power = np.diff(_means(values, size)) ** 2
        if len(power) < 2 * _FEWEST_VALUES:
            break
        bursts = np.convolve(np.minimum(power, np.percentile(power, 98)), np.ones(5), "valid")
        spectrum = np.fft.rfft(bursts - bursts.mean(), 2 * len(bursts))
        echoes = np.fft.irfft(np.abs(spectrum) ** 2)[: min(len(bursts) // 2, _LONGEST_BEAT_SAMPLES)]
        # An echo that is as strong within 20 beats is a pattern of ectopic beats, such as trigeminy.
        quiet = np.flatnonzero(echoes < 0)
        first = quiet[0] if len(quiet) else len(echoes)
        if echoes[max(first, 20) :].max(initial=0) > max(0.45 * echoes[0], echoes[first:20].max(initial=0)):
            return True
    return False


def _keeps_its_baseline(values: Values) -> bool:
    """Over many minutes a heart's rate wanders, whereas an amplifier holds an EEG or an EMG to its zero."""
    if len(values) < _LONG / 2:
        return False
    size = len(values) // 8
    wander = float(_means(values, size).var() / (values.var() or 1))
    is_steadier_than_chance = wander * size < 0.1 and _correlation(np.diff(values)) > -0.65  # unlike bigeminy
    return is_steadier_than_chance or (wander < 0.025 and _correlation(values) > 0.4)


def _is_breathing(values: Values) -> bool:
    """Whether this is a few minutes of an even swing, as paced breathing gives, with 3 to 30 beats to a breath."""
    if len(values) >= _LONG:
        return False
    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(len(values)))) ** 2
    return bool(np.sort(power[len(values) // 30 :])[-10:].sum() > 0.7 * power.sum())
