"""One implicit time step of the fin strips between tubes whose own response to heat is known."""

from collections.abc import Sequence

import numpy as np

from ...stream.calibration import Array
from .design import Design, FinStrips
from .grid import FIN_CELLS, Grid


class Strips:
    """The strips conduct only from tube to tube, so the tubes' surfaces form a block-tridiagonal system."""

    def __init__(self, design: Design, fins: FinStrips, grid: Grid, step_s: float) -> None:
        link = design.conductivity * fins.section * FIN_CELLS / fins.height
        storage = design.wall_capacity * fins.section * fins.height / FIN_CELLS / step_s
        chain = 2 * np.eye(FIN_CELLS) - np.eye(FIN_CELLS, k=1) - np.eye(FIN_CELLS, k=-1)
        # A root is half a cell from the cell next to it.
        chain[0, 0] = chain[-1, -1] = 3.0
        to_air = fins.loss * fins.height / FIN_CELLS
        inverse = np.linalg.inv(link * chain + (storage + to_air) * np.eye(FIN_CELLS))
        self._decay, self._from_roots = storage * inverse, 2 * link * inverse[[0, -1]]
        self._root = 2 * link * grid.lengths
        self._own, self._mutual = self._root * (1 - self._from_roots[0, 0]), self._root * self._from_roots[0, -1]

    def prepare(self, admittances: Sequence[Array]) -> None:
        """Take each tube's matrix from the fall of its surface's temperatures to the heat that is drawn there."""
        self._admittances, self._pivots = admittances, []
        for index, admittance in enumerate(admittances):
            sides = (index > 0) + (index < len(admittances) - 1)
            block = admittance + np.diag(sides * self._own)
            if index:
                block -= self._mutual[:, None] * self._pivots[-1] * self._mutual
            self._pivots.append(np.linalg.inv(block))

    def solve(self, start: Array, bare: Array, found: Array) -> Array:
        """The heat that the strips draw from tubes whose surfaces would else be at `bare`. Theirs go into `found`."""
        np.matmul(start, self._decay, out=found)
        given = np.zeros_like(bare)
        given[:-1] += self._root * found[:, :, 0]
        given[1:] += self._root * found[:, :, -1]
        surfaces = np.zeros_like(bare)
        for index, (admittance, pivot) in enumerate(zip(self._admittances, self._pivots, strict=True)):
            from_last = self._mutual * surfaces[index - 1] if index else 0.0
            surfaces[index] = pivot @ (admittance @ bare[index] + given[index] + from_last)
        for index in reversed(range(len(bare) - 1)):
            surfaces[index] += self._pivots[index] @ (self._mutual * surfaces[index + 1])
        found += np.stack([surfaces[:-1], surfaces[1:]], axis=-1) @ self._from_roots
        drawn = -given
        drawn[:-1] += self._own * surfaces[:-1] - self._mutual * surfaces[1:]
        drawn[1:] += self._own * surfaces[1:] - self._mutual * surfaces[:-1]
        return drawn
