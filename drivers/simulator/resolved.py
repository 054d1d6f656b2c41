"""One implicit time step of a bank with cells across its ports, solved exactly by block elimination.

The walls are stepped as if insulated, and the fluid is marched past them. The heat that truly crosses each wetted
surface and each fin's root then follows from small dense systems along the tube, and all are stepped again with it.
Both heats are spread evenly round their surfaces, and follow those surfaces' mean temperatures.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...stream.calibration import Array
from .design import Design, Tube
from .grid import FIN_CELLS, Grid, kron, turned
from .port_flow import PortFlow
from .strips import Strips

_MIXED = 1e6
"""The factor on the fluid's conductivity that makes a port one lump. Its film is then a resistance on the wall."""
_LEAST_H = 1e-6


@dataclass(frozen=True)
class _Coupling:
    """One tube's fluid and how it meets the wall, as matrices along the tube.

    `settling` turns the heat that the fluid would take from a wall that did not cool into the heat that it does take.
    `resistance` lies between the wall and the fluid's rim. With fins, `relief` turns the heat that they draw into that
    which the fluid then goes without, and `admittance` is what `Strips` asks for.
    """

    flow: PortFlow
    settling: Array
    resistance: Array
    relief: Array
    admittance: Array


class ResolvedSolver:
    """A state holds the nodes of all walls, the cells across all ports, and the fins."""

    def __init__(self, design: Design, grid: Grid, count: int, step_s: float) -> None:
        assert design.port is not None
        self._design, self._port, self._grid, self._step_s = design, design.port, grid, step_s
        section, cells = design.section, len(grid.z)
        self._strips = Strips(design, design.fins, grid, step_s) if design.fins and count > 1 else None
        self._shapes = (
            (count, cells, len(section.areas)),
            (count, cells, len(design.port.areas)),
            (count - 1 if self._strips else 0, cells, FIN_CELLS),
        )
        self._ends = list(itertools.accumulate(map(math.prod, self._shapes), initial=0))
        self.size: int = self._ends[-1]
        self._wetted, self._outer = section.wetted / section.wetted.sum(), section.outer / section.outer.sum()
        self._storage = grid.wall_capacities() / step_s
        self._wall = splu((sparse.diags(self._storage.ravel()) + grid.wall_conductances()).tocsc())
        # The rise of the wetted and of the outer surface, per watt put into either in each cell.
        wetted, outer = (kron(sparse.identity(cells), row[None]) for row in (self._wetted, self._outer))
        by_wetted, by_outer = (self._wall.solve(surface.T.toarray()) for surface in (wetted, outer))
        self._inside, self._through, self._outside = wetted @ by_wetted, wetted @ by_outer, outer @ by_outer
        self._known: dict[tuple[float, float, float, bytes], _Coupling] = {}

    def prepare(self, tubes: Sequence[Tube]) -> None:
        """Eliminate the fluid of those tubes that are not as one was before."""
        known, self._known, self._couplings = self._known, {}, []
        self._tubes = tubes
        for tube in tubes:
            mixing, resistance = tube.mixing if tube.laminar else _MIXED, self._resistance(tube)
            key = tube.flow, mixing, tube.fouling, resistance.tobytes()
            if key not in known:
                known[key] = self._coupling(tube, mixing, resistance)
            self._known[key] = known[key]
            self._couplings.append(known[key])
        self._shares = self._grid.heat_shares(tubes)
        if self._strips:
            pairs = zip(self._couplings, tubes, strict=True)
            self._strips.prepare([np.flip(c.admittance).copy() if t.backward else c.admittance for c, t in pairs])

    def solve(self, start: Array, power: float, inlets: Array) -> Array:
        """The state one backward step after `start`."""
        state = np.empty(self.size)
        (wall_start, fluid_start, fin_start), (wall, fluid, fins) = self._parts(start), self._parts(state)
        heat = self._storage * wall_start + power * self._shares
        insulated = self._walls(heat)
        rims = insulated @ self._wetted
        taken = np.array(
            [
                each.settling @ each.flow.march(fluid_start[i], rims[i], inlets[i], fluid[i])
                for i, each in enumerate(self._couplings)
            ]
        )
        if self._strips:
            bare = turned(insulated @ self._outer - taken @ self._through, self._tubes)
            drawn = turned(self._strips.solve(fin_start, bare, fins), self._tubes)
            taken -= [each.relief @ row for each, row in zip(self._couplings, drawn, strict=True)]
            heat -= drawn[:, :, None] * self._outer
        wall[:] = self._walls(heat - taken[:, :, None] * self._wetted)
        rims = wall @ self._wetted
        for i, each in enumerate(self._couplings):
            each.flow.march(fluid_start[i], rims[i] - each.resistance * taken[i], inlets[i], fluid[i])
        return state

    def outer(self, state: Array) -> Array:
        """The outer surface of each tube in each cell."""
        return self._parts(state)[0] @ self._outer

    def fluid(self, state: Array) -> Array:
        """The flow-weighted mean of the fluid in each tube and cell."""
        return self._parts(state)[1] @ self._port.shares

    def fins(self, state: Array) -> Array:
        """The cells across each strip."""
        return self._parts(state)[2]

    def _parts(self, state: Array) -> list[Array]:
        return [state[self._ends[i] : self._ends[i + 1]].reshape(shape) for i, shape in enumerate(self._shapes)]

    def _walls(self, heat: Array) -> Array:
        return self._wall.solve(heat.reshape(len(heat), -1).T).T.reshape(heat.shape)

    def _resistance(self, tube: Tube) -> Array:
        """Between the wall and the fluid's rim in each cell, in K/W. Laminar cells hold their own film and fouling."""
        film = 1 / np.maximum(self._grid.h_along(tube), _LEAST_H)
        if tube.laminar:
            film = np.maximum(film - 1 / tube.h, 0.0) if tube.dry_out is not None else np.zeros_like(film)
        return film / (self._port.perimeter * self._grid.lengths)

    def _coupling(self, tube: Tube, mixing: float, resistance: Array) -> _Coupling:
        design = self._design
        storage, rate = design.fluid_capacity / self._step_s, tube.flow * design.fluid_heat_capacity
        flow = PortFlow(self._port, self._grid, storage, rate, design.fluid_conductivity * mixing, tube.fouling)
        fluid = flow.admittance()
        settling = np.linalg.inv(np.eye(len(fluid)) + fluid @ (self._inside + np.diag(resistance)))
        relief = admittance = np.empty(0)
        if self._strips:
            relief = settling @ fluid @ self._through
            admittance = np.linalg.inv(self._outside - self._through.T @ relief)
        return _Coupling(flow, settling, resistance, relief, admittance)
