"""A bank of electrically heated tubes, stepped in time by finite volumes.

Unknowns are rises above the fluid's inlet temperature, in the wall's section and the fluid at each place along each
tube, and across each fin strip. Steps are second-order backward differences, and the fluid is carried by
second-order upwinding. No formula here is shared with the estimators, so that an error in one shows in the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...stream.calibration import Array
from .sections import Section

FIN_CELLS = 20
_HEATED_CELLS = 120
_TAIL_CELLS = 12
_TAIL_GROWTH = 1.3
_SPREAD_OUT = (np.arange(100) + 0.5) / 100


@dataclass(frozen=True)
class Fins:
    """Strips between neighbouring tubes: their height, and their metal section per metre of tube."""

    height: float
    section: float


@dataclass(frozen=True)
class Design:
    """What all tubes of a bank share, in SI units. z runs downstream from the upstream electrode.

    Capacities are per volume, and `fluid_heat_capacity` per mass. h goes as (1 + a / z)^(1/3), with a = `entrance`
    x the tube's flow, and its mean over `view` is the tube's. A boiling fluid stays at its inlet temperature.
    """

    section: Section
    heated_length: float
    view: tuple[float, float]
    conductivity: float
    wall_capacity: float
    fluid_capacity: float
    fluid_heat_capacity: float
    boiling: bool = False
    entrance: float = 0.0
    room_loss: float = 0.0
    fins: Fins | None = None


@dataclass(frozen=True)
class Tube:
    """The truth about one tube. `current` is its weight in sharing the power, and `paint` the gain of its surface.

    Past `dry_out`, which is a z, its h is multiplied by `dry_h`.
    """

    name: str
    h: float
    flow: float
    current: float = 1.0
    paint: float = 1.0
    dry_out: float | None = None
    dry_h: float = 1.0


class Bank:
    """The temperatures of a bank, which starts at the fluid's. The tubes go on unheated past both electrodes."""

    def __init__(self, design: Design, tubes: Sequence[Tube], step_s: float) -> None:
        self._design, self._step_s = design, step_s
        heated = np.linspace(0.0, design.heated_length, _HEATED_CELLS + 1)
        tail = np.cumsum(heated[1] * _TAIL_GROWTH ** np.arange(_TAIL_CELLS))
        self._faces = np.concatenate([-tail[::-1], heated, heated[-1] + tail])
        self.z = (self._faces[1:] + self._faces[:-1]) / 2
        self._lengths = np.diff(self._faces)
        # A tube's nodes are its wall's and then the fluid. The fins' come after those of all tubes.
        self._shape = (len(tubes), len(self.z), len(design.section.areas) + 1)
        self._fin_shape = (len(tubes) - 1 if design.fins else 0, len(self.z), FIN_CELLS)
        self._tube_nodes = int(np.prod(self._shape))
        self._surface = np.append(design.section.outer / design.section.outer.sum(), 0.0)
        self._capacity = self._capacities() / step_s
        self._now = self._before = np.zeros(len(self._capacity))
        self._last_power = 0.0
        self.tubes = tuple(tubes)
        self._system: tuple[Any, Array] | None = None

    def change(self, tubes: Sequence[Tube]) -> None:
        """Give the tubes other values from the next step on."""
        if tuple(tubes) != self.tubes:
            self.tubes, self._system = tuple(tubes), None

    def step(self, power: float) -> None:
        """Advance one step, over which the whole bank takes this mean power."""
        if power == 0 and self._last_power == 0 and not self._now.any():
            return
        if self._system is None:
            matrix = sparse.diags(1.5 * self._capacity) + self._conductances()
            factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
            self._system = factors, self._heat_shares()
        factors, shares = self._system
        # Weighing the power as the temperatures are weighed keeps the energy exact across a switching edge.
        heat = (1.5 * power - 0.5 * self._last_power) * shares
        stored = self._capacity * (2 * self._now - 0.5 * self._before)
        self._before, self._now, self._last_power = self._now, factors.solve(stored + heat), power

    def outer(self) -> Array:
        """The rise of each tube's outer surface at each of `z`."""
        return self._now[: self._tube_nodes].reshape(self._shape) @ self._surface

    def fluid(self) -> Array:
        """The rise of the fluid in each tube at each of `z`."""
        return self._now[: self._tube_nodes].reshape(self._shape)[:, :, -1]

    def fins(self) -> Array:
        """The rise of each strip, at each of `z`, in `FIN_CELLS` cells from one tube to the next."""
        return self._now[self._tube_nodes :].reshape(self._fin_shape)

    def _capacities(self) -> Array:
        design, section = self._design, self._design.section
        tube = np.append(design.wall_capacity * section.areas, design.fluid_capacity * section.flow_area)
        fin = design.wall_capacity * design.fins.section * design.fins.height / FIN_CELLS if design.fins else 0.0
        lengths = self._lengths[:, None]
        parts = np.broadcast_to(lengths * tube, self._shape), np.broadcast_to(lengths * fin, self._fin_shape)
        return np.concatenate([part.ravel() for part in parts])

    def _heat_shares(self) -> Array:
        design, areas = self._design, self._design.section.areas
        currents = np.array([tube.current for tube in self.tubes])
        along = self._lengths * ((self.z > 0) & (self.z < design.heated_length)) / design.heated_length
        shares = np.einsum("t,z,n->tzn", currents / (currents.sum() or 1.0), along, np.append(areas / areas.sum(), 0))
        return np.pad(shares.ravel(), (0, len(self._now) - self._tube_nodes))

    def _h_along(self, tube: Tube) -> Array:
        def mean_shape(start: Array, length: Array) -> Array:
            # Not the value at the middle: h has no bound at the electrode, and the first cell would be a sixth short.
            z = start[:, None] + length[:, None] * _SPREAD_OUT**3
            shape = np.cbrt(1 + self._design.entrance * tube.flow / np.where(z > 0, z, np.inf))
            return np.average(shape, axis=1, weights=_SPREAD_OUT**2)

        start, stop = np.array(self._design.view)[:, None]
        h = tube.h * mean_shape(self._faces[:-1], self._lengths) / mean_shape(start, stop - start)
        if tube.dry_out is not None:
            h *= 1 + (tube.dry_h - 1) * np.clip((self._faces[1:] - tube.dry_out) / self._lengths, 0, 1)
        return h

    def _conductances(self) -> Any:
        """The matrix that turns all temperatures into the heat that leaves each volume."""
        design, section = self._design, self._design.section
        count, _, nodes = self._shape
        convection = np.diag(np.append(section.wetted, section.wetted.sum()))
        convection[:-1, -1] = convection[-1, :-1] = -section.wetted
        if design.boiling:
            convection[-1, :-1] = 0.0
        across = np.pad(design.conductivity * section.conduction + np.diag(design.room_loss * section.outer), (0, 1))
        gradient = _differences(len(self.z))
        along = gradient.T @ sparse.diags(design.conductivity / np.diff(self.z)) @ gradient
        one_tube = _kron(sparse.diags(self._lengths), across) + _kron(along, np.diag(np.append(section.areas, 0.0)))
        h_lengths = np.concatenate([self._h_along(tube) * self._lengths for tube in self.tubes])
        rates = sparse.diags([tube.flow * design.fluid_heat_capacity for tube in self.tubes])
        tubes = (
            _kron(sparse.identity(count), one_tube)
            + _kron(sparse.diags(h_lengths), convection)
            + _kron(rates, _kron(self._advection(), np.diag(np.eye(nodes)[-1])))
        )
        return self._with_fins(tubes, design.fins) if design.fins and count > 1 else tubes

    def _advection(self) -> Any:
        """Outflow less inflow of each cell per unit of ṁ c, with faces extrapolated from the two cells upstream."""
        reach = np.append(0.0, self._lengths[1:] / 2 / np.diff(self.z))
        outflow = sparse.diags(1 + reach) - sparse.diags(reach[1:], -1)
        return outflow - sparse.eye(len(self.z), k=-1) @ outflow

    def _with_fins(self, tubes: Any, fins: Fins) -> Any:
        index = np.arange(len(self._now))
        tube, fin = index[: self._tube_nodes].reshape(self._shape), index[self._tube_nodes :].reshape(self._fin_shape)
        cell = self._design.conductivity * fins.section * FIN_CELLS / fins.height * self._lengths[:, None]
        root = 2 * cell * self._surface
        links = [
            np.broadcast_arrays(fin[:, :, :-1], fin[:, :, 1:], cell),
            np.broadcast_arrays(tube[:-1], fin[:, :, :1], root),
            np.broadcast_arrays(tube[1:], fin[:, :, -1:], root),
        ]
        a, b, g = (np.concatenate([link[part].ravel() for link in links]) for part in range(3))
        places = np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a])
        strips = sparse.csr_matrix((np.concatenate([g, g, -g, -g]), places), shape=(len(index), len(index)))
        return strips + sparse.block_diag([tubes, sparse.csr_matrix((fin.size, fin.size))])


def _kron(a: Any, b: Any) -> Any:
    return sparse.kron(a, sparse.csr_matrix(b), format="csr")


def _differences(count: int) -> Any:
    return sparse.eye(count - 1, count, k=1) - sparse.eye(count - 1, count)
