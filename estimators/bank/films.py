"""Heat transfer inside the tubes: a lump's h along its tube, and a laminar port's modes and fouling."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..inputs import Array
from .conduction import Fluids
from .geometry import Bank
from .parameters import NUDGE, PARAMETERS, WATER_CAPACITY, Column
from .ports import STREAMS, ReducedPort, laminar_port
from .sections import hydraulic_diameter

_WATER_CONDUCTIVITY = 0.6
"""W/m K. Stands in for an unknown fluid's, which `Column.MIXING` then corrects."""
_WHOLE_BINS = 12
_H_POINTS = (np.arange(8) + 0.5) / 8
_CLEANEST = math.exp(PARAMETERS[Column.FOULING].low - NUDGE)
"""Fouling may be a little below none, so that noise does not bias clean tubes."""
_KIND_COLUMNS = np.array([Column.LAMINAR, Column.MIXING, Column.FILL, Column.LAYER])
_SHAPE_COLUMNS = np.array([Column.ENTRANCE, Column.TILT, Column.DROP])


class _Kind(NamedTuple):
    """What a tube's modes depend on."""

    laminar: bool
    mixing: float
    fill: float
    layer: float


class _Ports(NamedTuple):
    """A tube's laminar ports: `conductance` is k P / D in W/m K, and `layer` the deposit in `port`, in m²K/W."""

    port: ReducedPort
    conductance: float
    layer: float


class _Groups(NamedTuple):
    """The tubes by kind. `ports` pairs masks of tubes with their ports, and `fluids` are the first of `Fluids`."""

    laminar: Array
    layers: Array
    ports: list[tuple[Array, _Ports]]
    fluids: tuple[Array, Array, Array, Array]


