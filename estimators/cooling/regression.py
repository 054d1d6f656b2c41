"""Each pixel's rate of cooling, by regression over the bins of one cooling.

With θ = T - T_air, a pixel obeys dθ/dt = -s θ + α ∇²θ. Dividing out the fin's mean decay, u = θ exp(s₀ t), leaves
du/dt = -(s - s₀) u + α ∇²u with u nearly constant. Regress u on time: the slope D and the mean U that goes with it are
both weighted sums of the bins, and s = s₀ + (α ∇²U - D) / U. Without conduction that is the regression of ln θ on
time; unlike it, it takes no logarithm of a noisy pixel, and is exact for the conduction.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..fin.intake import REFERENCE_K, Bin
from ..inputs import Array
from ..kernel_cache import njit

LEAST_FITTED = 4
_TAIL = 0.15
"""Below this fraction of the first difference, an error in the air's temperature outweighs the data."""
_AVERAGED_S = 1.0


def free_cooling(bins: Sequence[Bin], air_k: float, from_s: float, min_difference_k: float) -> Sequence[Bin]:
    """The stretch of bins after `from_s` over which the fin falls furthest at one rate.

    This leaves out the blower's start, the tail, and whatever follows once the blower stops or the heater returns.
    """
    bins = [part for part in bins if part.first[0] >= from_s]
    excess = np.array([part.level_k - air_k for part in bins])
    if len(bins) < LEAST_FITTED:
        return ()
    size = int(np.cumprod(excess >= max(min_difference_k, _TAIL * excess[0])).sum())
    times = np.array([part.time_s for part in bins[:size]])
    if size < LEAST_FITTED:
        return ()
    falls = -np.diff(np.log(excess[:size]))
    rates = falls / np.maximum(np.diff(times), 1e-9)
    usual = float(np.median(rates))
    alike = np.abs(ndimage.median_filter(rates, 3, mode="mirror") - usual) < 0.4 * usual
    jitter = float(np.median(np.abs(np.diff(rates))))
    # A lone rate that is far off is a step, such as a shutter's. No fit may span it.
    alike &= np.abs(rates - ndimage.median_filter(rates, 5, mode="mirror")) < 0.15 * usual + 6 * jitter
    runs = np.flatnonzero(np.diff(np.r_[0, alike, 0])).reshape(-1, 2)
    if not runs.size:
        return ()
    first, last = max(runs, key=lambda run: falls[run[0] : run[1]].sum())
    tolerance = 0.02 * usual + 3 * jitter
    while last - first >= LEAST_FITTED and abs(rates[first] - np.median(rates[first + 1 : last][:5])) > tolerance:
        first += 1
    while last - first >= LEAST_FITTED and abs(rates[last - 1] - np.median(rates[first : last - 1][-5:])) > tolerance:
        last -= 1
    return bins[first : last + 1] if last + 1 - first >= LEAST_FITTED else ()


@dataclass(frozen=True)
class Decay:
    """The sums of one stretch of bins: `slope` is D in K/s and `mean` is U in K, for each pixel.

    Bin k enters U with weight `weights[k]`, and its θ is its u times `remaining[k]`.
    The noise in D and in U is `slope_gain` and `mean_gain` times that of one frame.
    """

    slope: Array
    mean: Array
    weights: Array
    remaining: Array
    slope_gain: float
    mean_gain: float


@dataclass(frozen=True)
class Regression:
    """A cooling as a whole and in two halves, which agree if h is constant and the air's temperature is right.

    `rate` is s₀ in 1/s, and `scatter` its relative error from the unevenness of the mean curve.
    `duration` is in s. `two_instants` is the plain formula's rate for each pixel.
    """

    rate: float
    scatter: float
    duration: float
    whole: Decay
    early: Decay
    late: Decay
    two_instants: Array


