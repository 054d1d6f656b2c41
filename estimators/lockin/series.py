"""A binned time series of readings, in memory that depends on neither their rate nor the length of the run."""

import math
from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from ..kernel_cache import njit


@dataclass(frozen=True)
class Bins:
    """Means over bins of time, NaN where a column had no reading. `spread_s` is the rms of a bin's own times."""

    times_s: Array
    spread_s: Array
    counts: Array
    segments: Array
    values: Array

    def __len__(self) -> int:
        return len(self.times_s)

    def __getitem__(self, which: Array | slice) -> "Bins":
        return Bins(*(each[which] for each in (self.times_s, self.spread_s, self.counts, self.segments, self.values)))


class BinnedSeries:
    """Keeps the last `span_s` seconds in at most about `bins` bins, which widen by twos as the record grows."""

    def __init__(self, columns: int, bins: int, span_s: float) -> None:
        self.span_s = span_s
        self._bins = bins
        self._clock = np.empty((0, 4))  # mean time since the origin, its variance, readings, segment
        self._values = np.empty((0, columns))
        self._fresh: list[tuple[Array, Array]] = []
        self._waiting = 0
        self.first_s = math.nan
        self.last_s = -math.inf

    def add(self, times_s: Array, values: Array, segment: int = 0) -> None:
        """Take rows of readings, whose times must rise. Bins never span two segments."""
        if not len(times_s):
            return
        if math.isnan(self.first_s):
            self.first_s = float(times_s[0])
        clock = np.empty((len(times_s), 4))
        clock[:] = 0.0, 0.0, 1.0, segment
        clock[:, 0] = times_s - self.first_s
        self._fresh.append((clock, values))
        self._waiting += len(times_s)
        self.last_s = float(times_s[-1])
        if self._waiting >= self._bins // 2:
            self._clock, self._values = self._merged()
            self._fresh, self._waiting = [], 0

    def bins(self) -> Bins:
        """The record as it stands."""
        clock, values = self._merged()
        return Bins(clock[:, 0] + self.first_s, np.sqrt(clock[:, 1]), clock[:, 2], clock[:, 3], values)

    def _merged(self) -> tuple[Array, Array]:
        if not self._fresh:
            return self._clock, self._values
        clock = np.concatenate([self._clock, *(clock for clock, _ in self._fresh)])
        values = np.concatenate([self._values, *(values for _, values in self._fresh)])
        elapsed = self.last_s - self.first_s
        width = 2.0 ** math.ceil(math.log2(max(min(elapsed, self.span_s) / self._bins, 1e-6)))
        places = np.floor(clock[:, 0] / width)
        first = int(np.searchsorted(places, (elapsed - self.span_s) / width))
        clock, values, places = clock[first:], values[first:], places[first:]
        starts = np.flatnonzero(np.diff(places, prepend=-1.0) + np.diff(clock[:, 3], prepend=clock[0, 3]))
        if len(starts) == len(clock):
            return clock, values
        # Rows before the first shared bin are already as they should be, and they are most of the record.
        same = int(np.argmax(np.diff(starts, append=len(clock)) > 1))
        merged_clock, merged_values = _pooled(clock[same:], values[same:], starts[same:] - same)
        return np.concatenate([clock[:same], merged_clock]), np.concatenate([values[:same], merged_values])


def _pooled(clock: Array, values: Array, starts: Array) -> tuple[Array, Array]:
    times, variances, counts, segments = clock.T
    total = np.add.reduceat(counts, starts)
    mean = np.add.reduceat(counts * times, starts) / total
    apart = times - np.repeat(mean, np.diff(starts, append=len(times)))
    variance = np.add.reduceat(counts * (variances + apart**2), starts) / total
    return np.column_stack([mean, variance, total, segments[starts]]), _means(values, counts.copy(), starts)


@njit(cache=True, nogil=True, error_model="numpy")
def _means(values: Array, counts: Array, starts: Array) -> Array:
    """The weighted mean of the finite values in each run of rows; NaN where there are none."""
    means, weights = np.zeros((len(starts), values.shape[1])), np.empty(values.shape[1])
    for run in range(len(starts)):
        total = means[run]
        weights[:] = 0.0
        for row in range(starts[run], starts[run + 1] if run + 1 < len(starts) else len(values)):
            for column, value in enumerate(values[row]):
                known = abs(value) < np.inf
                total[column] += value * counts[row] if known else 0.0
                weights[column] += counts[row] if known else 0.0
        total /= weights
    return means
