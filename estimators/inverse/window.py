"""Rolling means of frames and of readings, kept as sums over blocks of time."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..correlated_noise import coarse_noise, coarse_noise_of_mean
from ..inputs import Array, Picture

BLOCKS = 8
"""A window is the block that is filling and the seven before it."""
_WATCHED_PIXELS = 4096
_MOST_BLOCKS_AHEAD = 100_000


@dataclass(frozen=True)
class Average:
    """The mean frame in K, NaN where a pixel was unusable in any frame, and what the frames say of it.

    `scatter` is one frame's noise in K, None for a single frame. `change` is the rms change in K between the
    earlier and the later frames that noise does not explain, and `rate` that change per second. `coarse` is the white
    noise that stands for the mean's spatially correlated noise, or 0.
    """

    kelvin: Array
    frames: int
    first_s: float
    last_s: float
    scatter: float | None
    change: float
    rate: float
    coarse: float


@dataclass
class _FrameSum:
    number: int
    first_s: float
    total: Array
    frames: int = 0
    time_total: float = 0.0
    step_squares: float = 0.0
    steps: int = 0


class FrameWindow:
    """The mean of the frames of the last `window_s`, in memory that does not depend on the frame rate."""

    def __init__(self, window_s: float) -> None:
        self._block_s = window_s / BLOCKS
        self._blocks: deque[_FrameSum] = deque()
        self._last_s = -math.inf
        self._last_watched = np.empty(0)

    def add(self, picture: Picture) -> None:
        """Take one frame."""
        if picture.time_s < self._last_s:
            raise ValueError("frame times must not run backwards")
        number = math.floor(picture.time_s / self._block_s)
        while self._blocks and self._blocks[0].number <= number - BLOCKS:
            self._blocks.popleft()
        follows = bool(self._blocks)
        if not follows or self._blocks[-1].number != number:
            self._blocks.append(_FrameSum(number, picture.time_s, np.zeros(picture.values.shape)))
        block, kelvin = self._blocks[-1], picture.kelvin()
        block.total += kelvin
        block.frames += 1
        block.time_total += picture.time_s

        # Steps from frame to frame, less their mean, give the noise whatever the drift.
        watched = _watched(kelvin).copy()
        if follows:
            steps = watched - self._last_watched
            steps = steps[np.isfinite(steps)]
            if len(steps) > 1:
                block.step_squares += float(steps.var()) * len(steps)
                block.steps += len(steps) - 1
        self._last_watched, self._last_s = watched, picture.time_s

    def average(self) -> Average | None:
        """None before the first frame."""
        blocks = self._blocks
        if not blocks:
            return None
        total = blocks[0].total.copy()
        for block in list(blocks)[1:]:
            total += block.total
        frames, steps = sum(block.frames for block in blocks), sum(block.steps for block in blocks)
        scatter = math.sqrt(sum(block.step_squares for block in blocks) / steps / 2) if steps else None
        scatter = scatter and max(scatter, self._slow_scatter() / 1.1)
        total /= frames
        white = (scatter or 0.0) / math.sqrt(frames)
        coarse = coarse_noise_of_mean([b.total for b in blocks], [b.frames for b in blocks], white)
        coarse = coarse if len(blocks) >= 3 else coarse_noise(total)
        return Average(total, frames, blocks[0].first_s, self._last_s, scatter, *self._change(scatter or 0.0), coarse)

    def _slow_scatter(self) -> float:
        """One frame's noise by what it leaves in the blocks' means. It is more where frames were smoothed in time."""
        blocks = list(self._blocks)[:-1]
        if len(blocks) < 4:
            return 0.0
        means = np.array([_watched(block.total) / block.frames for block in blocks])
        bends = np.diff(means[:, np.isfinite(means).all(axis=0)], 3, axis=0)
        gains = np.convolve([1 / block.frames for block in blocks], [1, 9, 9, 1], "valid")
        return math.sqrt(float(np.median(bends.var(axis=1) / gains))) if bends.shape[1] > 30 else 0.0

    def _change(self, scatter: float) -> tuple[float, float]:
        """The largest change, and rate of change, across any boundary between blocks."""
        totals = np.cumsum([_watched(block.total) for block in self._blocks], axis=0)
        totals = totals[:, np.isfinite(totals[-1])]
        frames = np.cumsum([block.frames for block in self._blocks])
        times = np.cumsum([block.time_total for block in self._blocks])
        change = rate = 0.0
        for split in range(len(frames) - 1 if totals.size else 0):
            before, after = frames[split], frames[-1] - frames[split]
            step = (totals[-1] - totals[split]) / after - totals[split] / before
            noise = scatter**2 * (1 / before + 1 / after) * (1.2 + 5 * math.sqrt(2 / len(step)))
            size = math.sqrt(max(float(np.mean(step**2)) - noise, 0.0))
            change = max(change, size)
            rate = max(rate, size / ((times[-1] - times[split]) / after - times[split] / before))
        return change, float(rate)


class ReadingWindow:
    """The mean of one channel over the blocks that hold the frames. Readings may run ahead of those."""

    def __init__(self, window_s: float) -> None:
        self._block_s = window_s / BLOCKS
        self._blocks: dict[int, tuple[float, int]] = {}

    def add(self, times_s: Array, values: Array) -> None:
        """Take readings. Those that are not finite are left out."""
        times_s, values = np.asarray(times_s, float), np.asarray(values, float)
        valid = np.isfinite(values) & np.isfinite(times_s)
        numbers, places = np.unique(np.floor(times_s[valid] / self._block_s), return_inverse=True)
        for number, total, count in zip(numbers, np.bincount(places, values[valid]), np.bincount(places), strict=True):
            before = self._blocks.get(int(number), (0.0, 0))
            self._blocks[int(number)] = before[0] + float(total), before[1] + int(count)
        while len(self._blocks) > _MOST_BLOCKS_AHEAD:
            del self._blocks[next(iter(self._blocks))]

    def forget_before(self, time_s: float) -> None:
        """Drop what no window that ends at this time or later holds."""
        oldest = math.floor(time_s / self._block_s) - BLOCKS
        while self._blocks and (number := next(iter(self._blocks))) <= oldest:
            del self._blocks[number]

    def mean(self, first_s: float, last_s: float) -> float | None:
        """None if there is no reading."""
        numbers = range(math.floor(first_s / self._block_s), math.floor(last_s / self._block_s) + 1)
        held = [self._blocks[number] for number in numbers[-BLOCKS:] if number in self._blocks]
        return sum(total for total, _ in held) / sum(count for _, count in held) if held else None


def _watched(frame: Array) -> Array:
    return frame.ravel()[:: frame.size // _WATCHED_PIXELS | 1]
