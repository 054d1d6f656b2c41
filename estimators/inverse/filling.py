"""Inpainting of the unseen cells of a temperature map, with values that leave no residual in the inverse problem.

Tikhonov's solution for a map filled in this way is that of the seen cells alone.
"""

import numpy as np
from scipy import fft, linalg
from scipy.sparse.linalg import LinearOperator, cg

from ..inputs import Array
from .basis import Basis, from_modes, to_modes

_LEAST_REJECTED = 1e-10  # keeps the systems solvable in double precision
_MOST_STEPS = 60


def bridged(field: Array) -> Array:
    """Linear interpolation across the NaNs of each row, as a first guess. Rows with no value stay NaN."""
    field = field.copy()
    missing = np.isnan(field)
    place = np.arange(field.shape[1])
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)):
        field[row] = np.interp(place, place[~missing[row]], field[row, ~missing[row]])
    return field


def fill_arcs(basis: Basis, weight: float, field: Array, seen_rows: Array) -> tuple[Array, Array]:
    """Spectra of `field` and of an even ring in every axial mode, each continued across the unseen rows.

    Whole rows are missing, so the axial modes stay apart, and each is one small dense system.
    """
    rows, columns = basis.shape
    seen, unseen = np.flatnonzero(seen_rows), np.flatnonzero(~seen_rows)
    rings = np.zeros((columns, rows, 2))
    rings[:, seen, 0] = np.asarray(fft.dct(field[seen], axis=1, norm="ortho")).T
    rings[:, seen, 1] = 1.0

    passing = basis.reach(weight / 100)[1]
    rejected = np.maximum(basis.rejected(weight)[:, :passing], _LEAST_REJECTED)
    # The system can be written for either set of rows; take the smaller.
    few_seen = len(seen) < len(unseen)
    kernels = np.asarray(fft.irfft(1 / rejected if few_seen else rejected, rows, axis=0)).T
    own = seen if few_seen else unseen
    within, across = (own[:, None] - own) % rows, (unseen[:, None] - seen) % rows
    for kernel, ring in zip(kernels, rings, strict=False):
        factor = linalg.cho_factor(kernel[within], check_finite=False)
        if few_seen:
            ring[unseen] = kernel[across] @ linalg.cho_solve(factor, ring[seen], check_finite=False)
        else:
            ring[unseen] = -linalg.cho_solve(factor, kernel[across] @ ring[seen], check_finite=False)
    spectra = np.asarray(fft.rfft(rings.T, axis=1, norm="ortho"))
    return spectra[0], spectra[1]


def fill_holes(basis: Basis, weight: float, spectrum: Array, holes: Array, tolerance: float) -> Array:
    """What to add to the cells in `holes`, so that the rms residual there falls below `tolerance` K."""
    rejected = basis.rejected(weight)
    count = int(holes.sum())

    def residual(values: Array) -> Array:
        field = np.zeros(basis.shape)
        field[holes] = values
        return from_modes(rejected * to_modes(field), basis.shape)[holes]

    operator = LinearOperator((count, count), residual, dtype=float)  # pyright: ignore[reportCallIssue]
    left = from_modes(rejected * spectrum, basis.shape)[holes]
    return cg(operator, -left, rtol=0.0, atol=tolerance * count**0.5, maxiter=_MOST_STEPS)[0]
