"""Reduces each frame to a profile along every tube, leaving out dead, saturated and stuck pixels."""

import numpy as np
from numba import njit

from ..inputs import Array
from ..lockin.screen import Passed
from .bank import BankView

_STUCK_FRAMES = 250
"""A pixel counts from its first change, and stops counting after this many frames without one."""
_FIRST_SURVEYS, _SURVEY_EVERY = 32, 16
"""Counts are looked at pixel by pixel in the first frames, and then in one of so many. The rest are only summed."""


@njit(cache=True, nogil=True, error_model="numpy")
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
) -> None:
    """Mean of value less reference in each box. The boxes of a band share its rows, which are summed first.

    A band is (first row, end row, first column, end column, first box, end box), a box (first column, end column,
    cell). A pixel's reference makes it agree with its cell when first seen, so losing it later moves no mean.
    """
    width = values.shape[1]
    total, live, new = np.empty(width, np.float32), np.empty(width, np.int32), np.empty(width, np.int32)
    least, most, age = np.float32(low), np.float32(high), np.uint8(frames)
    for b in range(len(bands)):
        top, bottom, left, right = bands[b, 0], bands[b, 1], bands[b, 2], bands[b, 3]
        total[:], live[:], new[:] = 0, 0, 0
        for row in range(top, bottom):
            now, base = values[row, left:right], reference[row, left:right]
            before, left_to_live = last[row, left:right], life[row, left:right]
            for c in range(right - left):
                value = np.float32(now[c])
                usable = (value > least) & (value < most)
                known = base[c] == base[c]
                ageing = np.uint8(max(left_to_live[c], age) - age)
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
                            count = max(count, 1)
                            if np.isnan(reference[row, c]):
                                reference[row, c] = values[row, c] - means[cell]
            counts[cell] = count


@njit(cache=True, nogil=True)
def _sum_living(values: Array, high: float, bands: Array, boxes: Array, life: Array, sums: Array) -> bool:
    """Sum the counts of each box's living pixels. False if one of them is unusable."""
    total = np.empty(values.shape[1], np.uint32)
    one, worst = np.uint16(1), np.uint16(0)
    for b in range(len(bands)):
        left, right = bands[b, 2], bands[b, 3]
        total[:] = 0
        for row in range(bands[b, 0], bands[b, 1]):
            now, alive = values[row, left:right], life[row, left:right]
            for c in range(right - left):
                mask = np.uint16(0xFFFF) if alive[c] else np.uint16(0)
                total[c] = np.uint32(total[c] + np.uint16(now[c] & mask))
                worst = max(worst, np.uint16(np.uint16(now[c] - one) & mask))  # A count of 0 wraps round.
        for k in range(bands[b, 4], bands[b, 5]):
            summed = 0.0
            for c in range(boxes[k, 0] - left, boxes[k, 1] - left):
                summed += total[c]
            sums[boxes[k, 2]] = summed
    return bool(worst + 1 < high)


class Profiler:
    """Cuts the view into at most `bins` bins along the flow, numbered from upstream and shared by all tubes."""

    def __init__(self, view: BankView, bins: int) -> None:
        first, end = view.extent
        cuts = np.linspace(first, end, min(bins, end - first) + 1).round().astype(np.int64)
        self.view = view
        self.cuts = cuts[::-1] if view.backwards else cuts
        self.edges = view.starts_at + np.abs(self.cuts - self.cuts[0]) * view.pixel_size
        self.covered = np.zeros((len(view.regions), len(cuts) - 1), bool)
        rows: dict[tuple[int, int], list[tuple[int, int, int]]] = {}
        for tube, region in enumerate(view.regions):
            along, across = (region.rows, region.columns) if view.vertical else (region.columns, region.rows)
            for number in range(len(cuts) - 1):
                start, stop = sorted(self.cuts[number : number + 2].tolist())
                if along[0] <= start and stop <= along[1]:
                    self.covered[tube, number] = True
                    band, box = ((start, stop), across) if view.vertical else (across, (start, stop))
                    rows.setdefault(band, []).append((box[0], box[1], tube * (len(cuts) - 1) + number))
        bands, boxes = [], []
        for band, members in rows.items():
            left, right = min(box[0] for box in members), max(box[1] for box in members)
            bands.append((*band, left, right, len(boxes), len(boxes) + len(members)))
            boxes += members
        self._bands, self._boxes = np.array(bands, np.int64).reshape(-1, 6), np.array(boxes, np.int64).reshape(-1, 3)
        self._state: tuple[Array, Array, Array] | None = None
        self._means = np.zeros(self.covered.size)
        self._counts = np.zeros(self.covered.size, np.int64)
        self._sums = np.zeros(self.covered.size)
        self._surveyed: Array | None = None
        self._frames = self._surveyed_at = 0

    @property
    def pixels(self) -> Array:
        """How many pixels stood behind each bin of each tube in the last frame."""
        return self._counts.reshape(self.covered.shape)

    def reduce(self, frame: Passed, shape: tuple[int, ...]) -> Array:
        """The profiles as one flat row, in the frame's own unit from an arbitrary zero. NaN where nothing is usable."""
        values = frame.values.reshape(shape)
        if self._state is None:
            if len(shape) != 2 or any(r.rows[1] > shape[0] or r.columns[1] > shape[1] for r in self.view.regions):
                raise ValueError(f"a region lies outside the picture, whose shape is {shape}")
            self._state = np.full(shape, np.nan, np.float32), np.zeros(shape, values.dtype), np.zeros(shape, np.uint8)
        self._frames += 1
        since, places, life = self._frames - self._surveyed_at, (self._bands, self._boxes), self._state[2]
        if (
            self._surveyed is not None
            and since < _SURVEY_EVERY
            and _sum_living(values, frame.high, *places, life, self._sums)
        ):
            change = (self._sums - self._surveyed) / np.maximum(self._counts, 1)
            return np.where(self._counts > 0, self._means + change, np.nan)
        _reduce(values, frame.low, frame.high, *places, *self._state, since, self._means, self._counts)
        self._surveyed_at = self._frames
        may_skip = values.dtype == np.uint16 and self._frames >= _FIRST_SURVEYS
        may_skip = may_skip and _sum_living(values, frame.high, *places, life, self._sums)
        self._surveyed = self._sums.copy() if may_skip else None
        return np.where(self._counts > 0, self._means, np.nan)
