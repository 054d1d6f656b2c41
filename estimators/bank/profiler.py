"""Reduces each frame to the means of boxes of pixels, leaving out dead, saturated and stuck pixels."""

import copy
from typing import NamedTuple

import numpy as np

from ..inputs import Array
from ..kernel_cache import kernel
from ..lockin.screen import Passed

_STUCK_FRAMES = 250
"""A pixel counts from its first change, and stops counting after this many frames without one."""
_FIRST_SURVEYS, _SURVEY_EVERY = 32, 16
"""Counts are looked at pixel by pixel in the first frames, and then in one of so many. The rest are only summed."""


@kernel
def _reduce(
    values: Array,
    low: float,
    high: float,
    bands: Array,
    boxes: Array,
    reference: Array,
    last: Array,
    life: Array,
    frames: int,
    means: Array,
    counts: Array,
    total: Array,
    live: Array,
    new: Array,
) -> None:
    """Mean of value less reference in each box. The rows of a band are summed first, in the last three arguments.

    A pixel's reference makes it agree with its cell when first seen, so losing it later moves no mean.
    """
    least, most, age = np.float32(low), np.float32(high), np.uint8(frames)
    for b in range(len(bands)):
        top, bottom, left, right = bands[b, 0], bands[b, 1], bands[b, 2], bands[b, 3]
        for c in range(right - left):
            total[c], live[c], new[c] = 0, 0, 0
        for row in range(top, bottom):
            now, base = values[row, left:right], reference[row, left:right]
            before, left_to_live = last[row, left:right], life[row, left:right]
            for c in range(right - left):
                value = np.float32(now[c])
                usable = (value > least) & (value < most)
                known = base[c] == base[c]
                ageing = np.uint8((left_to_live[c] if left_to_live[c] > age else age) - age)
                remaining = np.uint8(_STUCK_FRAMES) if usable & known & (now[c] != before[c]) else ageing
                left_to_live[c] = remaining
                before[c] = now[c] if usable else before[c]
                counted = usable & (remaining > 0)
                total[c] += np.float32(now[c] - base[c]) if counted else np.float32(0)
                live[c] += np.int32(counted)
                new[c] += np.int32(usable & (not known))
        for k in range(bands[b, 4], bands[b, 5]):
            first, end, cell = boxes[k, 0], boxes[k, 1], boxes[k, 2]
            summed, count, unseen = 0.0, 0, 0
            for c in range(first - left, end - left):
                summed += total[c]
                count += live[c]
                unseen += new[c]
            if count:
                means[cell] = summed / count
            if unseen or not count:
                for row in range(top, bottom):
                    for c in range(first, end):
                        if least < np.float32(values[row, c]) < most:
                            count = count if count else 1
                            if reference[row, c] != reference[row, c]:
                                reference[row, c] = values[row, c] - means[cell]
            counts[cell] = count


@kernel
def _sum_living(values: Array, high: float, bands: Array, boxes: Array, life: Array, sums: Array, total: Array) -> bool:
    """Sum the counts of each box's living pixels. False if one of them is unusable."""
    one, worst = np.uint16(1), np.uint16(0)
    for b in range(len(bands)):
        top, left, right = bands[b, 0], bands[b, 2], bands[b, 3]
        columns = total[left:right]
        for row in range(top, bands[b, 1]):
            now, alive, kept = values[row, left:right], life[row, left:right], np.uint32(0 if row == top else 2**32 - 1)
            for c in range(len(now)):
                mask = np.uint16(0xFFFF) if alive[c] else np.uint16(0)
                columns[c] = np.uint32((columns[c] & kept) + np.uint16(now[c] & mask))
                less = np.uint16(np.uint16(now[c] - one) & mask)  # A count of 0 wraps round.
                worst = less if less > worst else worst
        for k in range(np.uint64(bands[b, 4]), np.uint64(bands[b, 5])):  # Unsigned, to spare each index a check.
            summed = np.uint64(0)
            for c in range(np.uint64(boxes[k, 0]), np.uint64(boxes[k, 1])):
                summed += total[c]
            sums[np.uint64(boxes[k, 2])] = np.int64(summed)
    return bool(worst + 1 < high)


@kernel
def _from_sums(sums: Array, slopes: Array, intercepts: Array, scale: float, means: Array) -> None:
    for i in range(len(sums)):
        means[i] = (sums[i] * slopes[i] + intercepts[i]) * scale


class Boxes(NamedTuple):
    """Boxes of pixels, which fill some of `size` cells. The `boxes` of one of the `bands` share its rows.

    A band is (first row, end row, first column, end column, first box, end box), a box (first column, end column,
    cell).
    """

    bands: Array
    boxes: Array
    size: int


class Profiler:
    """Averages each frame over some boxes."""

    def __init__(self, boxes: Boxes) -> None:
        self._bands, self._boxes, self.size = boxes
        self._state: tuple[Array, Array, Array] | None = None
        self._means = np.zeros(self.size)
        self._counts = np.zeros(self.size, np.int64)
        self._sums = np.zeros(self.size)
        self._surveyed: tuple[Array, Array] | None = None
        """Until the next survey, a cell's mean is linear in its sum: the slopes and the intercepts."""
        self._frames = self._surveyed_at = 0
        width = int(self._bands[:, 3].max(initial=0))
        self._lines = np.empty(width, np.float32), np.empty(width, np.int32), np.empty(width, np.int32)
        self._line = np.empty(width, np.uint32)

    @property
    def pixels(self) -> Array:
        """How many pixels stood behind each cell in the last frame."""
        return self._counts.copy()

    def snapshot(self) -> "Profiler":
        """A copy for `pixels`, which later frames do not change."""
        then = copy.copy(self)
        then._counts = self.pixels
        return then

    def reduce(self, frame: Passed, shape: tuple[int, ...], scale: float = 1.0) -> Array:
        """The cells' means times `scale`, from an arbitrary zero, in float32. NaN where nothing is usable."""
        values = frame.values.reshape(shape)
        if self._state is None:
            if len(shape) != 2 or (self._bands[:, [1, 3]] > shape).any():
                raise ValueError(f"a region lies outside the picture, whose shape is {shape}")
            self._state = np.full(shape, np.nan, np.float32), np.zeros(shape, values.dtype), np.zeros(shape, np.uint8)
        self._frames += 1
        since, places = self._frames - self._surveyed_at, (self._bands, self._boxes)
        summing = (values, frame.high, *places, self._state[2], self._sums, self._line)
        if self._surveyed and since < _SURVEY_EVERY and _sum_living(*summing):
            _from_sums(self._sums, *self._surveyed, float(scale), means := np.empty(self.size, np.float32))
            return means
        _reduce(values, frame.low, frame.high, *places, *self._state, since, self._means, self._counts, *self._lines)
        self._surveyed_at, self._surveyed = self._frames, None
        means = np.where(self._counts > 0, self._means, np.nan)
        if values.dtype == np.uint16 and self._frames >= _FIRST_SURVEYS and _sum_living(*summing):
            slopes = 1 / np.maximum(self._counts, 1)
            self._surveyed = slopes, means - slopes * self._sums
        return (means * scale).astype(np.float32)
