"""Capability indices of a process (Cp, Cpk, Pp, Ppk) and of a gauge (Cg, Cgk)."""

import math
from typing import NamedTuple

import numpy as np

from ...stream.calibration import Array

CAPABLE = 1.33
"""The usual least value of each index."""
_D2 = 1.128  # The mean range of two normal values, in standard deviations.
_GAUGE_SHARE = 0.2


class Indices(NamedTuple):
    """An index of spread alone, such as Cp, and the one that counts the offset too, such as Cpk."""

    potential: float | None
    actual: float | None


def within_sigma(values: Array) -> float:
    """The short-term standard deviation of values in their order, from their mean moving range."""
    return float(np.abs(np.diff(values)).mean() / _D2)


def process_indices(mean: float, sigma: float, low: float | None, high: float | None) -> Indices:
    """Cp = (high - low) / 6σ and Cpk = min(high - mean, mean - low) / 3σ. With one limit there is no Cp.

    >>> process_indices(16, 2, 8, 22)
    Indices(potential=1.1666666666666667, actual=1.0)
    """
    if not sigma or (low is None and high is None):
        return Indices(None, None)
    room = min(math.inf if high is None else high - mean, math.inf if low is None else mean - low)
    return Indices(None if low is None or high is None else (high - low) / (6 * sigma), room / (3 * sigma))


def gauge_indices(mean: float, sigma: float, tolerance: float | None, reference: float | None) -> Indices:
    """Cg = 0.2 T / 6s and Cgk = (0.1 T - |mean - reference|) / 3s, where T is the width between the limits."""
    if not tolerance:
        return Indices(None, None)
    half, centre = _GAUGE_SHARE * tolerance / 2, mean if reference is None else reference
    indices = process_indices(mean, sigma, centre - half, centre + half)
    return Indices(indices.potential, None if reference is None else indices.actual)
