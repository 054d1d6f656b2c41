"""Per-pixel linear least squares over a rolling window, with the normal equations kept as sums over blocks of time."""

import copy
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..inputs import Array
from . import kernels
from .screen import Passed
from .staged import StagedBins

_BLOCKS = 8
_MOST_BLOCKS = 20
_DRIFT_TERMS = 3


@dataclass(frozen=True)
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


class _Flushed:
    """The normal equations of some blocks, in the window's regressors: harmonics, age, age², an offset a segment.

    A placing is the matrix from a block's regressors to those. All this changes only a few times in a window.
    """

    def __init__(self, blocks: Iterable[_Block], window_s: float, pixels: int) -> None:
        self._blocks, self._window_s, self._pixels = tuple(blocks), window_s, pixels
        self._solved: tuple[Array, Array, Array] | None = None

    def equations(self) -> tuple[Array, Array, Array]:
        """The last block's placing, the normal matrix, and each pixel's projections."""
        if self._solved is None:
            placings = [self._placing(block) for block in self._blocks]
            normal = np.zeros((len(placings[0]), len(placings[0])))
            planes = np.zeros((len(normal), self._pixels), np.float32)
            for placing, block in zip(placings, self._blocks, strict=True):
                if block.planes is not None:
                    normal += placing @ block.normal @ placing.T
                    kernels.combine(planes, placing.astype(np.float32), block.planes)
            self._solved = placings[-1], normal, planes
        return self._solved

    def _placing(self, block: _Block) -> Array:
        segments = sorted({each.segment for each in self._blocks})
        waves = len(block.normal) - _DRIFT_TERMS
        shift = (block.start_s - self._blocks[0].start_s) / self._window_s
        placing = np.zeros((waves + 2 + len(segments), len(block.normal)))
        placing[:waves, _DRIFT_TERMS:] = np.eye(waves)
        placing[waves, :2] = shift, 1
        placing[waves + 1, :3] = shift**2, 2 * shift, 1
        placing[waves + 2 + segments.index(block.segment), 0] = 1
        return placing


class RollingSums:
    """Frames are added into short bins, and full bins are projected into the block that they lie in.

    A bin's regressors are the sums of its frames' own, so the fit has no bias on any frame times.
    Each segment has its own offset; the drift and the harmonics run through.
    """

    def __init__(self, frequency_hz: float, periods: float, harmonics: int, origin_s: float, first: Passed) -> None:
        self._frequency_hz = frequency_hz
        self._origin_s = origin_s
        self._window_s = periods / frequency_hz
        self._bins_a_block = math.ceil(max(16, 4 * harmonics + 4) * periods / _BLOCKS)
        self._bin_s = self._window_s / (_BLOCKS * self._bins_a_block)
        self._terms = _DRIFT_TERMS + 2 * harmonics
        self._blocks: deque[_Block] = deque()
        self._staged = StagedBins(first, self._terms)
        self._shared = False
        """A snapshot may hold the last block's planes."""
        self._bin = -1
        self._flushed = _Flushed((), self._window_s, first.values.size)
        self.last_s = origin_s

    @property
    def first_s(self) -> float:
        """The time of the window's first frame."""
        return self._blocks[0].start_s if self._blocks else self.last_s

    @property
    def frames(self) -> int:
        """How many frames the window holds."""
        return round(sum(block.normal[0, 0] for block in self._blocks) + self._staged.rows[:, 0].sum())

    @property
    def breaks(self) -> int:
        """How often the offsets are fitted anew within the window."""
        return len({block.segment for block in self._blocks}) - 1

    def add(self, frame: Passed, segment: int) -> bool:
        """Take a frame. True if it began a new bin of time."""
        elapsed = frame.time_s - self._origin_s
        place = int(elapsed / self._bin_s + 1e-6)
        fresh = place != self._bin or segment != self._blocks[-1].segment
        if fresh:
            self._begin_bin(frame.time_s, place, segment)
        age = (frame.time_s - self._blocks[-1].start_s) / self._window_s
        while not self._staged.add(frame, age, 2 * math.pi * self._frequency_hz * elapsed):
            self._begin_bin(frame.time_s, place, segment)
        self.last_s = frame.time_s
        return fresh

    def snapshot(self) -> "RollingSums":
        """A copy for `solve`, in any thread, which later frames do not change."""
        self._shared, then = True, copy.copy(self)
        then._blocks, then._staged = self._blocks.copy(), self._staged.snapshot()
        return then

    def _begin_bin(self, time_s: float, place: int, segment: int) -> None:
        number = place // self._bins_a_block
        moved_on = not self._blocks or (number, segment) != (self._blocks[-1].number, self._blocks[-1].segment)
        changes = moved_on or self._staged.full
        if self._blocks and changes:
            self._flush()
        if moved_on:
            self._blocks.append(_Block(number, segment, time_s, np.zeros((self._terms, self._terms))))
            while self._blocks[0].number <= number - _BLOCKS or len(self._blocks) > _MOST_BLOCKS:
                self._blocks.popleft()
        if changes:
            self._flushed = _Flushed(self._blocks, self._window_s, self._staged.pixels)
        self._staged.begin()
        self._bin = place

    def _flush(self) -> None:
        block, rows = self._blocks[-1], self._staged.rows
        means = rows / rows[:, :1]
        if block.planes is None:
            planes = np.empty((self._terms, self._staged.pixels), np.float32)
        else:
            planes = block.planes.copy() if self._shared else block.planes
        self._staged.project(means.T, planes, add=block.planes is not None)
        self._blocks[-1] = replace(block, normal=block.normal + means.T @ rows, planes=planes)
        self._staged.clear()
        self._shared = False

    def solve(self, harmonic: int) -> HarmonicFit | None:
        """One harmonic of every pixel, or None if the frames' times cannot resolve it."""
        placing, normal, planes = self._flushed.equations()
        rows = self._staged.rows @ placing.T
        means = rows / self._staged.rows[:, :1]
        inverse = self._inverse(normal + means.T @ rows, harmonic)
        if inverse is None:
            return None
        wanted = inverse[2 * harmonic - 2 : 2 * harmonic]
        terms = np.empty((2, self._staged.pixels), np.float32)
        self._staged.project(wanted @ means.T, terms, add=False)
        kernels.combine(terms, wanted.astype(np.float32), planes)
        return HarmonicFit(terms[0], terms[1], math.sqrt(np.trace(wanted[:, 2 * harmonic - 2 :]) / 2))

    def _inverse(self, normal: Array, harmonic: int) -> Array | None:
        """The inverse of the normal matrix, without the terms that these times cannot tell from the others."""
        waves, frames = self._terms - _DRIFT_TERMS, self.frames
        periods = (self.last_s - self.first_s) * self._frequency_hz
        used = np.ones(len(normal), bool)
        used[waves + 1] = periods > 2.5  # over fewer periods a parabola looks too much like the wave
        scale = np.sqrt(np.maximum(np.diag(normal), 1e-300))
        scale[:waves] = math.sqrt(frames / 2)
        scales = scale[:, None] * scale
        for count in range(waves // 2, harmonic - 1, -1):
            used[2 * count : waves] = False
            sizes, directions = np.linalg.eigh((normal / scales)[used][:, used])
            if 2 * count * periods < frames and sizes[0] > 1e-6:
                whole = np.zeros((len(normal), len(sizes)))
                whole[used] = directions
                inverse = whole / sizes @ whole.T
                if inverse.diagonal()[: 2 * count].max() < 100:
                    return inverse / scales
        return None
