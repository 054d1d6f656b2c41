"""Steady-state detection: rolling means of a few signals, their standard errors and their trends."""

import math
from dataclasses import dataclass

import numpy as np

from ..inputs import Array

BLOCKS = 8
"""A window is this many blocks of time."""
_MOST_BLOCKS_AHEAD = 100_000


@dataclass(frozen=True)
class Levels:
    """For each signal over a window: its mean, that mean's standard error, and the change that noise does not explain.

    `blocks` counts the blocks that hold it, and `fresh` says that the later half does. The mean is NaN with none.
    """

    means: Array
    errors: Array
    changes: Array
    blocks: Array
    fresh: Array


class SignalBlocks:
    """Counts, sums and sums of squares of each signal, by block of time."""

    def __init__(self, signals: int, window_s: float) -> None:
        self.block_s = window_s / BLOCKS
        self._signals = signals
        self._blocks: dict[int, Array] = {}

    def number(self, time_s: float) -> int:
        """The block in which a time lies."""
        return math.floor(time_s / self.block_s)

    def add(self, signal: int, times_s: Array, values: Array) -> None:
        """Take values of one signal. Those that are not finite are left out."""
        valid = np.isfinite(values) & np.isfinite(times_s)
        numbers, values = np.floor(times_s[valid] / self.block_s), values[valid]
        for number in np.unique(numbers):
            own = values[numbers == number]
            block = self._blocks.setdefault(int(number), np.zeros((3, self._signals)))
            block[:, signal] += len(own), own.sum(), own @ own
        while len(self._blocks) > _MOST_BLOCKS_AHEAD:
            del self._blocks[next(iter(self._blocks))]

    def forget_before(self, number: int) -> None:
        """Drop the blocks before this one."""
        while self._blocks and (oldest := next(iter(self._blocks))) < number:
            del self._blocks[oldest]

    def levels(self, last: int) -> Levels:
        """Over the window that ends with block `last`."""
        empty = np.zeros((3, self._signals))
        window = [self._blocks.get(number, empty) for number in range(last - BLOCKS + 1, last + 1)]
        counts, sums, squares = np.stack(window, axis=1)
        held, total = counts > 0, counts.sum(axis=0)
        means = sums.sum(axis=0) / np.where(total > 0, total, np.nan)
        block_means = sums / np.maximum(counts, 1)
        # The median over blocks keeps a step inside one of them from passing for noise.
        within = np.ma.masked_where(counts < 2, np.maximum(squares - sums * block_means, 0) / np.maximum(counts - 1, 1))
        noise = np.sqrt(np.ma.filled(np.ma.median(within, axis=0), 0.0))
        slack = 3 * noise / np.sqrt(np.maximum(counts, 1))
        highest = np.where(held, block_means - slack, -np.inf).max(axis=0)
        lowest = np.where(held, block_means + slack, np.inf).min(axis=0)
        between = (counts * (block_means - means) ** 2).sum(axis=0) / np.maximum(held.sum(axis=0) - 1, 1)
        errors = np.sqrt(np.maximum(between, noise**2) / np.maximum(total, 1))
        return Levels(means, errors, np.maximum(highest - lowest, 0), held.sum(axis=0), held[BLOCKS // 2 :].any(axis=0))