@dataclass(frozen=True, eq=False)
class Films:
    """The fluid's side of a `BankModel`, whose fields these are. `cells` are the edges of its cells."""

    bank: Bank
    edges: Array
    cells: Array
    nodes: Array
    covered: Array
    reference_rate: float
    whole: bool

    def entrance_length(self, x: Array) -> Array:
        """Each lump's a in h ∝ (1 + a/z)^(1/3), in m. It goes with Re Pr D, and so with the flow."""
        odds = x[:, Column.ENTRANCE] / (1 - x[:, Column.ENTRANCE])
        return odds * np.exp(x[:, Column.RATE]) / self.reference_rate * (self.edges[0] + self.edges[-1]) / 2

    def step_position(self, x: Array) -> Array:
        """Where each tube's step in h lies, in m."""
        return self.edges[0] + x[:, Column.PLACE] * (self.edges[-1] - self.edges[0])

    def h_along(self, x: Array, edges: Array) -> Array:
        """Each tube's h between `edges`. A laminar port's is its steady local h under even heating."""
        h = self._lump_h(x, edges)
        # Points crowd towards a bin's upstream edge, as h has no bound at the inlet.
        places = edges[:-1, None] + np.diff(edges)[:, None] * _H_POINTS**2
        for tubes, ports in self._groups(x).ports:
            distances = places * ports.conductance / np.exp(x[tubes, Column.RATE, None, None])
            clean = self._perimeter / (ports.conductance * ports.port.nusselt(distances))
            local = 1 / (clean + (self._fouling(x[tubes], edges) - ports.layer)[..., None])
            h[tubes] = local @ (_H_POINTS / _H_POINTS.sum())
        return h

    def mean_h(self, x: Array) -> Array:
        """Each tube's mean h over the view."""
        h = np.exp(x[:, Column.H])
        if (laminar := x[:, Column.LAMINAR] > 0).any():
            edges = np.linspace(0, self.bank.heated_length, _WHOLE_BINS + 1) if self.whole else self.edges
            weights = 1 / _WHOLE_BINS if self.whole else self._view_weights
            h[laminar] = np.sum(self.h_along(x, edges) * weights, axis=1)[laminar]
        return h

    @cached_property
    def developed_h(self) -> float:
        """h of developed laminar flow under even heating."""
        nusselt = laminar_port(self.bank.section.port_aspect).nusselt(np.array(np.inf))
        return self._still_conductance * float(nusselt) / self._perimeter

    def fluids(self, x: Array) -> Fluids:
        """The fluids of `conduction`."""
        groups = self._groups(x)
        if groups.laminar.all():
            resistance = self._fouling(x, self.cells) - groups.layers
        else:
            resistance = 1 / self._lump_h(x, self.cells)
            if groups.laminar.any():
                resistance = np.where(groups.laminar[:, None], self._fouling(x, self.cells) - groups.layers, resistance)
        return Fluids(*groups.fluids, np.exp(x[:, Column.RATE]), resistance / self._perimeter)

    @cached_property
    def _perimeter(self) -> float:
        return self.bank.section.wetted_perimeter

    @cached_property
    def _still_conductance(self) -> float:
        """k P / D of the fluid, in W/m K."""
        conductivity = self.bank.fluid.conductivity if self.bank.fluid else _WATER_CONDUCTIVITY
        return conductivity * self._perimeter / hydraulic_diameter(self.bank.section)

    def _groups(self, x: Array) -> _Groups:
        kinds = x.take(_KIND_COLUMNS, axis=1)
        # What is left of the fouling lies in series, and must not be far below zero.
        kinds[:, -1] *= 2 * x[:, Column.FOULING] > kinds[:, -1]
        if (key := kinds.tobytes()) not in self._known_groups:
            self._known_groups[key] = self._grouped(kinds)
        return self._known_groups[key]

    def _grouped(self, rows: Array) -> _Groups:
        laminar = rows[:, 0] > 0
        kinds = [_Kind(True, *row[1:]) if row[0] > 0 else _Kind(False, 0.0, row[2], 0.0) for row in rows.tolist()]
        distinct = list(dict.fromkeys(kinds))
        numbers, rims = np.array([distinct.index(kind) for kind in kinds]), np.zeros(len(distinct))
        layers, groups = np.zeros((len(rows), 1)), []
        for number, kind in enumerate(distinct):
            if kind.laminar:
                tubes, ports = numbers == number, self._ports(kind)
                rims[number], layers[tubes] = ports.conductance * ports.port.rim, ports.layer
                groups.append((tubes, ports))
        modes = np.array([self._modes(kind)[:, : STREAMS if groups else 1] for kind in distinct])
        return _Groups(laminar, layers, groups, (np.where(laminar, STREAMS, 1), numbers, modes, rims))

    @cached_property
    def _known_groups(self) -> dict[bytes, _Groups]:
        return {}

    def _ports(self, kind: _Kind) -> _Ports:
        conductance = self._still_conductance * math.exp(kind.mixing)
        relative = math.expm1(kind.layer) * self._still_conductance / (self.developed_h * self._perimeter)
        port = laminar_port(self.bank.section.port_aspect, round(relative, 6))
        return _Ports(port, conductance, relative * self._perimeter / conductance)

    def _modes(self, kind: _Kind) -> Array:
        """One tube's `Fluids.modes`."""
        if kind not in self._known_modes:
            storage = kind.fill * WATER_CAPACITY * self.bank.section.flow_area * self.nodes
            modes = np.zeros((3, STREAMS, len(self.nodes)), complex)
            if kind.laminar:
                port, conductance, _ = self._ports(kind)
                modes[:] = port.modes(storage / conductance)
                modes[:2] *= conductance
            else:
                modes[0, 0], modes[2, 0] = storage, 1.0
            self._known_modes[kind] = modes
        return self._known_modes[kind]

    @cached_property
    def _known_modes(self) -> dict[_Kind, Array]:
        return {}

    @cached_property
    def _view_weights(self) -> Array:
        """Each bin's share of the length over which its tube's mean h is taken."""
        lengths = (self.covered | ~self.covered.any(axis=1, keepdims=True)) * np.diff(self.edges)
        return lengths / lengths.sum(axis=1, keepdims=True)

    @cached_property
    def _cell_weights(self) -> Array:
        overlap = np.diff(np.clip(self.cells, self.edges[:-1, None], self.edges[1:, None]), axis=1)
        return self._view_weights / np.diff(self.edges) @ overlap

    def _shape(self, x: Array, edges: Array) -> Array:
        """The factor that an entrance, a tilt and a step put on h between `edges`."""
        shape = np.ones((len(x), len(edges) - 1))
        if not np.count_nonzero(x.take(_SHAPE_COLUMNS, axis=1)):
            return shape
        widths = edges[1:] - edges[:-1]
        centres = edges[:-1] + widths / 2
        if x[:, Column.ENTRANCE].any():
            lengths = self.entrance_length(x) * (x[:, Column.LAMINAR] == 0)
            shape *= np.cbrt(1 + lengths[:, None] / np.abs(centres))
        if x[:, Column.TILT].any():
            middle, span = (self.edges[0] + self.edges[-1]) / 2, self.edges[-1] - self.edges[0]
            shape *= np.exp(x[:, Column.TILT, None] * np.clip((centres - middle) / span, -1, 1))
        if x[:, Column.DROP].any():
            after = np.clip((edges[1:] - self.step_position(x)[:, None]) / widths, 0, 1)
            shape *= 1 + np.expm1(x[:, Column.DROP, None]) * after
        return shape

    def _lump_h(self, x: Array, edges: Array) -> Array:
        in_cells = self._shape(x, self.cells)
        scale = np.exp(x[:, Column.H]) / np.sum(in_cells * self._cell_weights, axis=1)
        return scale[:, None] * (in_cells if edges is self.cells else self._shape(x, edges))

    def _fouling(self, x: Array, edges: Array) -> Array:
        """The resistance between the wall and laminar ports, in m²K/W."""
        factor = np.maximum(np.exp(x[:, Column.FOULING, None]) / self._shape(x, edges), _CLEANEST)
        return (factor - 1) / self.developed_h
