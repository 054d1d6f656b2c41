"""Solutions of the fit's normal equations by Cholesky's method: the step within bounds, and the covariance.

The matrices are positive definite, but rounding can hide that. They are then solved by elimination with pivots.
"""

import math

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..inputs import Array

RIDGE = 1e-14
"""The share that is added to the diagonal of a matrix that is not damped."""
_FAR_PAST = 3.0
_MOST_STRIDES = 8
_factorise, _substitute, _invert = get_lapack_funcs(("potrf", "potrs", "potri"), dtype=np.float64)


def inverse(matrix: Array) -> Array:
    """The inverse, with a ridge. Raises `LinAlgError` if the matrix is singular."""
    ridged = matrix.copy()
    ridged.flat[:: len(matrix) + 1] *= 1 + RIDGE
    factor, failed = _factorise(ridged.T, lower=True)
    if failed:
        scale = np.outer(*[1 / np.sqrt(matrix.diagonal())] * 2)
        return np.linalg.inv(ridged * scale) * scale
    lower = _invert(factor, lower=True, overwrite_c=True)[0]
    whole = np.add(lower, lower.T, out=ridged)
    whole.flat[:: len(whole) + 1] = lower.diagonal()
    return whole


def bounded_step(matrix: Array, added: Array, right: Array, lowest: Array, highest: Array) -> Array:
    """The step in which parameters stop at their limits, and the rest make the best of that.

    `added` is added to the matrix's diagonal. Raises `LinAlgError` if it is singular.
    """
    step = np.zeros(len(right))
    free = np.where(right < 0, lowest, np.where(right > 0, highest, 1.0)).nonzero()[0]
    left = right
    for _ in range(_MOST_STRIDES):
        step[free] = _solution(matrix, added, left, free)
        reach = np.abs(step) / (np.where(step < 0, -lowest, highest) + 1e-300)
        if (farthest := reach.max(initial=0)) <= 1:
            break
        # Those that overshoot most are stopped first, as the others may then come back within their limits.
        free = free[reach[free] <= max(1.0, min(math.sqrt(farthest), _FAR_PAST))]
        step = np.minimum(np.maximum(step, lowest), highest)
        stopped = step.copy()
        stopped[free] = 0.0
        left = right - matrix @ stopped
    return step


def _solution(matrix: Array, added: Array, right: Array, free: Array) -> Array:
    """The solution for the `free` parameters alone."""

    def block() -> Array:
        part = matrix.copy() if len(free) == len(matrix) else matrix.take(free, axis=0).take(free, axis=1)
        part.flat[:: len(free) + 1] += added[free]
        return part

    if not len(free):
        return right[free]
    factor, failed = _factorise(block().T, lower=True, clean=False, overwrite_a=True)
    return np.linalg.solve(block(), right[free]) if failed else _substitute(factor, right[free], lower=True)[0]
