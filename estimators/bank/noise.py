"""Linear algebra for telling a record's signal from its noise."""

import math

import numpy as np

from ..inputs import Array

_MOST_CORRELATION = 0.8


def span(columns: Array, tolerance: float, most: int | None = None) -> Array:
    """An orthonormal basis of the columns' principal directions, down to `tolerance` times the strongest."""
    sizes, directions = np.linalg.eigh(columns.T @ columns)
    kept = np.flatnonzero(sizes > tolerance**2 * sizes[-1])[::-1][:most]
    return np.linalg.qr(columns @ directions[:, kept])[0]


def without(basis: Array, columns: Array) -> Array:
    """The columns less their projection on an orthonormal basis."""
    return columns - basis @ (basis.T @ columns)


def persistence(residuals: Array, freedom: float) -> float:
    """The factor (1 + ρ) / (1 - ρ) by which the residuals' autocorrelation in time raises slow components' variance."""
    left = residuals
    alike = np.vdot(left[1:], left[:-1]) / (np.vdot(left, left) + 1e-300) + 1 - freedom / len(left)
    alike = float(np.clip(alike - 2 / math.sqrt(left.size), 0, _MOST_CORRELATION))
    return (1 + alike) / (1 - alike)


def is_above_chance(found: float, expected: float, freedom: float) -> bool:
    """Whether a variance that was found with so many degrees of freedom is significantly above the expected one."""
    return found >= expected * (1.3 + 4 * math.sqrt(2 / freedom))


def take_flicker(left: Array, pixels: Array, freedom: int) -> float:
    """The standard deviation that all columns of the residuals `left[time, column]` share, if it is significant.

    It is then taken out of them. `pixels` stand behind each column.
    """
    shares = pixels / pixels.sum()
    shared = left @ shares
    own = left - shared[:, None]
    expected, found = np.sum(own**2, axis=0) @ shares**2 / freedom, shared @ shared / freedom
    if np.count_nonzero(pixels) < 3 or not is_above_chance(found, expected, freedom):
        return 0.0
    left[:] = own
    return math.sqrt((found - expected) * persistence(shared, freedom))


def coherence(left: Array, usable: Array) -> float:
    """The share of the variance of residuals, as [time, tube, bin], that the same bin of all tubes has in common.

    A detector's line noise across the tubes gives that. It is 0 unless it is significant.
    """
    tubes = usable.sum(axis=0)
    if not (bins := tubes > 2).any():
        return 0.0
    scaled = (left / (np.sqrt(np.mean(left**2, axis=0)) + 1e-300) * usable)[..., bins]
    excess = float(np.mean(np.mean(scaled.sum(axis=1) ** 2, axis=0) / tubes[bins])) - 1
    significant = excess > 0.2 + 6 / math.sqrt(len(left) * bins.sum())
    return min(excess / (float(tubes[bins].mean()) - 1), _MOST_CORRELATION) if significant else 0.0
