"""One implicit time step of a bank whose ports are all mixed, as one sparse system."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...stream.calibration import Array
from .design import Design, FinStrips, Tube
from .grid import FIN_CELLS, Grid, kron, turned


class LumpedSolver:
    """A state holds each tube's wall nodes and then its fluid, cell by cell, and after all tubes the fins."""

    def __init__(self, design: Design, grid: Grid, count: int, step_s: float) -> None:
        self._design, self._grid = design, grid
        self._shape = (count, len(grid.z), len(design.section.areas) + 1)
        self._fin_shape = (count - 1 if design.fins else 0, len(grid.z), FIN_CELLS)
        self._tube_nodes = int(np.prod(self._shape))
        self._surface = np.append(design.section.outer / design.section.outer.sum(), 0.0)
        self._capacity = self._capacities() / step_s
        self.size = len(self._capacity)

    def prepare(self, tubes: Sequence[Tube]) -> None:
        """Factorise the system for these tubes."""
        self._rates = np.array([tube.flow * self._design.fluid_heat_capacity for tube in tubes])
        matrix = sparse.diags(self._capacity) + self._conductances(tubes)
        self._factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        self._shares = self._grid.heat_shares(tubes)

    def solve(self, start: Array, power: float, inlets: Array) -> Array:
        """The state one backward step after `start`."""
        heat = self._capacity * start
        tubes = self._tubes(heat)
        tubes[:, :, :-1] += power * self._shares
        tubes[:, 0, -1] += self._rates * inlets
        return self._factors.solve(heat)

    def outer(self, state: Array) -> Array:
        """The outer surface of each tube in each cell."""
        return self._tubes(state) @ self._surface

    def fluid(self, state: Array) -> Array:
        """The fluid in each tube and cell."""
        return self._tubes(state)[:, :, -1]

    def fins(self, state: Array) -> Array:
        """The cells across each strip."""
        return state[self._tube_nodes :].reshape(self._fin_shape)

    def _tubes(self, state: Array) -> Array:
        return state[: self._tube_nodes].reshape(self._shape)

    def _capacities(self) -> Array:
        design, lengths = self._design, self._grid.lengths[:, None]
        tube = np.hstack([self._grid.wall_capacities(), lengths * design.fluid_capacity * design.section.flow_area])
        fin = design.wall_capacity * design.fins.section * design.fins.height / FIN_CELLS if design.fins else 0.0
        parts = np.broadcast_to(tube, self._shape), np.broadcast_to(lengths * fin, self._fin_shape)
        return np.concatenate([part.ravel() for part in parts])

    def _conductances(self, tubes: Sequence[Tube]) -> Any:
        """The matrix that turns all temperatures into the heat that leaves each volume."""
        design, wetted, grid = self._design, self._design.section.wetted, self._grid
        count, _, nodes = self._shape
        convection = np.diag(np.append(wetted, wetted.sum()))
        convection[:-1, -1] = convection[-1, :-1] = -wetted
        if design.boiling:
            convection[-1, :-1] = 0.0
        h_lengths = np.concatenate([grid.h_along(tube) * grid.lengths for tube in tubes])
        matrix = (
            kron(sparse.identity(count), grid.wall_conductances(spare_nodes=1))
            + kron(sparse.diags(h_lengths), convection)
            + kron(sparse.diags(self._rates), kron(self._advection(), np.diag(np.eye(nodes)[-1])))
        )
        return self._with_fins(matrix, design.fins, tubes) if design.fins and count > 1 else matrix

    def _advection(self) -> Any:
        """Outflow less inflow of each cell per unit of ṁ c."""
        reach = self._grid.reach
        outflow = sparse.diags(1 + reach) - sparse.diags(reach[1:], -1)
        return outflow - sparse.eye(len(reach), k=-1) @ outflow

    def _with_fins(self, matrix: Any, fins: FinStrips, tubes: Sequence[Tube]) -> Any:
        index = np.arange(self.size)
        tube, fin, lengths = turned(self._tubes(index), tubes), self.fins(index), self._grid.lengths[:, None]
        cell = self._design.conductivity * fins.section * FIN_CELLS / fins.height * lengths
        root = 2 * cell * self._surface
        links = [
            np.broadcast_arrays(fin[:, :, :-1], fin[:, :, 1:], cell),
            np.broadcast_arrays(tube[:-1], fin[:, :, :1], root),
            np.broadcast_arrays(tube[1:], fin[:, :, -1:], root),
        ]
        a, b, g = (np.concatenate([link[part].ravel() for link in links]) for part in range(3))
        places = np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a])
        strips = sparse.csr_matrix((np.concatenate([g, g, -g, -g]), places), shape=(len(index), len(index)))
        to_air = np.broadcast_to(fins.loss * fins.height / FIN_CELLS * lengths, fin.shape)
        return strips + sparse.block_diag([matrix, sparse.diags(to_air.ravel())])
