"""The per-pixel loops of the lock-in. Frames reach them flat and read-only, as uint16, float32 or float64."""

import math

import numpy as np
from numba import njit

from ..inputs import Array, Picture

FRAME_TYPES = (np.uint16, np.float32, np.float64)
MOST_FRAMES_IN_A_BIN = 32_000
"""Sums of 16-bit counts stay below 2³¹, which leaves the sign bit to mark a pixel that was unusable."""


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


@njit(cache=True, nogil=True)
def centre(out: Array, sums: Array, frames: Array, reference: Array, start: int, signed: bool) -> None:
    """Fill `out` with bins' sums less the reference, from pixel `start` on. float32 can hold what is left."""
    stop = start + out.shape[1]
    base = reference[start:stop]
    for b in range(out.shape[0]):
        source, target, count = sums[b, start:stop], out[b], frames[b]
        for i in range(target.size):
            value = np.float32(source[i] - count * base[i])
            target[i] = value if signed | (source[i] >= 0) else np.float32(np.nan)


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
