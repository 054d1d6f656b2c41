"""Segmentation of a stream of frames into coolings, each kept as a bounded number of time bins.

Bins are cut by the fall in temperature, not by time. A long wait before a cooling or a long tail after it then takes
few of them, and the stretch to be fitted can still be chosen afterwards.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..fin.intake import Bin, Sample
from ..inputs import Array

MAX_BINS = 32
LEAST_BINS = 5
"""A fall over fewer bins is a step, such as a shutter's or a hand's, and no cooling."""

_REMEMBERED = 20


class Descent:
    """One candidate cooling: the frames since a temperature peak. With `sign` -1 it is a mirrored warming."""

    def __init__(self, first: Bin, sign: int = 1) -> None:
        self.bins, self.sign = [first], sign
        self.peak_k = self.lowest_k = first.level_k
        self.is_cooling = False

    @property
    def fall_k(self) -> float:
        """From the peak to the lowest level since."""
        return self.peak_k - self.lowest_k

    def start_s(self) -> float:
        """When the cooling began: at the peak, or where a slow drift down from it gave way to the real fall."""
        times, levels = np.array([edge for part in self.bins for edge in (part.first, part.last)]).T
        lowest = np.minimum.accumulate(levels)
        quarter, half = np.searchsorted(-lowest, -self.peak_k + self.fall_k * np.array([0.5, 0.75]))
        quarter = min(quarter, half - 2)
        rate = (lowest[quarter] - lowest[half]) / max(times[half] - times[quarter], 1e-9)
        return float(times[np.argmax((levels + rate / 2 * (times - times[0]))[: max(quarter, 0) + 1])])


class CoolingFinder:
    """A cooling is a fall of `min_fall_k` or more. It ends when the fin warms again by as much.

    Once the fin is `min_difference_k` and a fall below `air_k`, warmings are found instead, until it is as far above.
    """

    def __init__(self, min_fall_k: float, air_k: float | None = None, min_difference_k: float = 0.0) -> None:
        self._min_fall_k, self._air_k, self._turn_k = min_fall_k, air_k, min_difference_k + min_fall_k
        self._sign = 1
        self._spare: list[Array] = []
        self._starts_s: deque[float] = deque(maxlen=_REMEMBERED)
        self.present: Descent | None = None
        self.previous: Descent | None = None
        self.count = 0

    def starts_s(self) -> tuple[float, ...]:
        """When the latest coolings began, oldest first."""
        running = (self.present.start_s(),) if self.present and self.present.is_cooling else ()
        return (*self._starts_s, *running)

    def latest(self, now_s: float) -> Descent | None:
        """The cooling to report. A new one takes over when it has fallen half as far as the last, or should have."""
        present, previous = self.present, self.previous
        if present is None or not present.is_cooling:
            return previous
        if previous is None or present.fall_k >= previous.fall_k / 2:
            return present
        halfway = min(previous.bins, key=lambda part: abs(previous.peak_k - previous.fall_k / 2 - part.level_k))
        return present if now_s - present.start_s() >= halfway.last[0] - previous.start_s() else previous

    def add(self, sample: Sample) -> None:
        """Take one frame."""
        if self._air_k is not None:
            if self._sign * (sample.level_k - self._air_k) < -self._turn_k:
                self._sign = -self._sign
            if self._sign < 0:
                sample.mirror(self._air_k)
        descent, level = self.present, sample.level_k
        if descent is None or self._has_ended(descent, level):
            self.present = Descent(self._new_bin(sample), self._sign)
            return
        if sample.repeated and descent.fall_k > self._min_fall_k / 8:
            return
        descent.lowest_k = min(descent.lowest_k, level)
        bins = descent.bins
        if abs(level - bins[-1].first[1]) <= max(self._min_fall_k / 8, descent.fall_k / 16):
            bins[-1].add(sample)
        else:
            bins.append(self._new_bin(sample))
            if len(bins) > MAX_BINS:
                self._merge_flattest(bins)
        if not descent.is_cooling and descent.fall_k >= self._min_fall_k and _falling(bins) >= LEAST_BINS:
            descent.is_cooling = True
            self.count += 1

    def _has_ended(self, descent: Descent, level: float) -> bool:
        """Whether this level ends the descent. If so it is put away, and the buffers that fall free are kept."""
        rise = level - descent.lowest_k
        if descent.sign == self._sign and level <= descent.peak_k and rise < max(self._min_fall_k, descent.fall_k / 20):
            return False
        freed: Descent | None = descent
        if descent.is_cooling:
            self._starts_s.append(descent.start_s())
            freed, self.previous = self.previous, descent
        self._spare += [part.sums for part in freed.bins] if freed else []
        return True

    def _new_bin(self, sample: Sample) -> Bin:
        return Bin(sample, self._spare.pop() if self._spare else None)

    def _merge_flattest(self, bins: list[Bin]) -> None:
        spans = [abs(early.first[1] - late.last[1]) for early, late in pairwise(bins[:-1])]
        index = spans.index(min(spans))
        later = bins.pop(index + 1)
        bins[index].absorb(later)
        self._spare.append(later.sums)


def _falling(bins: Sequence[Bin]) -> int:
    """How many bins lie below all that came before."""
    return len(set(np.minimum.accumulate([part.level_k for part in bins])))
