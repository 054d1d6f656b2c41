"""Allowance for correlated noise, such as resampling or smoothing in time or space leaves in a recording."""

from collections.abc import Sequence

import numpy as np

from .inputs import Array

_FEWEST_BENDS = 30
_STEEPEST_RISE = 5.0
_BEYOND_THE_BLOCK = 1.15
"""Blocks of 8 pixels miss about this much of noise that is blurred by one pixel."""


def variance_inflation(residuals: Array) -> float:
    """The integrated autocorrelation time of a series: how many neighbouring values count as one. At least 1.

    A slowly varying fit's variance is this many times that under white noise. Lags are summed in pairs while
    these are positive (Geyer, "Practical Markov chain Monte Carlo").

    >>> round(variance_inflation(np.repeat(np.random.default_rng(0).normal(size=5000), 4)))
    4
    """
    values = residuals[np.isfinite(residuals)]
    if values.size < 8 or not np.ptp(values):
        return 1.0
    spectrum = np.abs(np.fft.rfft(values - values.mean(), 2 * values.size)) ** 2
    covariance = np.fft.irfft(spectrum)[: values.size // 2 * 2]
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    return max(2 * float(pairs[: np.cumprod(pairs > 0).sum()].sum()) - 1, 1.0)


def coarse_noise(field: Array) -> float:
    """The white noise that equals a smoothed or enlarged picture's noise over many pixels. 0 if its noise is white.

    Fourth differences are taken of the means of 1, 2, 4 and 8 pixels a side. Their level, times the side, stays the
    same for white noise and soars for a smooth signal; for correlated noise it rises and then levels off.
    """
    levels = []
    for side in (1, 2, 4, 8):
        if min(field.shape) < 8:
            break
        rows, columns = (slice(max(size // 2 - 128, 0), size // 2 + 128) for size in field.shape)
        bends = np.abs(np.diff(np.diff(field[rows, columns], 2, axis=0), 2, axis=1))
        if np.count_nonzero(valid := np.isfinite(bends)) < _FEWEST_BENDS:
            break
        # The stencil has a norm of 6, and a normal variable's median size is 0.6745.
        levels.append(side * float(np.median(bends[valid])) / (6 * 0.6745) + 1e-12)
        if len(levels) == 2 and levels[1] < 1.5 * levels[0]:
            break
        even = field[: field.shape[0] // 2 * 2, : field.shape[1] // 2 * 2]
        field = (even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]) / 4
    rises = np.divide(levels[2:], levels[1:-1])
    if not rises.size or rises.min() > _STEEPEST_RISE:
        return 0.0
    # What is still rising has about the root of its last rise to go.
    return levels[int(rises.argmin()) + 2] * max(float(rises.min()), 1.0) ** 0.5


def coarse_noise_of_mean(sums: Sequence[Array], counts: Sequence[int], white: float) -> float:
    """As `coarse_noise`, for the mean of a still scene that is given as sums of successive frames.

    The scene and any steady drift cancel between the first, middle and last third, so its detail does not matter.
    0 unless it is well above `white`, the mean's noise from pixel to pixel.
    """
    side = min(8, min(sums[0].shape) // 8)
    if len(sums) < 3 or not side:
        return 0.0
    crop = tuple(slice(0, min(size, 256) // side * side) for size in sums[0].shape)
    crop = tuple(slice((n - c.stop) // 2, (n + c.stop) // 2) for n, c in zip(sums[0].shape, crop, strict=True))
    thirds = np.array_split(np.arange(len(sums)), 3)
    frames = np.array([sum(counts[i] for i in third) for third in thirds], float)
    middles = np.cumsum(frames) - frames / 2
    weights = np.array([middles[2] - middles[1], middles[0] - middles[2], middles[1] - middles[0]])
    contrast = np.sum(
        [w / n * sums[i][crop] for w, n, third in zip(weights, frames, thirds, strict=True) for i in third], 0
    )
    pooled = contrast.reshape(len(contrast) // side, side, -1, side).mean(axis=(1, 3))
    steps = np.abs(np.r_[(pooled[2:] - pooled[:-2]).ravel(), (pooled[:, 2:] - pooled[:, :-2]).ravel()])
    if np.count_nonzero(valid := np.isfinite(steps)) < _FEWEST_BENDS:
        return 0.0
    gain = (2 * np.sum(weights**2 / frames) * frames.sum()) ** 0.5
    found = side * float(np.median(steps[valid]) / (0.6745 * gain))
    return _BEYOND_THE_BLOCK * found if found > 1.6 * white else 0.0
