"""Made-up results of a rolling window, with noise that is correlated as a real estimator's is."""

import numpy as np

from tubewatch.stream.results import RegionResult, Result


def rolling_mean(values, length):
    """Means over the last `length` rows, or over all rows while there are fewer."""
    sums = np.cumsum(values, axis=0)
    sums[length:] -= sums[:-length].copy()
    return sums / np.minimum(np.arange(1, len(values) + 1), length)[:, None]


def rolling_results(factors, seed=0, noise=0.005, model_error=0.02, window_s=200.0, update_s=10.0, start_s=0.0):
    """One result for each row of `factors`, which holds each tube's true h as a multiple of its healthy one.

    `noise` is the scatter of a full window's h. `model_error` is a fixed bias, and part of the stated uncertainty.
    """
    length = round(window_s / update_s)
    healthy = 2400 * (1 + model_error * np.random.default_rng(99).standard_normal(factors.shape[1]))
    white = np.random.default_rng(seed).standard_normal(factors.shape) * noise * np.sqrt(length)
    for step, row in enumerate(healthy * rolling_mean(factors + white, length), 1):
        filled = min(step, length)
        std = float(np.hypot(noise * np.sqrt(length / filled), model_error))
        regions = tuple(RegionResult(f"T{i:02}", "ok", h, std * h) for i, h in enumerate(row.tolist(), 1))
        time_ns = round((start_s + step * update_s) * 1e9)
        yield Result("periodic", "pass", regions, time_ns=time_ns, window_s=filled * update_s)
