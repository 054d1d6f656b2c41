"""Reduces each frame to a profile along every tube, leaving out dead, saturated and stuck pixels."""

import numpy as np
from numba import njit

from ..inputs import Array
from ..lockin.screen import Passed
from .geometry import BankView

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


class BinLayout:
    """A view cut into at most `bins` bins along the flow, numbered from upstream and shared by all tubes.

    `cuts` are their edges in pixels and `edges` in metres. `covered[tube, bin]` says what each region spans.
    """

    def __init__(self, view: BankView, bins: int) -> None:
        first, end = view.extent
        cuts = np.linspace(first, end, min(bins, end - first) + 1).round().astype(np.int64)
        self.view = view
        self.cuts = cuts[::-1] if view.backwards else cuts
        self.edges = view.starts_at + np.abs(self.cuts - self.cuts[0]) * view.pixel_size
        along = np.array([region.rows if view.vertical else region.columns for region in view.regions])
        starts, stops = np.sort([self.cuts[:-1], self.cuts[1:]], axis=0)
        self.covered = (along[:, :1] <= starts) & (stops <= along[:, 1:])

    def lines(self, picture: Array, tube: int) -> tuple[Array, Array]:
        """A view of a tube's pixels as [along, across], and each line's position in metres."""
        view, region = self.view, self.view.regions[tube]
        lines = np.arange(*(region.rows if view.vertical else region.columns)) + 0.5
        places = view.starts_at + np.abs(lines - self.cuts[0]) * view.pixel_size
        return picture[region.box] if view.vertical else picture[region.box].T, places

    def painted(self, values: Array, shape: tuple[int, ...]) -> Array:
        """A picture of values given as [tube, bin], NaN off the tubes and where a value is."""
        picture, centres = np.full(shape, np.nan, np.float32), (self.edges[1:] + self.edges[:-1]) / 2
        for tube, row in enumerate(values):
            if (known := np.isfinite(row)).any():
                box, places = self.lines(picture, tube)
                seen = known[np.searchsorted(self.edges, places) - 1]
                box[seen] = np.interp(places, centres[known], row[known])[seen, None]
        return picture


class Profiler:
    """Averages each frame over the bins of a layout."""

    def __init__(self, layout: BinLayout) -> None:
        self.view, self.covered = layout.view, layout.covered
        view, rows = layout.view, {}
        for tube, number in np.argwhere(layout.covered).tolist():
            region, along = view.regions[tube], tuple(sorted(layout.cuts[number : number + 2].tolist()))
            band, box = (along, region.columns) if view.vertical else (region.rows, along)
            rows.setdefault(band, []).append((*box, tube * layout.covered.shape[1] + number))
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
        return self._counts.reshape(self.covered.shape).copy()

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
