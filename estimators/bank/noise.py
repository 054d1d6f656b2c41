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
