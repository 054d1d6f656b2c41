"""Per-frame kernels of the fin methods: accumulating frames into time bins, and tracking the mean temperature."""

import math
from dataclasses import dataclass

import numpy as np

from ..inputs import Array, Picture
from ..kernel_cache import njit

REFERENCE_K = 300.0
"""Bins sum temperatures above this, which keeps single precision good to 0.1 mK."""

_PROBES = 1024
_WILD_K = 0.5
_NATIVE = (np.dtype(np.uint16), np.dtype(np.float32), np.dtype(np.float64))


@njit(cache=True, nogil=True)
def _accumulate(
    values: Array, scale: float, offset: float, floor: float, ceiling: float, sums: Array, fresh: bool
) -> None:
    gain, shift, low, high = np.float32(scale), np.float32(offset), np.float32(floor), np.float32(ceiling)
    nan = np.float32(np.nan)
    if fresh:
        for i in range(values.size):
            value = np.float32(values[i])
            sums[i] = value * gain + shift if (value > low) & (value < high) else nan
    else:
        for i in range(values.size):
            value = np.float32(values[i])
            sums[i] += value * gain + shift if (value > low) & (value < high) else nan


@njit(cache=True, nogil=True)
def _probe(
    values: Array, scale: float, offset: float, floor: float, ceiling: float, pixels: Array, last: Array
) -> tuple[float, float, bool]:
    """The probes' mean, their mean change since the last frame, and whether any changed."""
    total = change = 0.0
    seen = twice = 0
    moved = False
    for i in range(pixels.size):
        value = values[pixels[i]]
        kelvin = float(value * scale + offset) if floor < value < ceiling else np.nan
        if not np.isnan(kelvin):
            total += kelvin
            seen += 1
            if not np.isnan(last[i]):
                change += kelvin - last[i]
                twice += 1
                moved |= kelvin != last[i]
        last[i] = kelvin
    return total / seen if seen else np.nan, change / twice if twice else np.nan, moved or twice == 0


@dataclass(slots=True)
class Sample:
    """A frame as the kernels take it, with the fin's mean temperature. `repeated` marks a frozen camera."""

    time_s: float
    level_k: float
    repeated: bool
    values: Array
    scale: float
    offset: float
    floor: float
    ceiling: float

    def mirror(self, about_k: float) -> None:
        """Reflect its temperatures, which turns a warming into a cooling."""
        self.level_k, self.scale, self.offset = 2 * about_k - self.level_k, -self.scale, 2 * about_k - self.offset


class MeanTemperatureTracker:
    """Follows the mean temperature of a fixed scatter of the fin's pixels.

    It adds up changes rather than taking means, so a pixel that drops out or comes back makes no step.
    """

    def __init__(self, watched: Array) -> None:
        pixels = np.flatnonzero(watched)
        if pixels.size > _PROBES:
            pixels = np.sort(np.random.default_rng(0).choice(pixels, _PROBES, replace=False))
        self._pixels, self._shape = pixels, watched.shape
        self._last = np.full(pixels.size, np.nan)
        self._level_k = math.nan
        self._time_s = -math.inf
        self._trusted: tuple[float, float, float] | None = None
        self._doubted = False

    def sample(self, picture: Picture) -> Sample | None:
        """The frame with its level, or None if it shows nothing of the fin or is wild."""
        if picture.values.shape != self._shape:
            raise ValueError(f"a frame of {picture.values.shape} pixels where {self._shape} was expected")
        if not picture.time_s >= self._time_s:
            raise ValueError("frame times must not run backwards")
        self._time_s = picture.time_s
        if picture.values.dtype not in _NATIVE:
            picture = Picture(picture.time_s, picture.kelvin())
        # Always flat and read-only, so that each kernel is compiled once for each dtype.
        values = np.ascontiguousarray(picture.values).reshape(-1)
        values.flags.writeable = False
        floor = 0.0 if values.dtype.kind == "u" else -picture.offset_k / picture.kelvin_per_count
        scaling = float(picture.kelvin_per_count), float(picture.offset_k), floor, float(picture.saturation)
        mean, change, moved = _probe(values, *scaling, self._pixels, self._last)
        if math.isnan(mean):
            return None
        self._level_k = mean if math.isnan(change) else self._level_k + change
        if moved and self._is_wild(picture.time_s):
            return None
        return Sample(picture.time_s, self._level_k, not moved, values, *scaling)

    def _is_wild(self, time_s: float) -> bool:
        """Whether the level jumps off its course. A real jump is believed from its second frame."""
        rate = 0.0
        if self._trusted:
            before_s, level_k, rate = self._trusted
            elapsed, change = time_s - before_s, self._level_k - level_k
            self._doubted = not self._doubted and abs(change - rate * elapsed) > _WILD_K + abs(rate * elapsed)
            if self._doubted:
                return True
            rate = change / elapsed if elapsed > 0 else rate
        self._trusted = time_s, self._level_k, rate
        return False


class Bin:
    """The sum of consecutive frames. A pixel that is unusable in any of them is NaN.

    `first` and `last` are the time and level of its outermost frames. `sums` is a buffer to take over.
    """

    def __init__(self, sample: Sample, sums: Array | None = None) -> None:
        self.sums = np.empty(sample.values.size, np.float32) if sums is None else sums
        self.first = self.last = (sample.time_s, sample.level_k)
        self.count = 0
        self._time = self._square = self._level = 0.0
        self.add(sample)

    def add(self, sample: Sample) -> None:
        """Take the next frame."""
        offset = sample.offset - REFERENCE_K
        _accumulate(sample.values, sample.scale, offset, sample.floor, sample.ceiling, self.sums, self.count == 0)
        elapsed = sample.time_s - self.first[0]
        self.count += 1
        self._time += elapsed
        self._square += elapsed * elapsed
        self._level += sample.level_k
        self.last = (sample.time_s, sample.level_k)

    def absorb(self, later: "Bin") -> None:
        """Take in the bin that follows this one."""
        lead = later.first[0] - self.first[0]
        self.sums += later.sums
        self._square += later._square + 2 * lead * later._time + later.count * lead * lead
        self._time += later._time + later.count * lead
        self._level += later._level
        self.count += later.count
        self.last = later.last

    @property
    def time_s(self) -> float:
        """The mean time of its frames."""
        return self.first[0] + self._time / self.count

    @property
    def time_variance(self) -> float:
        """The variance of its frames' times, in s²."""
        return self._square / self.count - (self._time / self.count) ** 2

    @property
    def level_k(self) -> float:
        """The mean level of its frames."""
        return self._level / self.count


def warm_up() -> None:
    """Compile or load the kernels for every kind of frame."""
    for dtype in _NATIVE:
        sample = MeanTemperatureTracker(np.ones((2, 2), bool)).sample(Picture(0.0, np.ones((2, 2), dtype)))
        assert sample is not None
        Bin(sample)
