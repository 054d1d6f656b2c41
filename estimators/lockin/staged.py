"""Per-pixel sums of frames over short bins of time, which wait to be projected on the regressors."""

import copy

import numpy as np

from ..inputs import Array
from . import kernels
from .screen import Passed

_MOST_BINS = 20
_MOST_FRAMES = 32_000  # in a bin, so that sums of counts stay below 2³¹
_WIDEST = 2**16 - 1


class StagedBins:
    """Bins for frames like `first`. Each has its pixels' sums, and a row of `terms` summed regressors.

    Counts are summed modulo 2¹⁶, as the intake is bound by the bytes that it moves. The sums of the frames' least and
    greatest counts bracket every pixel's true sum, and a bin takes frames only while they are under 2¹⁶ apart. So
    nothing is lost, and a picture of high contrast merely gets more bins.
    """

    def __init__(self, first: Passed, terms: int) -> None:
        values = first.values
        self._counts = values.dtype.kind == "u"
        self._sums = np.empty((_MOST_BINS, values.size), np.uint16 if self._counts else np.float64)
        self._reference = np.where((values > first.low) & (values < first.high), values, 0).astype(self._sums.dtype)
        self._rows = np.zeros((_MOST_BINS, terms))
        self._spoilt = np.zeros(values.size, np.uint8)
        self._floors: list[int] = []
        self._sum, self._row = self._sums[0], self._rows[0]
        self._frames = self._spread = self._contrast = 0
        self.pixels = values.size

    @property
    def rows(self) -> Array:
        """Each bin's summed regressors, of which the first counts its frames."""
        return self._rows[: len(self._floors)]

    @property
    def full(self) -> bool:
        """Whether `begin` must wait for `clear`."""
        return len(self._floors) == _MOST_BINS

    def clear(self) -> None:
        """Forget all bins."""
        self._floors = []
        self._spoilt.fill(0)

    def begin(self) -> None:
        """Open an empty bin."""
        self._sum, self._row = self._sums[len(self._floors)], self._rows[len(self._floors)]
        self._row.fill(0)
        self._floors.append(0)
        self._frames = self._spread = 0

    def add(self, frame: Passed, age: float, phase: float) -> bool:
        """Add a frame to the open bin. False if that has no room for it, which an empty one always has."""
        if self._frames == _MOST_FRAMES or self._spread + self._contrast > _WIDEST:
            return False
        if self._counts:
            least, most = kernels.add_counts(self._sum, frame.values, frame.high, not self._frames, self._spoilt)
            self._contrast = most - least
            if self._spread + self._contrast > _WIDEST:
                self._sum -= frame.values
                return False
            self._spread += self._contrast
            self._floors[-1] += least
        else:
            kernels.add_floats(self._sum, frame.values, frame.high, not self._frames)
        kernels.add_terms(self._row, age, phase)
        self._frames += 1
        return True

    def project(self, weights: Array, out: Array, add: bool) -> None:
        """Set `out` to the bins' weighted sums, or `add` those to it."""
        floors, frames = np.array(self._floors), self.rows[:, 0]
        kernels.project(out, weights, self._sums, floors, frames, self._reference, self._spoilt, add)

    def snapshot(self) -> "StagedBins":
        """A copy for `project`, which later frames do not change."""
        then, used = copy.copy(self), len(self._floors)
        then._sums, then._rows = self._sums[:used].copy(), self.rows.copy()
        then._spoilt, then._floors = self._spoilt.copy(), list(self._floors)
        return then
