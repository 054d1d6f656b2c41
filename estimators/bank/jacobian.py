"""The derivatives of each tube's whitened data by the few parameters that reach it, and their products."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..inputs import Array
from ..kernel_cache import kernel

Key = tuple[int, bool]
"""A column, and whether it changes in all tubes at once."""


class Selection(NamedTuple):
    """The `rows` of a `Jacobian` that a problem needs, and the `places[tube, row]` of their parameters."""

    rows: Array
    places: Array


class Jacobian:
    """Derivatives at one point, as [tube, row, datum]. A column has a row for each neighbour that it reaches.

    Problems that free other columns share it, so each row and each product of two rows is computed once.
    """

    def __init__(self, tubes: int) -> None:
        self._blocks: list[tuple[slice, Array]] = []
        self._rows: dict[Key, range] = {}
        self._products = np.empty((tubes, 0, 0))

    def __contains__(self, key: Key) -> bool:
        return key in self._rows

    def add(self, slopes: Mapping[Key, Array]) -> None:
        """Take more columns, each as [tube, neighbour, bin, component]."""
        (tubes, known, _), total = self._products.shape, self._products.shape[1]
        for key, each in slopes.items():
            self._rows[key] = range(total, total := total + each.shape[1])
        block = np.empty((tubes, total - known, *next(iter(slopes.values())).shape[2:]))
        block = np.concatenate(list(slopes.values()), axis=1, out=block).reshape(tubes, total - known, -1)
        products, new = np.empty((tubes, total, total)), slice(known, total)
        products[:, :known, :known] = self._products
        for rows, other in self._blocks:
            products[:, rows, new] = across = other @ block.swapaxes(1, 2)
            products[:, new, rows] = across.swapaxes(1, 2)
        products[:, new, new] = block @ block.swapaxes(1, 2)
        self._blocks.append((new, block))
        self._products = products

    def select(self, slots: Array, keys: Sequence[Key]) -> Selection:
        """The rows of these columns. `slots` are those of `Problem`."""
        rows, sources, columns = _layout(len(self._products), tuple((self._rows[key], key[0]) for key in keys))
        return Selection(rows, slots.take(sources * slots.shape[1] + columns))

    def times(self, selection: Selection, values: Array, size: int) -> Array:
        """Jᵀ v for `values[any, tube, datum]`, as [any, parameter]."""
        parts = np.concatenate([block @ values.transpose(1, 2, 0) for _, block in self._blocks], axis=1)
        sums = np.zeros((size, len(values)))
        _sum_rows(parts, 0, *selection, np.ones(len(parts)), sums)
        return sums.T

    def normal(self, selection: Selection, weights: Array, size: int) -> Array:
        """Jᵀ W J, with a weight for each tube."""
        matrix = np.zeros((size, size))
        _sum_products(self._products, *selection, weights, matrix)
        return matrix

    def summed(self, selection: Selection, weights: Array, size: int) -> Array:
        """The weighted sum of all tubes' derivatives, as [parameter, datum]."""
        sums = np.zeros((size, self._blocks[0][1].shape[2]))
        for rows, block in self._blocks:
            _sum_rows(block, rows.start, *selection, weights, sums)
        return sums


@lru_cache(maxsize=64)
def _layout(tubes: int, spans: tuple[tuple[range, int], ...]) -> tuple[Array, Array, Array]:
    """The rows in these spans of columns, and the tube and the column of the parameter that each is by."""
    table = [(row, column, row - span[len(span) // 2]) for span, column in spans for row in span]
    rows, columns, offsets = np.array(sorted(table), int).reshape(-1, 3).T.copy()
    # Past an end the derivatives are 0, and the end tube stands in.
    return rows, np.clip(np.arange(tubes)[:, None] + offsets, 0, tubes - 1), columns


def warm_up() -> None:
    """Compile or load the kernels."""
    jacobian = Jacobian(1)
    jacobian.add({(0, False): np.ones((1, 1, 1, 1))})
    selection = jacobian.select(np.zeros((1, 1), int), [(0, False)])
    jacobian.normal(selection, np.ones(1), 1)
    jacobian.summed(selection, np.ones(1), 1)


@kernel
def _sum_rows(block: Array, first: int, rows: Array, places: Array, weights: Array, sums: Array) -> None:
    for i in range(block.shape[0]):
        for a in range(rows.shape[0]):
            row, place, weight = rows[a] - first, places[i, a], weights[i]
            if 0 <= row < block.shape[1] and place < sums.shape[0]:
                for datum in range(block.shape[2]):
                    sums[place, datum] += weight * block[i, row, datum]


@kernel
def _sum_products(products: Array, rows: Array, places: Array, weights: Array, matrix: Array) -> None:
    size = matrix.shape[0]
    for i in range(products.shape[0]):
        for a in range(rows.shape[0]):
            if places[i, a] < size:
                for b in range(rows.shape[0]):
                    if places[i, b] < size:
                        matrix[places[i, a], places[i, b]] += weights[i] * products[i, rows[a], rows[b]]
