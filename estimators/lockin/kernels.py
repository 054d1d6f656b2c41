"""The per-pixel loops of the lock-in. Frames reach them flat and read-only, as uint16, float32 or float64."""

import math

import numpy as np

from ..inputs import Array, Picture
from ..kernel_cache import njit

FRAME_TYPES = (np.uint16, np.float32, np.float64)
MOST_FRAMES_IN_A_BIN = 32_000
"""Sums of 16-bit counts stay below 2³¹, which leaves the sign bit to mark a pixel that was unusable."""
_TILE = 512  # pixels; a tile of all planes fits a core's first cache
_ARCTAN = (
    0.0028662257,
    -0.0161657367,
    0.0429096138,
    -0.07528964,
    0.1065626393,
    -0.1420889944,
    0.1999355085,
    -0.3333314528,
    1.0,
)
"""arctan(x) / x in powers of x², to 2e-8 from 0 to 1, the highest power first."""


def flat(picture: Picture) -> Array:
    """A picture's values in one of the few forms that the kernels are compiled for. Copies only if it must."""
    values = picture.values
    if values.dtype not in FRAME_TYPES:
        blank = values == 0 if values.dtype.kind in "ui" else False
        values = np.where(blank, np.nan, values.astype(np.float64))
    values = values.ravel()
    values.flags.writeable = False
    return values


def usable_range(values: Array, saturation: float) -> tuple[float, float]:
    """The open interval in which a flat frame's values can be believed."""
    return (0.0, min(float(saturation), 65535.0)) if values.dtype.kind == "u" else (-math.inf, float(saturation))


@njit(cache=True, nogil=True)
def add_counts(total: Array, values: Array, high: float, first: bool) -> None:
    """Add counts to int32 sums, or with `first` start them. An unusable count turns its sum negative for good."""
    limit, mark, one = np.uint16(max(math.ceil(high) - 1, 0)), np.int32(-(2**31)), np.uint16(1)
    if first:
        for i in range(values.size):
            total[i] = np.int32(values[i]) if np.uint16(values[i] - one) < limit else mark
    else:
        for i in range(values.size):
            total[i] = np.int32(total[i] + values[i]) if np.uint16(values[i] - one) < limit else mark


@njit(cache=True, nogil=True)
def add_floats(total: Array, values: Array, high: float, first: bool) -> None:
    """The same for float64 sums, which an unusable value turns to NaN."""
    for i in range(values.size):
        value = np.float64(values[i])
        total[i] = (0.0 if first else total[i]) + (value if (value > -np.inf) & (value < high) else np.nan)


@njit(cache=True, nogil=True)
def add_terms(row: Array, age: float, phase: float) -> None:
    """Add one frame's regressors to a bin's: 1, age, age², then the cosine and sine of each harmonic."""
    row[0] += 1.0
    row[1] += age
    row[2] += age * age
    turn = complex(math.cos(phase), math.sin(phase))
    wave = turn
    for k in range(3, row.size, 2):
        row[k] += wave.real
        row[k + 1] += wave.imag
        wave *= turn


@njit(cache=True, nogil=True, fastmath={"contract"})
def project(out: Array, weights: Array, sums: Array, frames: Array, reference: Array, signed: bool) -> None:
    """Add `weights @ (sums - frames x reference)` to `out`. float32 can hold what the reference leaves."""
    centred = np.zeros((len(frames) + 3, _TILE), np.float32)
    padded = np.zeros((len(out), len(centred)), np.float32)
    padded[:, : len(frames)] = weights
    for start in range(0, reference.size, _TILE):
        base = reference[start : start + _TILE]
        for b in range(len(frames)):
            source, target, count = sums[b, start : start + _TILE], centred[b], frames[b]
            for i in range(base.size):
                value = np.float32(sums.dtype.type(source[i] - count * base[i]))
                target[i] = value if signed | (source[i] >= 0) else np.float32(np.nan)
        for row in range(len(out)):
            target = out[row, start : start + _TILE]
            for b in range(0, len(frames), 4):  # Four at a time, so that the stores do not set the pace.
                w0, w1, w2, w3 = padded[row, b], padded[row, b + 1], padded[row, b + 2], padded[row, b + 3]
                c0, c1, c2, c3 = centred[b], centred[b + 1], centred[b + 2], centred[b + 3]
                for i in range(base.size):
                    target[i] += w0 * c0[i] + w1 * c1[i] + w2 * c2[i] + w3 * c3[i]


@njit(cache=True, nogil=True, fastmath={"contract"})
def combine(out: Array, weights: Array, planes: Array) -> None:
    """Add `weights @ planes` to `out`, passing over the weights that are 0."""
    for start in range(0, out.shape[1], 8 * _TILE):
        for row in range(len(out)):
            target = out[row, start : start + 8 * _TILE]
            for plane in range(len(planes)):
                weight, source = weights[row, plane], planes[plane, start : start + 8 * _TILE]
                if weight != 0:
                    for i in range(target.size):
                        target[i] += weight * source[i]


@njit(cache=True, nogil=True, error_model="numpy")
def polar(cosine: Array, sine: Array, scale: complex) -> tuple[Array, Array]:
    """The size and angle of `scale (cosine + j sine)`. numpy's arctan2 takes ten times as long without AVX-512."""
    sizes, angles = np.empty_like(cosine), np.empty_like(cosine)
    real, imag, zero, right = np.float32(scale.real), np.float32(scale.imag), np.float32(0), np.float32(np.pi / 2)
    for i in range(cosine.size):
        x, y = cosine[i] * real - sine[i] * imag, sine[i] * real + cosine[i] * imag
        steep = abs(y) > abs(x)
        long, short = (abs(y), abs(x)) if steep else (abs(x), abs(y))
        ratio, angle = short / long if long != zero else short, zero
        for term in _ARCTAN:
            angle = angle * (ratio * ratio) + np.float32(term)
        angle = right - angle * ratio if steep else angle * ratio
        sizes[i], angles[i] = math.sqrt(x * x + y * y), math.copysign(right + right - angle if x < zero else angle, y)
    return sizes, angles


@njit(cache=True, nogil=True)
def compare(
    values: Array, places: Array, low: float, high: float, last: Array, sample: Array
) -> tuple[int, float, float]:
    """Copy a few pixels to `sample`, and set them against `last`.

    Returns how many are usable, their mean absolute change, and the share that moved against the majority.
    """
    usable, pairs, rose, fell, change = 0, 0, 0, 0, 0.0
    for i in range(places.size):
        value = np.float64(values[places[i]])
        good = (value > low) & (value < high)
        sample[i] = value if good else np.nan
        usable += good
    for i in range(places.size):
        step = sample[i] - last[i]
        known = step == step
        pairs += known
        rose += step > 0
        fell += step < 0
        change += abs(step) if known else 0.0
    if pairs == 0:
        return int(usable), np.nan, 0.0
    return int(usable), change / pairs, min(rose, fell) / pairs
