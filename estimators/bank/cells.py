"""The finite-volume cells along a tube, and the matrix from their means to those of the bins that are seen."""

from functools import lru_cache

import numpy as np

from ..inputs import Array

_FINEST, _COARSEST = 1 / 160, 1 / 28  # of the length
_GROWTH = 0.3
"""How much wider a cell is per unit of its distance from an end, or from the view."""
_DOWNSTREAM_EASE = 1.3
_TAIL_GROWTH = 1.7
_CELLS_A_BIN = 1.5


@lru_cache(maxsize=64)
def cell_edges(
    length: float, tail: float, bins: tuple[float, ...], fine: bool, refinement: float, symmetric: bool
) -> Array:
    """Edges of cells that are finest at both ends of `length`, and run on for `tail` past them.

    With `fine`, those in view are narrower than the `bins`, whose edges are given. `symmetric` cells suit a
    flow from either end.
    """
    finest, coarsest = length * _FINEST / refinement, length * _COARSEST / refinement
    in_view = min(coarsest, (bins[-1] - bins[0]) / (len(bins) - 1) / _CELLS_A_BIN) if fine else coarsest
    inside = [0.0]
    while (z := inside[-1]) < length:
        from_end = min(z, (length - z) / _DOWNSTREAM_EASE) if tail else z
        from_view = max(bins[0] - z, z - bins[-1], 0.0)
        inside.append(z + min(finest + _GROWTH / refinement * from_end, in_view + _GROWTH * from_view, coarsest))
    if symmetric:
        half = np.array([z for z in inside if z < length / 2 + coarsest / 2])
        inside = [*half, *(2 * half[-1] - half[-2::-1])]
    beyond = [finest] if tail else []
    while beyond and beyond[-1] < tail:
        beyond.append(finest + _TAIL_GROWTH * beyond[-1])
    return np.concatenate([-np.array(beyond[::-1]), np.array(inside) * length / inside[-1], length + np.array(beyond)])


def stretched(cells: Array, log_factor: float) -> Array:
    """The edges with the length before 0 changed by a factor. The cells next to 0 grow least, as a clamp grips them."""
    before = cells < 0
    shares = np.linspace(1, 0, before.sum()) if log_factor > 0 else 1.0
    return np.concatenate([cells[before] * np.exp(log_factor * shares), cells[~before]])


def averaging(cells: Array, starts: Array, ends: Array) -> Array:
    """The matrix from the means of cells with these edges to the means from `starts` to `ends`.

    A cubic through the running integral gives them to fourth order.
    """
    places = np.concatenate([starts, ends])
    stencil = np.clip(np.searchsorted(cells, places) - 2, 0, len(cells) - 4)[:, None] + np.arange(4)
    powers = (cells[stencil] - places[:, None])[:, :, None] ** np.arange(4)
    running = np.tril(np.ones((len(cells), len(cells) - 1)), -1) * np.diff(cells)
    before, after = np.split(np.einsum("bk,bkc->bc", np.linalg.inv(powers)[:, 0], running[stencil]), 2)
    return (after - before) / (ends - starts)[:, None]
