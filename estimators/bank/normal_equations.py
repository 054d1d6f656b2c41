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
_LEAST_BANDED, _WIDEST_BAND = 150, 0.4
"""The size from which a band is looked for, and the share of that size which it and its border may take."""
_factorise, _substitute, _invert, _solve_banded = get_lapack_funcs(("potrf", "potrs", "potri", "pbsv"), dtype=float)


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
    left, shape = right, _band_and_border(matrix)
    for _ in range(_MOST_STRIDES):
        banded = _banded_solution(matrix, added, left, free, *shape) if shape else None
        step[free] = _solution(matrix, added, left, free) if banded is None else banded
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


def _band_and_border(matrix: Array) -> tuple[int, int] | None:
    """The half width of a band that holds the first rows, and where the rest begin. None if that saves little.

    Tubes' own parameters come first, and meet only their neighbours' unless noise or a constraint joins all tubes.
    """
    if (size := len(matrix)) < _LEAST_BANDED:
        return None
    widths = np.maximum.accumulate(np.arange(size) - np.argmax(matrix != 0, axis=1))
    last = int(np.argmin(widths - np.arange(size)))
    return (int(widths[last]), last + 1) if widths[last] + size - last < _WIDEST_BAND * size else None


def _banded_solution(matrix: Array, added: Array, right: Array, free: Array, width: int, border: int) -> Array | None:
    """`_solution` by the Schur complement of the band. None if that has no Cholesky factor."""
    own, shared = free[free < border], free[free >= border]
    if len(own) <= width:
        return None
    bands = matrix[own, own.take(np.arange(len(own)) + np.arange(width + 1)[:, None], mode="clip")]
    bands[0] += added[own]
    across = np.vstack([matrix[shared][:, own], right[own]])
    _, solved, failed = _solve_banded(bands, across.T, lower=True)
    if failed:
        return None
    taken = across[:-1] @ solved
    corner, left = matrix[np.ix_(shared, shared)] - taken[:, :-1], right[shared] - taken[:, -1]
    last = _solution(corner, added[shared], left, np.arange(len(shared)))
    return np.concatenate([solved[:, -1] - solved[:, :-1] @ last, last])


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