def regress(bins: Sequence[Bin], air_k: float, shape: tuple[int, int]) -> Regression:
    """Fit every pixel over these bins."""
    times = np.array([part.time_s - bins[0].time_s for part in bins])
    counts = np.array([float(part.count) for part in bins])
    logs = np.log([part.level_k - air_k for part in bins])
    rate = -float(np.polyfit(times, logs, 1, w=np.sqrt(counts) * np.exp(logs))[0])
    bumps = logs - np.polyval(np.polyfit(times, logs, 2), times)
    scatter = 2 * math.sqrt(12 * np.mean(bumps**2)) / (rate * times[-1])
    # A bin's mean lies a little above the curve at its mean time, since the curve is convex.
    remaining = np.exp(-rate * times) * (1 + rate**2 * np.array([part.time_variance for part in bins]) / 2)

    middle = len(bins) // 2
    stretches = (slice(None), slice(middle + len(bins) % 2), slice(middle, None))
    rows = [row for stretch in stretches for row in _weights(times, counts * remaining**2, stretch)]
    span = min(_AVERAGED_S, times[-1] / 3)
    ends = [np.where(near, counts, 0) / counts[near].sum() for near in (times <= span, times >= times[-1] - span)]
    weights = np.array([*rows, *(end * remaining for end in ends)])
    sums = _project(bins, weights, times, 1 / (counts * remaining), (REFERENCE_K - air_k) / remaining)
    sums = sums.reshape(-1, *shape)

    gains = np.sqrt(np.sum(weights**2 / (counts * remaining**2), axis=1))
    whole, early, late = (
        Decay(sums[i], sums[i + 1], weights[i + 1], remaining, float(gains[i]), float(gains[i + 1])) for i in (0, 2, 4)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        two_instants = np.log(sums[6] / sums[7]) / float((ends[1] - ends[0]) @ times)
    return Regression(
        rate=rate,
        scatter=scatter,
        duration=float(times[-1]),
        whole=whole,
        early=early,
        late=late,
        two_instants=two_instants,
    )


def _weights(times: Array, trust: Array, stretch: slice) -> tuple[Array, Array]:
    """The weights of the bins in a least-squares slope, and in the same slope of u's integral by trapezoids."""
    slope, mean = np.zeros((2, times.size))
    times, trust = times[stretch], trust[stretch]
    centred = times - np.average(times, weights=trust)
    slope[stretch] = trust * centred / (trust @ centred**2)
    intervals = -np.cumsum(slope[stretch])[:-1] * np.diff(times)
    mean[stretch] = (np.r_[intervals, 0] + np.r_[0, intervals]) / 2
    return slope, mean


def _project(bins: Sequence[Bin], weights: Array, times: Array, scales: Array, shifts: Array) -> Array:
    """Weighted sums of u = sum x scale + shift. A pixel that some bins lack is completed from the others."""
    sums = np.zeros((len(weights), bins[0].sums.size), np.float32)
    for part, column, scale, shift in zip(bins, weights.T, scales, shifts, strict=True):
        _add_weighted(sums, part.sums, column.astype(np.float32), scale, shift)
    gapped = np.flatnonzero(np.isnan(sums[0]))
    u = np.array([part.sums[gapped] for part in bins]) * scales[:, None] + shifts[:, None]
    valid = np.isfinite(u)
    enough = valid.sum(axis=0) >= max(3, len(bins) / 2)
    u, valid = u[:, enough], valid[:, enough]
    centred = times[:, None] - times @ valid / valid.sum(axis=0)
    slope = np.nansum(u * centred, axis=0) / np.sum(valid * centred**2, axis=0)
    sums[:, gapped[enough]] = weights @ np.where(valid, u, np.nansum(u, axis=0) / valid.sum(axis=0) + slope * centred)
    return sums


@njit(cache=True, nogil=True)
def _add_weighted(sums: Array, values: Array, weights: Array, scale: float, shift: float) -> None:
    gain, offset = np.float32(scale), np.float32(shift)
    for row in range(weights.size):
        weight, total = weights[row], sums[row]
        if weight != 0 or row == 0:
            for i in range(values.size):
                total[i] += weight * (values[i] * gain + offset)


def warm_up() -> None:
    """Compile or load the kernel."""
    _add_weighted(np.zeros((1, 1), np.float32), np.zeros(1, np.float32), np.zeros(1, np.float32), 1.0, 0.0)
