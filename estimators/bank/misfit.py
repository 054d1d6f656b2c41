"""Goodness of fit: residuals that are well above the noise, or that are structured along a tube or in time."""

from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from .fit import FitState

_SMOOTH_ORDERS = 6
_CHANCE = 3.0
"""Standard deviations of χ² that are put down to chance."""
_HIDDEN_PARAMETERS = 2
_SHARPEST_AT = 12
"""More tubes than this make the test of their sum no sharper, or it would find the model's own small errors."""
WELL_ABOVE = 2.0
"""The reduced χ², beyond chance, from which the model does not fit."""
STRUCTURED = 4.0
"""The same for the part of the residuals that is smooth along a tube, or alike in all tubes."""


@dataclass(frozen=True)
class Misfit:
    """For each tube: χ² per degree of freedom, and whether the model `fails` to describe it.

    `share` is the rms of what the fit leaves beyond noise, as a fraction of the signal. `inflation` is the factor on
    the tube's variance that covers its residuals.
    """

    chi_square: Array
    share: Array
    inflation: Array
    fails: Array


def misfit_of(state: FitState) -> Misfit:
    """Judge a fit's residuals.

    A component is one shape in time, so structure in time shows as a residual that is alike all along a tube.
    """
    problem, residual = state.problem, state.residual
    weights, visible = problem.seen.weights, problem.visible
    bins, orders = np.count_nonzero(weights, axis=1), min(_SMOOTH_ORDERS, weights.shape[1])
    shapes = np.polynomial.legendre.legvander(np.linspace(-1, 1, weights.shape[1]), orders - 1)
    smooth = np.linalg.qr(shapes * (weights > 0)[..., None])[0].transpose(0, 2, 1) @ residual
    smooth_squares = np.sum(smooth**2, axis=(1, 2))
    smooth_count = np.minimum(orders, bins) * problem.seen.freedom / np.maximum(bins, 1)
    smooth_excess = _beyond_chance(smooth_squares, smooth_count)
    rough_excess = _beyond_chance(state.squares - smooth_squares, problem.seen.freedom - smooth_count)
    excess = smooth_excess + rough_excess
    fails = (excess > (WELL_ABOVE - 1) * problem.freedom) | (smooth_excess > (STRUCTURED - 1) * smooth_count)
    if visible.sum() > 2:
        # A fault of the model that is too faint in one tube still shows in the sum of all.
        sound = visible & ~fails
        tubes = max(int(sound.sum()), 1)
        alike = np.sum(np.sum(smooth[sound], axis=0) ** 2) / tubes
        count = np.median(smooth_count[visible])
        if _beyond_chance(alike, count) > (STRUCTURED - 1) * count * tubes / np.sqrt(min(tubes, _SHARPEST_AT)):
            fails = visible
        if np.mean(fails[visible]) > 0.5:  # Shared parameters pass the misfit on.
            fails = visible
    signal = np.sum((problem.seen.values * weights[..., None]) ** 2, axis=(1, 2)) + 1e-300
    # What is smooth along the tube looks like a change of h or flow, and as much again may hide in the fit.
    inflation = 1 + smooth_excess / _HIDDEN_PARAMETERS + rough_excess / np.maximum(bins, 1)
    return Misfit(state.squares / problem.freedom, np.sqrt(excess / signal), inflation, fails & visible)


def _beyond_chance(squares: Array, count: Array) -> Array:
    return np.maximum(squares - count - _CHANCE * np.sqrt(2 * np.maximum(count, 0)), 0)
