"""From the log odds at each interval to the figures that the likelihood ratios were measured for."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from auricle.plugins.detectors.rhythm_net.findings import Mask
from auricle.plugins.detectors.rhythm_net.intervals import Floats

_WINDOW_S = 30.0
_PART_LENGTHS_S = (10.0, 30.0, 300.0, 3600.0)
_CLEAR = 2.0  # log odds


@dataclass(frozen=True, eq=False)
class Judged:
    """The intervals that could be judged, joined end to end."""

    rr_s: NDArray[np.float64]
    logits: Floats
    is_af: Mask

    def evidence(self) -> float:
        """The mean log odds of the most convincing half minute, raised by the time in clear AF beyond that."""
        elapsed_s, totals = (
            np.cumsum(np.append(0, self.rr_s)),
            np.cumsum(np.append(0, self.logits), dtype=float),
        )
        stops = np.searchsorted(elapsed_s, elapsed_s + min(_WINDOW_S, elapsed_s[-1]))
        starts = np.flatnonzero(stops < len(elapsed_s))
        best = float(np.max((totals[stops[starts]] - totals[starts]) / (stops[starts] - starts)))
        clear_s = float(self.rr_s[self.is_af & (self.logits > _CLEAR)].sum())
        return best + float(np.log(max(clear_s / _WINDOW_S, 1))) if best > 0 else best

    def part_evidence(self) -> dict[float, NDArray[np.float64]]:
        """The evidence that each part would have as a recording of its own, at each length that fits."""
        # A strip's first and last moments belong to no interval.
        return {
            length_s: self._of_parts(length_s)
            for length_s in _PART_LENGTHS_S
            if self.rr_s.sum() > 0.8 * length_s
        }

    def windows(self) -> tuple[int, int]:
        """How many half minutes are mostly AF, and how many there are."""
        firsts = self._firsts(_WINDOW_S)
        return int(np.sum(self._af_lead_s(firsts) > 0)), len(firsts)

    def _of_parts(self, length_s: float) -> NDArray[np.float64]:
        firsts = self._firsts(length_s)
        borders = np.append(firsts, len(self.rr_s))
        if length_s <= _WINDOW_S:
            found = np.add.reduceat(self.logits, firsts, dtype=float) / np.diff(borders)
            seen = self._af_lead_s(firsts) > 0
        else:
            parts = (slice(*pair) for pair in pairwise(borders))
            found = np.array([Judged(self.rr_s[p], self.logits[p], self.is_af[p]).evidence() for p in parts])
            seen = np.add.reduceat(self.rr_s * self.is_af, firsts) >= _WINDOW_S
        return np.where(seen, found, np.minimum(found, 0))

    def _firsts(self, length_s: float) -> NDArray[np.intp]:
        """The first interval of each of the equal parts that come nearest to this length."""
        total_s = self.rr_s.sum()
        starts_s = np.linspace(0, total_s, max(round(total_s / length_s), 1), endpoint=False)
        return np.unique(np.searchsorted(np.cumsum(self.rr_s) - self.rr_s / 2, starts_s))

    def _af_lead_s(self, firsts: NDArray[np.intp]) -> NDArray[np.float64]:
        """In each part, the time in AF less the time out of it."""
        return np.add.reduceat(np.where(self.is_af, self.rr_s, -self.rr_s), firsts)
