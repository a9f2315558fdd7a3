"""From the log odds at each interval to the figures that the likelihood ratios were measured for."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from auricle.plugins.detectors.rhythm_net.findings import Mask
from auricle.plugins.detectors.rhythm_net.intervals import Floats

WINDOW_S = 30.0

_PART_LENGTHS_S = (10.0, WINDOW_S, 300.0, 3600.0)
_CLEAR = 2.0  # log odds
_BLOCK = 20_000  # intervals at a time, which keeps memory flat


@dataclass(frozen=True, eq=False)
class Judged:
    """The intervals that could be judged, joined end to end."""

    rr_s: Floats
    logits: Floats
    is_af: Mask

    def evidence(self) -> float:
        """The mean log odds of the most convincing half minute, raised by the time in clear AF beyond that."""
        return self._evidence(0, len(self.rr_s))

    def part_evidence(self) -> dict[float, NDArray[np.float64]]:
        """The evidence that each part would have as a recording of its own, at each length that fits."""
        # A strip's first and last moments belong to no interval.
        fitting = [length_s for length_s in _PART_LENGTHS_S if self._elapsed_s[-1] > 0.8 * length_s]
        return {length_s: self._of_parts(length_s) for length_s in fitting}

    def windows(self) -> tuple[int, int]:
        """How many half minutes are mostly AF, and how many there are."""
        borders = self._borders(WINDOW_S)
        return int(np.sum(2 * self._af_s(borders) > np.diff(self._elapsed_s[borders]))), len(borders) - 1

    @cached_property
    def _elapsed_s(self) -> NDArray[np.float64]:
        """At the start of each interval, and at the end of the last."""
        elapsed_s = np.zeros(len(self.rr_s) + 1)
        elapsed_s[1:] = self.rr_s
        return np.cumsum(elapsed_s, out=elapsed_s)

    def _evidence(self, first: int, stop: int) -> float:
        elapsed_s, logits = self._elapsed_s[first : stop + 1], self.logits[first:stop]
        last = np.searchsorted(elapsed_s, elapsed_s[-1] - WINDOW_S, "right")
        best = -np.inf if last else float(logits.mean())
        for start in range(0, last, _BLOCK):
            stops = np.searchsorted(elapsed_s[start:-1], elapsed_s[start:last][:_BLOCK] + WINDOW_S)
            totals, starts = np.cumsum(np.append(0.0, logits[start:][: stops[-1]])), np.arange(len(stops))
            best = max(best, float(np.max((totals[stops] - totals[starts]) / (stops - starts))))
        clear_s = float(self.rr_s[first:stop][self.is_af[first:stop] & (logits > _CLEAR)].sum())
        return best + float(np.log(max(clear_s / WINDOW_S, 1))) if best > 0 else best

    def _of_parts(self, length_s: float) -> NDArray[np.float64]:
        borders = self._borders(length_s)
        if length_s <= WINDOW_S:
            found = np.add.reduceat(self.logits, borders[:-1]) / np.diff(borders)
        else:
            found = np.array([self._evidence(*pair) for pair in pairwise(borders)])
        seen = self._af_s(borders) >= np.minimum(np.diff(self._elapsed_s[borders]) / 2, WINDOW_S)
        return np.where(seen, found, np.minimum(found, 0))

    def _borders(self, length_s: float) -> NDArray[np.intp]:
        """The intervals between the equal parts that come nearest to this length."""
        total_s = self._elapsed_s[-1]
        even_s = np.linspace(0, total_s, max(round(total_s / length_s), 1) + 1)
        # A border that falls on a beat stays there, whatever the rounding.
        return np.unique(np.searchsorted(self._elapsed_s, even_s - 0.01))

    def _af_s(self, borders: NDArray[np.intp]) -> Floats:
        return np.add.reduceat(self.rr_s * self.is_af, borders[:-1])
