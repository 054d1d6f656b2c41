"""A binned time series of readings, in memory that depends on neither their rate nor the length of the run."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from ..kernel_cache import kernel

_NARROW = 4096  # columns; joining runs of such rows costs less than handling them one by one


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
        """Some of the bins. An unbroken run shares this record's memory, of which a core's has a hundred megabytes."""
        if isinstance(which, np.ndarray) and which.dtype == bool and len(which) == len(self):
            chosen = np.flatnonzero(which)
            which = slice(chosen[0], chosen[-1] + 1) if chosen.size and np.ptp(chosen) < chosen.size else which
        return Bins(*(each[which] for each in (self.times_s, self.spread_s, self.counts, self.segments, self.values)))


class BinnedSeries:
    """Keeps the last `span_s` seconds in at most about `bins` bins, which widen by twos as the record grows."""

    def __init__(self, columns: int, bins: int, span_s: float) -> None:
        self.span_s = span_s
        self._bins = bins
        self._clock = np.empty((0, 4))  # mean time since the origin, its variance, readings, segment
        self._pieces = [np.empty((0, columns))]
        """The values, in runs of rows that never change. A camera's record is too large to copy for each new run."""
        self._fresh: list[tuple[Array, Array, int]] = []
        self._waiting = 0
        self.first_s = math.nan
        self.last_s = -math.inf

    def add(self, times_s: Array, values: Array, segment: int = 0) -> None:
        """Take rows of readings, whose times must rise. No bin spans two segments. The values are not copied."""
        if not len(times_s):
            return
        if math.isnan(self.first_s):
            self.first_s = float(times_s[0])
        values = np.ascontiguousarray(values, np.float32 if values.dtype == np.float32 else float)
        self._fresh.append((times_s - self.first_s, values, segment))
        self._waiting += len(times_s)
        self.last_s = float(times_s[-1])
        if self._waiting >= self._bins // 2:
            self._clock, self._pieces = self._merged()
            self._fresh, self._waiting = [], 0

    def bins(self) -> Bins:
        """The record as it stands."""
        clock, pieces = self._merged()
        values = np.concatenate(pieces, dtype=float)
        return Bins(clock[:, 0] + self.first_s, np.sqrt(clock[:, 1]), clock[:, 2], clock[:, 3], values)

    def snapshot(self) -> "BinnedSeries":
        """A copy that later readings do not change. It costs next to nothing, unlike `bins`."""
        then = copy.copy(self)
        then._fresh = list(self._fresh)
        return then

    def _merged(self) -> tuple[Array, list[Array]]:
        if not self._fresh:
            return self._clock, self._pieces
        times, fresh, segments = zip(*self._fresh, strict=True)
        clock = np.concatenate([self._clock, np.zeros((self._waiting, 4))])
        new = clock[len(self._clock) :]
        new[:, 0], new[:, 2], new[:, 3] = np.concatenate(times), 1.0, np.repeat(segments, [len(t) for t in times])
        elapsed = self.last_s - self.first_s
        width = 2.0 ** math.ceil(math.log2(max(min(elapsed, self.span_s) / self._bins, 1e-6)))
        places = np.floor(clock[:, 0] / width)
        first = int(np.searchsorted(places, (elapsed - self.span_s) / width))
        clock, places = clock[first:], places[first:]
        starts = np.flatnonzero(np.diff(places, prepend=-1.0) + np.diff(clock[:, 3], prepend=clock[0, 3]))
        # Rows before the first shared bin are already as they should be, and they are most of the record.
        shared = np.flatnonzero(np.diff(starts, append=len(clock)) > 1)
        same = int(shared[0]) if shared.size else len(clock)
        fresh = fresh if fresh[0].shape[1] > _NARROW else [np.concatenate(fresh)]
        kept, rest = _split(_split([*self._pieces, *fresh], first)[1], same)
        if not rest:
            return clock, kept
        pooled_clock, pooled = _pooled(clock[same:], rest, starts[same:] - same)
        return np.concatenate([clock[:same], pooled_clock]), [*(_detached(piece) for piece in kept), pooled]


def _split(pieces: list[Array], rows: int) -> tuple[list[Array], list[Array]]:
    """The runs that hold the first so many rows, and those that hold the rest."""
    before, after = [], []
    for piece in pieces:
        cut = min(max(rows, 0), len(piece))
        before += [piece[:cut]] if cut else []
        after += [piece[cut:]] if cut < len(piece) else []
        rows -= len(piece)
    return before, after


def _detached(piece: Array) -> Array:
    """A small part of an array would keep all of it in memory."""
    return piece.copy() if piece.base is not None and 2 * piece.size < piece.base.size else piece


def _pooled(clock: Array, pieces: list[Array], starts: Array) -> tuple[Array, Array]:
    """Each run of rows as one. Its value is the weighted mean of the finite ones, or NaN if there are none."""
    times, variances, counts, segments = clock.T
    total, runs = np.add.reduceat(counts, starts), np.repeat(np.arange(len(starts)), np.diff(starts, append=len(times)))
    mean = np.add.reduceat(counts * times, starts) / total
    variance = np.add.reduceat(counts * (variances + (times - mean[runs]) ** 2), starts) / total
    columns = pieces[0].shape[1]
    means, sums, weights = np.empty((len(starts), columns), pieces[0].dtype), np.empty(columns), np.empty(columns)
    edges, counts, row = np.diff(runs, prepend=-1, append=len(starts)) > 0, counts.copy(), 0
    for piece in pieces:
        _average(piece, counts[row:], runs[row:], edges[row:], sums, weights, means)
        row += len(piece)
    return np.column_stack([mean, variance, total, segments[starts]]), means


@kernel
def _average(
    values: Array, counts: Array, runs: Array, edges: Array, sums: Array, weights: Array, means: Array
) -> None:
    """`edges` mark the rows that begin a run. An unfinished one's `sums` and `weights` carry over to the next call."""
    for row in range(len(values)):
        source, mean, count, begins = values[row], means[runs[row]], counts[row], edges[row]
        for i in range(len(source)):
            known = abs(source[i]) < np.inf
            sums[i] = (0.0 if begins else sums[i]) + (source[i] * count if known else 0.0)
            weights[i] = (0.0 if begins else weights[i]) + (count if known else 0.0)
        for i in range(len(source) if edges[row + 1] else 0):
            mean[i] = sums[i] / weights[i]


def warm_up() -> None:
    """Compile or load the kernel."""
    for kind in (np.float32, np.float64):
        BinnedSeries(1, 2, 1.0).add(np.array([0.0, 0.1, 0.2, 1.0]), np.ones((4, 1), kind))
