"""A bank's cells along its tubes, and what every solver builds on them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ...stream.calibration import Array
from .design import Design, Tube

FIN_CELLS = 20
_TAIL_CELLS = 12
_TAIL_GROWTH = 1.3
_SPREAD_OUT = (np.arange(100) + 0.5) / 100


class Grid:
    """Even cells over the design's length, and growing ones over its tails. `z` are their middles.

    Fluid leaves a cell at its own temperature plus `reach` times its rise over the cell upstream.
    """

    def __init__(self, design: Design) -> None:
        self._design = design
        even = np.linspace(0.0, design.length, design.cells + 1)
        tail = np.cumsum(even[1] * _TAIL_GROWTH ** np.arange(_TAIL_CELLS if design.tails else 0))
        self._faces = np.concatenate([-tail[::-1], even, even[-1] + tail])
        self.z = (self._faces[1:] + self._faces[:-1]) / 2
        self.lengths = np.diff(self._faces)
        self.reach = np.append(0.0, self.lengths[1:] / 2 / np.diff(self.z))
        self._clamped = self._near(0.0) + self._near(design.length)

    def wall_capacities(self) -> Array:
        """The heat capacity of each cell and node of one wall, with its clamps."""
        design, areas = self._design, self._design.section.areas
        along = self.lengths * design.wall_capacity + self._clamped * design.clamps.capacity / areas.sum()
        return np.outer(along, areas)

    def outflow(self, fluid: Array) -> Array:
        """The rise of what leaves each tube, given that of the fluid in its cells."""
        return fluid[:, -1] + self.reach[-1] * (fluid[:, -1] - fluid[:, -2])

    def heat_shares(self, tubes: Sequence[Tube]) -> Array:
        """The share of the bank's power that goes to each tube, cell and node of the wall."""
        length, areas = self._design.length, self._design.section.areas
        currents = np.array([tube.current for tube in tubes])
        along = self.lengths * ((self.z > 0) & (self.z < length)) / length + self._design.clamps.heat * self._clamped
        return np.einsum("t,z,n->tzn", currents / (currents.sum() or 1.0), along, areas / areas.sum())

    def h_along(self, tube: Tube) -> Array:
        """The h of a mixed port in each cell."""

        def mean_shape(start: Array, length: Array) -> Array:
            # Not the value at the middle: h has no bound at the electrode, and the first cell would be a sixth short.
            z = start[:, None] + length[:, None] * _SPREAD_OUT**3
            shape = np.cbrt(1 + self._design.entrance * tube.flow / np.where(z > 0, z, np.inf))
            return np.average(shape, axis=1, weights=_SPREAD_OUT**2)

        start, stop = np.array(self._design.view_of(tube))[:, None]
        h = tube.h * mean_shape(self._faces[:-1], self.lengths) / mean_shape(start, stop - start)
        if tube.dry_out is not None:
            h *= 1 + (tube.dry_h - 1) * np.clip((self._faces[1:] - tube.dry_out) / self.lengths, 0, 1)
        return h

    def wall_conductances(self, spare_nodes: int = 0) -> Any:
        """The matrix that turns one wall's temperatures into the heat that each node loses to metal and room.

        Each cell's nodes are followed by `spare_nodes` that are linked to nothing.
        """
        design, section, count = self._design, self._design.section, len(self.z)
        across = design.conductivity * section.conduction + np.diag(design.room_loss * section.outer)
        gradient = sparse.eye(count - 1, count, k=1) - sparse.eye(count - 1, count)
        along = gradient.T @ sparse.diags(design.conductivity / np.diff(self.z)) @ gradient
        across, areas = (np.pad(matrix, (0, spare_nodes)) for matrix in (across, np.diag(section.areas)))
        return kron(sparse.diags(self.lengths), across) + kron(along, areas)

    def _near(self, end: float) -> Array:
        """Each cell's share of a clamp at this z."""
        half = self._design.clamps.width / 2
        covered = np.diff(np.clip(self._faces, end - half, end + half))
        return covered / covered.sum()


def turned(values: Array, tubes: Sequence[Tube]) -> Array:
    """Values for each tube and cell, from the order of each tube's own flow into that of the core, or back."""
    backward = [index for index, tube in enumerate(tubes) if tube.backward]
    if backward:
        values = values.copy()
        values[backward] = values[backward, ::-1]
    return values


def kron(a: Any, b: Any) -> Any:
    """The sparse Kronecker product."""
    return sparse.kron(a, sparse.csr_matrix(b), format="csr")
