"""The per-pixel loops of the lock-in. Frames reach them flat and read-only, as uint16, float32 or float64."""

import math

import numpy as np

from ..inputs import Array, Picture
from ..kernel_cache import fused_kernel, kernel

FRAME_TYPES = (np.uint16, np.float32, np.float64)
_TILE = 4096  # pixels; a tile of all planes fits a core's second cache, and is long enough for prefetching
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


@kernel
def add_counts(total: Array, values: Array, high: float, first: bool, spoilt: Array) -> tuple[int, int]:
    """Add counts to uint16 sums, which wrap round, or with `first` start them. Unusable pixels are marked `spoilt`.

    Returns the least and the greatest usable count.
    """
    top, zero = np.uint16(65535), np.uint16(0)
    least, most, kept = top, zero, zero if first else top
    for i in range(values.size):
        value = values[i]
        total[i] = np.uint16((total[i] & kept) + value)
        least, most = value if value < least else least, value if value > most else most
    if least == zero or most >= high:
        end, least, most = np.uint16(math.ceil(high) if high > 0 else 0), top, zero
        for i in range(values.size):
            value = values[i]
            usable = (value != zero) & (value < end)
            spoilt[i] |= np.uint8(not usable)
            low, up = value if usable else top, value if usable else zero
            least, most = low if low < least else least, up if up > most else most
    return int(least if least < most else most), int(most)


@kernel
def add_floats(total: Array, values: Array, high: float, first: bool) -> None:
    """Add values to float64 sums, or with `first` start them. An unusable value turns its sum to NaN."""
    for i in range(values.size):
        value = np.float64(values[i])
        total[i] = (0.0 if first else total[i]) + (value if (value > -np.inf) & (value < high) else np.nan)


@kernel
def add_terms(row: Array, age: float, phase: float) -> None:
    """Add one frame's regressors to a bin's: 1, age, age², then the cosine and sine of each harmonic."""
    row[0] += 1.0
    row[1] += age
    row[2] += age * age
    for k in range(1, row.size // 2):
        row[2 * k + 1] += math.cos(k * phase)
        row[2 * k + 2] += math.sin(k * phase)


def project(
    out: Array, weights: Array, sums: Array, floors: Array, frames: Array, reference: Array, spoilt: Array, add: bool
) -> None:
    """Set `out` to `weights @ (sums - frames x reference)`, or `add` that to it. It is NaN where a pixel is `spoilt`.

    A sum of counts is known modulo 2¹⁶, and to lie less than 2¹⁶ above its bin's floor. float32 can hold what the
    reference leaves.
    """
    padded = np.zeros((len(out), -(-len(frames) // 4) * 4), np.float32)
    padded[:, : len(frames)] = weights  # Compiling a slice's assignment would take seconds.
    wide, centred = np.int32 if sums.dtype.kind == "u" else np.float64, np.zeros((padded.shape[1], _TILE), np.float32)
    _project(out, padded, sums, floors.astype(wide), frames.astype(wide), reference, spoilt, add, centred)


@fused_kernel
def _project(
    out: Array,
    weights: Array,
    sums: Array,
    floors: Array,
    frames: Array,
    reference: Array,
    spoilt: Array,
    add: bool,
    centred: Array,
) -> None:
    wide, narrow, zero, blank = floors.dtype.type, sums.dtype.type, np.float32(0), np.float32(np.nan)
    for start in range(0, reference.size, _TILE):
        base, bad = reference[start : start + _TILE], spoilt[start : start + _TILE]
        for b in range(len(frames)):
            source, target, floor, count = sums[b, start : start + _TILE], centred[b], floors[b], frames[b]
            for i in range(base.size):
                target[i] = np.float32(wide(narrow(source[i] - floor) + floor - count * base[i]))
        for row in range(len(out)):
            target, w = out[row, start : start + _TILE], weights[row]
            for i in range(base.size):
                target[i] = blank if bad[i] else (target[i] if add else zero)
            for b in range(0, len(frames), 4):  # Four at a time, so that the stores do not set the pace.
                w0, w1, w2, w3 = w[b], w[b + 1], w[b + 2], w[b + 3]
                c0, c1, c2, c3 = centred[b], centred[b + 1], centred[b + 2], centred[b + 3]
                for i in range(base.size):
                    target[i] += w0 * c0[i] + w1 * c1[i] + w2 * c2[i] + w3 * c3[i]


@fused_kernel
def combine(out: Array, weights: Array, planes: Array) -> None:
    """Add `weights @ planes` to `out`, passing over the weights that are 0."""
    for start in range(0, out.shape[1], _TILE):
        for row in range(len(out)):
            target = out[row, start : start + _TILE]
            for plane in range(len(planes)):
                weight, source = weights[row, plane], planes[plane, start : start + _TILE]
                if weight != 0:
                    for i in range(target.size):
                        target[i] += weight * source[i]


@fused_kernel
def to_polar(first: Array, second: Array, scale: complex) -> None:
    """Replace two arrays by the size and angle of `scale (first + j second)`.

    numpy's arctan2 takes ten times as long without AVX-512.
    """
    real, imag, zero, right = np.float32(scale.real), np.float32(scale.imag), np.float32(0), np.float32(np.pi / 2)
    for i in range(first.size):
        x, y = first[i] * real - second[i] * imag, second[i] * real + first[i] * imag
        steep = abs(y) > abs(x)
        long, short = (abs(y), abs(x)) if steep else (abs(x), abs(y))
        ratio, angle = short / long if long != zero else short, zero
        for term in _ARCTAN:
            angle = angle * (ratio * ratio) + np.float32(term)
        angle = right - angle * ratio if steep else angle * ratio
        first[i], second[i] = math.sqrt(x * x + y * y), math.copysign(right + right - angle if x < zero else angle, y)


@kernel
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
    return int(usable), change / pairs, (rose if rose < fell else fell) / pairs
