"""Per-pixel linear least squares over a rolling window, with the normal equations kept as sums over blocks of time."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from . import kernels
from .screen import Passed

_BLOCKS = 8
_MOST_BLOCKS = 20
_STAGED_BINS = 16
_DRIFT_TERMS = 3


@dataclass
class _Block:
    """Projections of each pixel on the regressors, whose age runs from `start_s`, and their normal matrix."""

    number: int
    segment: int
    start_s: float
    normal: Array
    planes: Array | None = None


@dataclass(frozen=True)
class HarmonicFit:
    """Each pixel's cosine and sine terms, and the standard deviation of either for frames of unit noise."""

    cosine: Array
    sine: Array
    noise_gain: float


class RollingSums:
    """Frames are added into short bins, and full bins are projected into the block that they lie in.

    A bin's regressors are the sums of its frames' own, so the fit has no bias on any frame times.
    Each segment has its own offset; the drift and the harmonics run through.
    """

    def __init__(self, frequency_hz: float, periods: float, harmonics: int, origin_s: float) -> None:
        self._frequency_hz = frequency_hz
        self._origin_s = origin_s
        self._window_s = periods / frequency_hz
        self._bins_a_block = math.ceil(max(16, 4 * harmonics + 4) * periods / _BLOCKS)
        self._bin_s = self._window_s / (_BLOCKS * self._bins_a_block)
        self._terms = _DRIFT_TERMS + 2 * harmonics
        self._blocks: deque[_Block] = deque()
        self._spare: list[Array] = []
        self._rows = np.zeros((_STAGED_BINS, self._terms))
        self._row = self._rows[0]
        self._sums = self._reference = np.empty(0)
        self._staged = 0
        self._bin = -1
        self._total: Array | None = None
        self.last_s = origin_s

    @property
    def first_s(self) -> float:
        """The time of the window's first frame."""
        return self._blocks[0].start_s if self._blocks else self.last_s

    @property
    def frames(self) -> int:
        """How many frames the window holds."""
        return round(sum(block.normal[0, 0] for block in self._blocks) + self._rows[: self._staged, 0].sum())

    def add(self, frame: Passed, segment: int) -> bool:
        """Take a frame. True if it began a new bin."""
        elapsed = frame.time_s - self._origin_s
        place = int(elapsed / self._bin_s + 1e-6)
        counts = frame.values.dtype.kind == "u"
        fresh = place != self._bin or segment != self._blocks[-1].segment
        fresh = fresh or self._row[0] >= kernels.MOST_FRAMES_IN_A_BIN
        if fresh:
            self._begin_bin(frame, place, segment)
        add = kernels.add_counts if counts else kernels.add_floats
        add(self._sums[self._staged - 1], frame.values, frame.high, fresh)
        age = (frame.time_s - self._blocks[-1].start_s) / self._window_s
        kernels.add_terms(self._row, age, 2 * math.pi * self._frequency_hz * elapsed)
        self.last_s = frame.time_s
        return fresh

    def _begin_bin(self, frame: Passed, place: int, segment: int) -> None:
        if not self._blocks:
            values = frame.values
            self._sums = np.empty((_STAGED_BINS, values.size), np.int32 if values.dtype.kind == "u" else np.float64)
            self._reference = np.where((values > frame.low) & (values < frame.high), values, 0).astype(self._sums.dtype)
        number = place // self._bins_a_block
        moved_on = not self._blocks or (number, segment) != (self._blocks[-1].number, self._blocks[-1].segment)
        if self._staged and (moved_on or self._staged == _STAGED_BINS):
            self._flush()
        if moved_on:
            self._blocks.append(_Block(number, segment, frame.time_s, np.zeros((self._terms, self._terms))))
            while self._blocks[0].number <= number - _BLOCKS or len(self._blocks) > _MOST_BLOCKS:
                if (planes := self._blocks.popleft().planes) is not None:
                    self._spare.append(planes)
        self._row = self._rows[self._staged]
        self._row[:] = 0
        self._staged += 1
        self._bin = place

    def _flush(self) -> None:
        block, rows = self._blocks[-1], self._rows[: self._staged]
        means = rows / rows[:, :1]
        block.normal += means.T @ rows
        if block.planes is None:
            block.planes = self._spare.pop() if self._spare else np.empty((self._terms, self._reference.size), "f4")
            block.planes.fill(0)
        self._project(means.T, block.planes)
        self._staged, self._total = 0, None

    def _project(self, weights: Array, out: Array) -> None:
        """Add the staged bins, weighted, to `out`."""
        frames, signed = self._rows[: self._staged, 0].astype(self._sums.dtype), self._sums.dtype.kind == "f"
        kernels.project(out, np.ascontiguousarray(weights, np.float32), self._sums, frames, self._reference, signed)

    def _placing(self, block: _Block) -> Array:
        """The matrix from a block's regressors to the window's: harmonics, age, age², then an offset a segment."""
        segments = sorted({each.segment for each in self._blocks})
        waves = self._terms - _DRIFT_TERMS
        shift = (block.start_s - self.first_s) / self._window_s
        placing = np.zeros((waves + 2 + len(segments), self._terms))
        placing[:waves, _DRIFT_TERMS:] = np.eye(waves)
        placing[waves, :2] = shift, 1
        placing[waves + 1, :3] = shift**2, 2 * shift, 1
        placing[waves + 2 + segments.index(block.segment), 0] = 1
        return placing

    def _summed(self, placings: list[Array]) -> Array:
        """The projections of all that has been flushed. They change only a few times in a window."""
        if self._total is None:
            self._total = np.zeros((len(placings[0]), self._reference.size), np.float32)
            for placing, block in zip(placings, self._blocks, strict=True):
                if block.planes is not None:
                    kernels.combine(self._total, placing.astype(np.float32), block.planes)
        return self._total

    def solve(self, harmonic: int) -> HarmonicFit | None:
        """One harmonic of every pixel, or None if the frames' times cannot resolve it."""
        placings = [self._placing(block) for block in self._blocks]
        rows = self._rows[: self._staged] @ placings[-1].T
        means = rows / self._rows[: self._staged, :1]
        normal = means.T @ rows
        for placing, block in zip(placings, self._blocks, strict=True):
            normal += placing @ block.normal @ placing.T
        inverse = self._inverse(normal, harmonic)
        if inverse is None:
            return None
        wanted = inverse[2 * harmonic - 2 : 2 * harmonic]
        terms = np.zeros((2, self._reference.size), np.float32)
        kernels.combine(terms, wanted.astype(np.float32), self._summed(placings))
        self._project(wanted @ means.T, terms)
        return HarmonicFit(terms[0], terms[1], math.sqrt(np.trace(wanted[:, 2 * harmonic - 2 :]) / 2))

    def _inverse(self, normal: Array, harmonic: int) -> Array | None:
        """The inverse of the normal matrix, without the terms that these times cannot tell from the others."""
        waves, frames = self._terms - _DRIFT_TERMS, self.frames
        periods = (self.last_s - self.first_s) * self._frequency_hz
        used = np.ones(len(normal), bool)
        used[waves + 1] = periods > 2.5  # over fewer periods a parabola looks too much like the wave
        scale = np.sqrt(np.maximum(np.diag(normal), 1e-300))
        scale[:waves] = math.sqrt(frames / 2)
        for count in range(waves // 2, harmonic - 1, -1):
            used[2 * count : waves] = False
            part = (normal / np.outer(scale, scale))[np.ix_(used, used)]
            if 2 * count * periods < frames and np.linalg.eigvalsh(part)[0] > 1e-6:
                inverse = np.zeros_like(normal)
                inverse[np.ix_(used, used)] = np.linalg.inv(part)
                if np.diag(inverse)[: 2 * count].max() < 100:
                    return inverse / np.outer(scale, scale)
        return None
