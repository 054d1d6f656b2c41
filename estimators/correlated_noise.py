"""Allowance for serially correlated noise, such as resampling or smoothing leaves in a recording."""

import numpy as np

from .inputs import Array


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
