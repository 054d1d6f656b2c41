"""The bank model: the outer wall's temperature along each tube, as a transfer function of its drive.

Walls, ports and the fins between tubes are solved together in the Laplace domain, at a few values of s, the nodes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..inputs import Array
from ..materials import Wall
from . import conduction
from .cells import averaging, cell_edges
from .conduction import Factors, Fluids
from .drives import BankDrive, JouleHeating
from .geometry import Bank, Fins
from .parameters import DRIVE_COLUMNS, PARAMETERS, WATER_CAPACITY, Column, blank
from .ports import STREAMS, Port, laminar_port
from .sections import Multiport, MultiportInTwoDimensions, hydraulic_diameter

NUDGE = 1e-5
"""The step of finite differences."""
_WATER_CONDUCTIVITY = 0.6
"""W/m K. Stands in for an unknown fluid's, which `Column.MIXING` then corrects."""
_TAIL_DEPTHS = 3
"""The tubes run on past an electrode for this many depths of thermal penetration."""
_FADED, _MOST_REACH = 0.03, 8
"""A change in one tube is followed through the fins until it is down to this share, or for this many tubes."""
_H_POINTS = (np.arange(8) + 0.5) / 8
_CLEANEST = math.exp(PARAMETERS[Column.FOULING].low - NUDGE)
"""Fouling may be a little below none, so that noise does not bias clean tubes."""


@dataclass(frozen=True)
class _Ports:
    """A tube's laminar ports: `conductance` is k P / D in W/m K, and `layer` the deposit in `port`, in m²K/W."""

    port: Port
    conductance: float
    layer: float
    storage: Array

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        return self.port.modes(self.storage)


class _Equations(NamedTuple):
    factors: Factors
    uniform: Array  # the modes' amplitudes in a fluid at 1 K, as [tube, mode, node]


@dataclass(frozen=True)
class Field:
    """A solution. `outer` is [tube, bin, node]; the rest are [tube, cell, node].

    `mean` is the wall's mean temperature, `flux` the heat flow into the fluid per metre, and `drawn` the heat that
    each cell gets from the neighbouring tubes.
    """

    outer: Array
    mean: Array
    flux: Array
    drawn: Array
    equations: _Equations


