"""Measured likelihood ratios: what a plugin's evidence was worth on patients that it never saw."""

import math
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from auricle.config.priors import Fraction, Frozen


class Stratum(Frozen):
    """The likelihood ratio at rising values of the evidence, for one kind and length of recording.

    Attributes:
        source: The kind of recording that was measured.
        typical_s: Their analysable length in seconds.
        evidence: The values at which the ratio is known.
        ratio: The likelihood ratio at each.
        low: The lower end of its 95% interval.
        high: The upper end.
        positives: How many patients had the condition.
        negatives: How many did not.
        ages: The patients' ages in years, from the first up to but not including the second; None for any age.
    """

    source: Literal["ecg", "intervals", "any"] = "any"
    typical_s: float = Field(gt=0)
    evidence: tuple[float, ...] = Field(min_length=2)
    ratio: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    positives: int = Field(gt=0)
    negatives: int = Field(gt=0)
    ages: tuple[float, float] | None = None

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not len(self.evidence) == len(self.ratio) == len(self.low) == len(self.high):
            raise ValueError("evidence, ratio, low and high must be equally long")
        if (np.diff(self.evidence) <= 0).any() or (np.diff(self.ratio) < 0).any():
            raise ValueError("the ratio must rise with the evidence")
        if not all(
            0 < low <= mid <= high for low, mid, high in zip(self.low, self.ratio, self.high, strict=True)
        ):
            raise ValueError("each ratio must be positive and lie in its interval")
        if self.ages and not self.ages[0] < self.ages[1]:
            raise ValueError("the ages must rise")
        return self

    def log_ratios(self, evidence: float) -> tuple[float, ...]:
        """Give the log of the ratio, low and high at `evidence`. Past the last point they stay level."""
        return tuple(_curves(self, evidence).tolist())


class Calibration(Frozen):
    """What a plugin's evidence was worth on patients that it never saw.

    Attributes:
        strata: One for each kind and length of recording, and for each band of ages that was measured apart.
        window_sensitivity: From 0 to 1, for the method `independent-windows`.
        window_specificity: Likewise.
    """

    strata: tuple[Stratum, ...] = ()
    window_sensitivity: Fraction | None = None
    window_specificity: Fraction | None = None

    def log_ratios(
        self, evidence: ArrayLike, analysable_s: float, has_waveform: bool, age_years: float | None = None
    ) -> tuple[float, ...] | None:
        """Look up the likelihood ratio, blended over the log of the length so that it has no steps.

        Args:
            evidence: As the plugin gave it. For several parts of one recording, the result is the mean of their
                ratios, which holds for "in any of them" however the parts depend on each other.
            analysable_s: The analysable length in seconds, of the recording or of each part.
            has_waveform: False for a list of intervals.
            age_years: The patient's age, if it is known.

        Returns:
            The log of the ratio, and of the ends of its interval; None when no stratum fits.
        """
        by_length = self._by_length(has_waveform, age_years)
        if not by_length:
            return None
        lengths = sorted(by_length)
        shares = [np.interp(math.log(analysable_s), np.log(lengths), row) for row in np.eye(len(lengths))]
        parts = np.atleast_1d(evidence)
        blended = sum(
            share * _curves(by_length[length], parts)
            for length, share in zip(lengths, shares, strict=True)
            if share
        )
        return tuple((np.logaddexp.reduce(blended, axis=1) - math.log(len(parts))).tolist())

    def ecg_lengths_s(self, age_years: float | None) -> set[float]:
        """Give the lengths, in seconds, whose ratios were measured on ECGs and hold at `age_years`."""
        return {length_s for length_s, s in self._by_length(True, age_years).items() if s.source == "ecg"}

    def _by_length(self, has_waveform: bool, age_years: float | None) -> dict[float, Stratum]:
        any_age = [s for s in self.strata if s.ages is None]
        own_age = [
            s for s in self.strata if s.ages and age_years is not None and s.ages[0] <= age_years < s.ages[1]
        ]
        # A waveform yields intervals, so their strata cover the lengths that no ECG stratum is near.
        chosen = [s for s in (*any_age, *own_age) if s.source != "ecg"]
        if has_waveform:
            # What mimics AF grows with age, so an ECG ratio for all ages would flatter the old.
            chosen += [s for s in own_age if s.source == "ecg"] or [s for s in any_age if s.source == "ecg"]
        return {s.typical_s: s for s in chosen}


def _curves(stratum: Stratum, evidence: ArrayLike) -> NDArray[np.float64]:
    """The log of the ratio, low and high, along the first axis."""
    at = np.asarray(evidence, float)
    return np.array(
        [np.interp(at, stratum.evidence, np.log(y)) for y in (stratum.ratio, stratum.low, stratum.high)]
    )