@dataclass(frozen=True, eq=False)
class BankModel:
    """A bank under a `drive`, seen in bins with these `edges` (m along the tubes), at the Laplace variables `nodes`.

    `covered[tube, bin]` says what each tube's region spans, and so what its mean h is taken over. With `points` the
    wall is seen at the `edges` themselves. With `alike`, each tube is taken to lie between copies of itself, so the
    rows are independent. `Column.ENTRANCE` holds at the ṁc `reference_rate`.
    """

    bank: Bank
    drive: BankDrive
    edges: Array
    nodes: Array
    covered: Array
    reference_rate: float = 1.0
    alike: bool = False
    points: bool = False
    refinement: float = 1.0

    @property
    def joined(self) -> bool:
        """Fins pass heat between the rows."""
        return self.bank.fins is not None and not self.alike and len(self.covered) > 1

    def in_two_dimensions(self, x: Array) -> "BankModel | None":
        """The same model with a multiport tube's cell in place of its slab. None for any other section."""
        if type(section := self.bank.section) is not Multiport:
            return None
        cell = MultiportInTwoDimensions(**vars(section), typical_h=float(np.median(self.mean_h(x))))
        return replace(self, bank=replace(self.bank, section=cell))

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
        for tubes, ports in self._laminar_groups(x):
            distances = places * ports.conductance / np.exp(x[tubes, Column.RATE, None, None])
            clean = self._perimeter / (ports.conductance * ports.port.nusselt(distances))
            local = 1 / (clean + (self._fouling(x[tubes], edges) - ports.layer)[..., None])
            h[tubes] = local @ (_H_POINTS / _H_POINTS.sum())
        return h

    def mean_h(self, x: Array) -> Array:
        """Each tube's mean h over the view."""
        h = np.exp(x[:, Column.H])
        if (laminar := x[:, Column.LAMINAR] > 0).any():
            h[laminar] = np.sum(self.h_along(x, self.edges) * self._view_weights, axis=1)[laminar]
        return h

    @cached_property
    def developed_h(self) -> float:
        """h of developed laminar flow under even heating."""
        nusselt = laminar_port(self.bank.section.port_aspect).nusselt(np.array(np.inf))
        return self._still_conductance * float(nusselt) / self._perimeter

    def solve(self, x: Array, near: Field | None = None) -> Field:
        """The field for these parameters. One for `near` ones speeds up a finned bank."""
        equations = self._equations(x)
        mean, flux = self._apart(x, equations, 0.0)
        drawn = np.zeros_like(mean)
        if self.joined:
            guess = near.mean if near is not None and near.mean.shape == mean.shape else mean
            mean, added = conduction.solve_joined(equations.factors, self._mutual, mean, guess)
            flux += added
            drawn[1:] += self._mutual * mean[:-1]
            drawn[:-1] += self._mutual * mean[1:]
        return Field(self._seen(mean, flux), mean, flux, drawn, equations)

    def solve_held(self, x: Array, neighbours: Field) -> Field:
        """Each tube's field for these parameters, between neighbours that stay as they are in another."""
        equations = self._equations(x)
        mean, flux = self._apart(x, equations, neighbours.drawn)
        return Field(self._seen(mean, flux), mean, flux, neighbours.drawn, equations)

    def flux(self, field: Field) -> Array:
        """The heat flux into the fluid, in W/m², as [tube, bin, node]."""
        return self._binned(field.flux) / self._perimeter

    def slopes(self, x: Array, field: Field, columns: Sequence[Column], far: bool = True) -> Array:
        """Derivatives of `field.outer`, as [tube, column, neighbour, bin, node].

        The middle neighbour is the tube itself. Without `far` its neighbours' temperatures are held.
        """
        mean, outer, reach = field.mean, field.outer, 0
        if self.joined:
            mean, flux = self._apart(x, field.equations, field.drawn)
            outer, reach = self._seen(mean, flux), self._reach(field) if far else 0
        slopes = np.zeros((len(x), len(columns), 2 * reach + 1, *outer.shape[1:]), complex)
        for number, column in enumerate(columns):
            nudged = x.copy()
            nudged[:, column] += NUDGE
            equations = field.equations if column in DRIVE_COLUMNS else self._equations(nudged)
            moved, flux = self._apart(nudged, equations, field.drawn)
            if reach:
                change = (moved - mean) * (1 / NUDGE)
                added = conduction.spread(field.equations.factors, self._mutual, self._resistances[1], change, reach)
                slopes[:, number] = self._binned(added)
            slopes[:, number, reach] += (self._seen(moved, flux) - outer) * (1 / NUDGE)
        return slopes

    @property
    def _perimeter(self) -> float:
        return self.bank.section.wetted_perimeter

    @cached_property
    def _still_conductance(self) -> float:
        """k P / D of the fluid, in W/m K."""
        conductivity = self.bank.fluid.conductivity if self.bank.fluid else _WATER_CONDUCTIVITY
        return conductivity * self._perimeter / hydraulic_diameter(self.bank.section)

    def _laminar_groups(self, x: Array) -> Iterator[tuple[Array, _Ports]]:
        """The laminar tubes in groups that have the same ports, each with those."""
        if not (laminar := x[:, Column.LAMINAR] > 0).any():
            return
        # What is left of the fouling lies in series, and must not be far below zero.
        layers = np.where(x[:, Column.FOULING] > x[:, Column.LAYER] / 2, x[:, Column.LAYER], 0.0)
        keys = np.column_stack([x[:, Column.MIXING], x[:, Column.FILL], layers])
        for key in set(map(tuple, keys[laminar].tolist())):
            if key not in self._known_ports:
                self._known_ports[key] = self._ports(*key)
            yield laminar & (keys == key).all(axis=1), self._known_ports[key]

    @cached_property
    def _known_ports(self) -> dict[tuple[float, ...], _Ports]:
        return {}

    def _ports(self, mixing: float, fill: float, layer: float) -> _Ports:
        section, conductance = self.bank.section, self._still_conductance * math.exp(mixing)
        relative = math.expm1(layer) * self._still_conductance / (self.developed_h * self._perimeter)
        port = laminar_port(section.port_aspect, round(relative, 6))
        diffusion_s = fill * WATER_CAPACITY * section.flow_area / conductance
        return _Ports(port, conductance, relative * self._perimeter / conductance, diffusion_s * self.nodes)

    @cached_property
    def _cells(self) -> Array:
        length, tail = self.bank.heated_length, 0.0
        if self.drive.tails:
            depth = math.sqrt(self.bank.wall.diffusivity / np.abs(self.nodes).min())
            tail = min(2.0 ** math.ceil(math.log2(_TAIL_DEPTHS * depth)), 2 * length)
        return cell_edges(length, tail, tuple(self.edges.tolist()), self.bank.boiling, self.refinement)

    @cached_property
    def _to_bins(self) -> Array:
        if self.points:
            half = NUDGE * self.bank.heated_length
            return averaging(self._cells, self.edges - half, self.edges + half)
        return averaging(self._cells, self.edges[:-1], self.edges[1:])

    @cached_property
    def _links(self) -> Array:
        centres = (self._cells[1:] + self._cells[:-1]) / 2
        return np.pad(self.bank.wall.conductivity * self.bank.section.metal_area / np.diff(centres), 1)

    @cached_property
    def _heated(self) -> Array:
        """Each cell's share of its tube's heating."""
        return np.diff(np.clip(self._cells / self.bank.heated_length, 0, 1))

    @cached_property
    def _view_weights(self) -> Array:
        """Each bin's share of the length over which its tube's mean h is taken."""
        lengths = (self.covered | ~self.covered.any(axis=1, keepdims=True)) * np.diff(self.edges)
        return lengths / lengths.sum(axis=1, keepdims=True)

    @cached_property
    def _cell_weights(self) -> Array:
        overlap = np.diff(np.clip(self._cells, self.edges[:-1, None], self.edges[1:, None]), axis=1)
        return self._view_weights / np.diff(self.edges) @ overlap

    @cached_property
    def _resistances(self) -> tuple[Array, Array]:
        """From the wall's mean temperature to its wetted face, and from its outer face to that mean, in K m/W."""
        capacity = self.nodes * self.bank.wall_capacity
        admittance, ratio = self.bank.section.response(self.bank.wall, self.nodes)
        wetted = 1 / (self._perimeter * admittance)
        return wetted - 1 / capacity, 1 / capacity - ratio * wetted

    @cached_property
    def _strip(self) -> tuple[Array, Array]:
        """What a strip of fins draws per kelvin of its own tube, k S m coth(mH), and gives per kelvin of the other."""
        fins, wall = self.bank.fins, self.bank.wall
        if not fins:
            return np.zeros_like(self.nodes), np.zeros_like(self.nodes)
        m = np.sqrt(self.nodes / wall.diffusivity + 2 * fins.loss / (wall.conductivity * fins.thickness))
        scale, decay = wall.conductivity * fins.thickness * fins.depth / fins.pitch * m, np.exp(-m * fins.height)
        return scale * (1 + decay**2) / (1 - decay**2), scale * 2 * decay / (1 - decay**2)

    @cached_property
    def _mutual(self) -> Array:
        return np.diff(self._cells)[:, None] * self._strip[1]

    @cached_property
    def _shunt(self) -> Array:
        """What the wall stores and loses per kelvin and metre, as [tube, node]."""
        (own, mutual), bank = self._strip, self.bank
        bare = self.nodes * bank.wall_capacity + bank.room_loss * bank.section.outer_perimeter
        shunt = np.tile(bare, (len(self.covered), 1))
        if self.alike:
            return shunt + 2 * (own - mutual)
        shunt[1:] += own
        shunt[:-1] += own
        return shunt

    def _shape(self, x: Array, edges: Array) -> Array:
        """The factor that an entrance, a tilt and a step put on h between `edges`."""
        widths = np.diff(edges)
        centres = edges[:-1] + widths / 2
        shape = np.ones((len(x), len(centres)))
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
        in_cells = self._shape(x, self._cells)
        scale = np.exp(x[:, Column.H]) / np.sum(in_cells * self._cell_weights, axis=1)
        return scale[:, None] * (in_cells if edges is self._cells else self._shape(x, edges))

    def _fouling(self, x: Array, edges: Array) -> Array:
        """The resistance between the wall and laminar ports, in m²K/W."""
        factor = np.maximum(np.exp(x[:, Column.FOULING, None]) / self._shape(x, edges), _CLEANEST)
        return (factor - 1) / self.developed_h

    def _equations(self, x: Array) -> _Equations:
        counts = np.where(x[:, Column.LAMINAR] > 0, STREAMS, 1)
        rates, couplings, uniform = np.zeros((3, len(x), counts.max(), len(self.nodes)), complex)
        capacities = x[:, Column.FILL] * WATER_CAPACITY * self.bank.section.flow_area
        rates[:, 0], uniform[:, 0] = capacities[:, None] * self.nodes, 1.0
        rim, resistance = np.zeros(len(x)), 1 / self._lump_h(x, self._cells)
        for tubes, ports in self._laminar_groups(x):
            rate, coupling, uniform[tubes] = ports.modes
            rates[tubes], couplings[tubes] = ports.conductance * rate, ports.conductance * coupling
            rim[tubes] = ports.conductance * ports.port.rim
            resistance[tubes] = self._fouling(x[tubes], self._cells) - ports.layer
        fluids = Fluids(counts, np.exp(x[:, Column.RATE]), rates, couplings, rim, resistance / self._perimeter)
        values = conduction.factorise(np.diff(self._cells), self._links, fluids, self._shunt, self._resistances[0])
        return _Equations(Factors(values, counts, self._links), uniform)

    def _apart(self, x: Array, equations: _Equations, drawn: Array | float) -> tuple[Array, Array]:
        heat = (self.drive.heat(x)[:, None] * self._heated)[..., None] + np.zeros_like(self.nodes) + drawn
        inlet = equations.uniform * self.drive.inlet(x, self.nodes)[:, None]
        return conduction.solve_apart(equations.factors, heat, inlet)

    def _binned(self, cells: Array) -> Array:
        return (self._to_bins @ cells.view(np.float64)).view(np.complex128)

    def _seen(self, mean: Array, flux: Array) -> Array:
        return self._binned(mean + self._resistances[1] * flux)

    def _reach(self, field: Field) -> int:
        """Over how many tubes a change dies away."""
        heat = np.tile(self._mutual, (len(self.covered), 1, 1))
        echo = conduction.solve_apart(field.equations.factors, heat, 0 * field.equations.uniform)[0]
        ratio = float(np.clip(np.quantile(np.abs(echo[:, len(self._mutual) // 2]).max(axis=1), 0.75), 1e-9, 0.49))
        decay = 2 * ratio / (1 + math.sqrt(1 - 4 * ratio**2))
        tubes = math.ceil(math.log(_FADED) / math.log(decay)) - 1
        return int(np.clip(tubes, 1, min(_MOST_REACH, len(self.covered) - 1)))


def warm_up() -> Bank:
    """Compile or load the kernels, and return the small bank that served for it."""
    section = MultiportInTwoDimensions(1, 0.002, 0.001, 0.001, 0.001)
    bank = Bank(section, Wall(200.0, 2700.0, 900.0), 0.3, fins=Fins(0.01, 1e-4, 1e-3, 0.01))
    model = BankModel(bank, JouleHeating(np.ones(2)), np.array([0.1, 0.2]), np.array([1j, 2j]), np.ones((2, 1), bool))
    x = blank(bank, 2)
    model.slopes(x, model.solve(x), [Column.H])
    return bank
