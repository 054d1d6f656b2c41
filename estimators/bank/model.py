"""The bank model: the outer wall's temperature along each tube, as a transfer function of its drive.

Walls, ports and the fins between tubes are solved together in the Laplace domain, at a few values of s, the nodes.
"""

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..inputs import Array
from ..materials import Wall
from . import conduction
from .cells import averaging, cell_edges
from .conduction import Factors, Fluids
from .drives import BankDrive, joule_heating
from .geometry import Bank, Fins
from .optics import Optics
from .parameters import HEAT_COLUMNS, INLET_COLUMNS, OPTICAL_COLUMNS, PARAMETERS, WATER_CAPACITY, Column, blank
from .ports import STREAMS, ReducedPort, laminar_port
from .sections import Multiport, MultiportInTwoDimensions, hydraulic_diameter

NUDGE = 1e-5
"""The step of finite differences."""
_WATER_CONDUCTIVITY = 0.6
"""W/m K. Stands in for an unknown fluid's, which `Column.MIXING` then corrects."""
_TAIL_DEPTHS = 3
"""The tubes run on past an electrode for this many depths of thermal penetration."""
_FADED, _MOST_REACH = 0.03, 8
"""A change in one tube is followed through the fins until it is down to this share, or for this many tubes."""
_CLAMP_WIDTH = 0.01  # m
_FIELD_TOLERANCE, _SLOPE_TOLERANCE = 1e-6, 3e-3
_WHOLE_BINS = 12
_H_POINTS = (np.arange(8) + 0.5) / 8
_CLEANEST = math.exp(PARAMETERS[Column.FOULING].low - NUDGE)
"""Fouling may be a little below none, so that noise does not bias clean tubes."""


@dataclass(frozen=True)
class _Ports:
    """A tube's laminar ports: `conductance` is k P / D in W/m K, and `layer` the deposit in `port`, in m²K/W."""

    port: ReducedPort
    conductance: float
    layer: float
    storage: Array

    @cached_property
    def modes(self) -> tuple[Array, Array, Array]:
        return self.port.modes(self.storage)


class _Equations(NamedTuple):
    factors: Factors
    uniform: Array  # the modes' amplitudes in a fluid at 1 K, as [tube, mode, node]
    mutual: Array  # what each cell gets through a strip of fins, per kelvin of the tube beyond it


@dataclass(frozen=True)
class Field:
    """A solution. `walls` are the outer faces and `outer` what is seen of them, as [tube, bin, node].

    The rest are [tube, cell, node]: `mean` is the wall's mean temperature, `flux` the heat flow into the fluid per
    metre, and `beside` the sum of the neighbouring tubes' `mean`. Bins and cells are in the order of each tube's flow.
    """

    outer: Array
    walls: Array
    mean: Array
    flux: Array
    beside: Array
    equations: _Equations


@dataclass(frozen=True, eq=False)
class BankModel:
    """A bank under a `drive`, seen in bins with these `edges` (m along the tubes), at the Laplace variables `nodes`.

    `covered[tube, bin]` says what each tube's region spans, and so what its mean h is taken over, unless that is the
    `whole` length. With `points` the wall is seen at the `edges` themselves. With `alike`, each tube is taken to lie
    between copies of itself, so the rows are independent. `Column.ENTRANCE` holds at the ṁc `reference_rate`.
    `passes` numbers each tube's pass from 0. `fin_weights` are the shares of a tube's signal that come from equal
    steps across each strip of fins beside it.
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
    whole: bool = False
    passes: Array | None = None
    fin_weights: Array | None = None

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

    @property
    def approach(self) -> float:
        """The length of tube before the upstream electrode, in m, where `Column.APPROACH` is 0."""
        return float(-self._cells[0])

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
            edges = np.linspace(0, self.bank.heated_length, _WHOLE_BINS + 1) if self.whole else self.edges
            weights = 1 / _WHOLE_BINS if self.whole else self._view_weights
            h[laminar] = np.sum(self.h_along(x, edges) * weights, axis=1)[laminar]
        return h

    @cached_property
    def developed_h(self) -> float:
        """h of developed laminar flow under even heating."""
        nusselt = laminar_port(self.bank.section.port_aspect).nusselt(np.array(np.inf))
        return self._still_conductance * float(nusselt) / self._perimeter

    def solve(self, x: Array, near: Field | None = None) -> Field:
        """The field for these parameters. One for `near` ones speeds up a finned bank."""
        equations = self._equations(x)
        mean, flux, _ = self._apart(x, equations, 0.0)
        beside = np.zeros_like(mean)
        if self.joined:
            guess = near.mean if near is not None and near.mean.shape == mean.shape else mean
            mean, added = conduction.solve_joined(equations.factors, equations.mutual, mean, guess, _FIELD_TOLERANCE)
            flux += added
            opposed = (self._turned[1:] != self._turned[:-1])[:, None, None]
            beside[1:] += np.where(opposed, mean[:-1, ::-1], mean[:-1])
            beside[:-1] += np.where(opposed, mean[1:, ::-1], mean[1:])
        walls = self._walls(mean, flux)
        return Field(self._optics.seen(x, walls), walls, mean, flux, beside, equations)

    def solve_held(self, x: Array, neighbours: Field) -> Field:
        """Each tube's field for these parameters, between neighbours that stay as they are in another."""
        equations = self._equations(x)
        mean, flux, _ = self._apart(x, equations, neighbours.beside)
        walls = self._walls(mean, flux)
        return Field(self._optics.seen(x, walls), walls, mean, flux, neighbours.beside, equations)

    def fed(self, x: Array, field: Field) -> "BankModel":
        """The same model with each later pass supplied by the mixed outflow that the one before has in `field`."""
        if self.passes is None or not self.passes.any():
            return self
        modes = self._apart(x, field.equations, field.beside)[2]
        outflows, rates = np.sum(modes * field.equations.uniform, axis=1), np.exp(x[:, Column.RATE])
        kelvins = np.array(np.broadcast_to(self.drive.kelvins, outflows.shape), complex)
        for number in range(self.passes.max()):
            feeding = self.passes == number
            kelvins[self.passes == number + 1] = np.average(outflows[feeding], axis=0, weights=rates[feeding])
        return replace(self, drive=replace(self.drive, kelvins=kelvins))

    def flux(self, field: Field) -> Array:
        """The heat flux into the fluid, in W/m², as [tube, bin, node]."""
        return self._binned(field.flux) / self._perimeter

    def slopes(
        self, x: Array, field: Field, columns: Sequence[Column], far: bool = True, shared: Container[int] = ()
    ) -> list[Array]:
        """Derivatives of `field.outer` by each column, as [tube, neighbour, bin, node].

        The middle neighbour is the tube itself. Without `far` its neighbours' temperatures are held. A `shared`
        column changes in all tubes at once, and has only the middle one.
        """
        equations, reach = field.equations, self._reach(field) if far and self.joined else 0
        mean, flux = self._apart(x, equations, field.beside)[:2] if self.joined else (field.mean, field.flux)

        def seen(by_mean: Array, by_flux: Array) -> Array:
            slopes = self._walls(by_mean, by_flux)[:, None]
            if reach:
                added = conduction.spread(equations.factors, equations.mutual, self._resistances[1], by_mean, reach)
                own, slopes = slopes[:, 0], self._binned(added)
                slopes[:, reach] += own
            slopes = self._optics.seen_slopes(x, slopes)
            return slopes if far else slopes[:, slopes.shape[1] // 2, None]

        def together(by_mean: Array, by_flux: Array) -> Array:
            if reach:
                by_mean, added = conduction.solve_joined(
                    equations.factors, equations.mutual, by_mean, by_mean, _SLOPE_TOLERANCE
                )
                by_flux = by_flux + added
            return self._optics.seen(x, self._walls(by_mean, by_flux))[:, None]

        found, by_inlet = [], None
        for column in columns:
            nudged = x.copy()
            nudged[:, column] += NUDGE
            if column in OPTICAL_COLUMNS:
                found.append((self._optics.seen(nudged, field.walls) - field.outer)[:, None] * (1 / NUDGE))
            elif column in INLET_COLUMNS:  # These only scale the response to the tube's own inlet.
                if by_inlet is None:
                    by_inlet = seen(*conduction.solve_apart(equations.factors, 0 * mean, equations.uniform)[:2])
                change = (self.drive.inlet(nudged, self.nodes) - self.drive.inlet(x, self.nodes)) * (1 / NUDGE)
                found.append(by_inlet * change[neighbours(len(x), by_inlet.shape[1])][:, :, None])
            else:
                other = equations if column in HEAT_COLUMNS else self._equations(nudged)
                moved_mean, moved_flux, _ = self._apart(nudged, other, field.beside)
                changes = (moved_mean - mean) * (1 / NUDGE), (moved_flux - flux) * (1 / NUDGE)
                found.append(together(*changes) if column in shared else seen(*changes))
        return found

    @cached_property
    def _turned(self) -> Array:
        return np.zeros(len(self.covered), bool) if self.passes is None else self.passes % 2 == 1

    @cached_property
    def _optics(self) -> Optics:
        if self.fin_weights is None or not (fins := self.bank.fins) or not self.joined:
            return Optics(self.nodes, self._turned)
        m, across = self._fin_decay(fins, fins.loss), (np.arange(len(self.fin_weights)) + 0.5) / len(self.fin_weights)
        # sinh(m y) / sinh(m H) is the share of the far tube's temperature at y.
        far = np.exp(np.outer(across - 1, m) * fins.height) * np.expm1(-2 * np.outer(across, m) * fins.height)
        far /= np.expm1(-2 * m * fins.height)
        shares = np.array([self.fin_weights @ far[::-1], self.fin_weights @ far])
        return Optics(self.nodes, self._turned, shares, float(self.fin_weights.sum()))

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
        if self.drive.electrodes:
            depth = math.sqrt(self.bank.wall.diffusivity / np.abs(self.nodes).min())
            tail = min(2.0 ** math.ceil(math.log2(_TAIL_DEPTHS * depth)), 2 * length)
        return cell_edges(
            length, tail, tuple(self.edges.tolist()), self.bank.boiling, self.refinement, self._turned.any()
        )

    @cached_property
    def _to_bins(self) -> Array:
        if self.points:
            half = NUDGE * self.bank.heated_length
            return averaging(self._cells, self.edges - half, self.edges + half)
        return averaging(self._cells, self.edges[:-1], self.edges[1:])

    def _stretched(self, x: Array) -> Array:
        """The cells' edges, with the length before the upstream electrode as the parameters have it."""
        return np.where(self._cells < 0, self._cells * math.exp(x[0, Column.APPROACH]), self._cells)

    def _links(self, cells: Array) -> Array:
        links = np.zeros(len(cells))
        links[1:-1] = 2 * self.bank.wall.conductivity * self.bank.section.metal_area / (cells[2:] - cells[:-2])
        return links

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

    def _fin_decay(self, fins: Fins, loss: float) -> Array:
        """The fins' m, in 1/m."""
        wall = self.bank.wall
        return np.sqrt(self.nodes / wall.diffusivity + 2 * loss / (wall.conductivity * fins.thickness))

    def _strip(self, x: Array) -> tuple[Array, Array]:
        """What a strip of fins draws per kelvin of its own tube, k S m coth(mH), and gives per kelvin of the other."""
        if not (fins := self.bank.fins):
            return np.zeros_like(self.nodes), np.zeros_like(self.nodes)
        m = self._fin_decay(fins, fins.loss + x[0, Column.AIR])
        scale, decay = (
            self.bank.wall.conductivity * fins.thickness * fins.depth / fins.pitch * m,
            np.exp(-m * fins.height),
        )
        return scale * (1 + decay**2) / (1 - decay**2), scale * 2 * decay / (1 - decay**2)

    def _shunt(self, x: Array, own: Array, mutual: Array) -> Array:
        """What each cell of the wall stores and loses per kelvin, as [tube, cell, node]."""
        bank = self.bank
        shunt = np.tile(self.nodes * bank.wall_capacity + bank.room_loss * bank.section.outer_perimeter, (len(x), 1))
        if self.alike:
            shunt += 2 * (own - mutual)
        else:
            shunt[1:] += own
            shunt[:-1] += own
        shunt = shunt[:, None] * np.diff(self._stretched(x))[:, None]
        if x[:, Column.CLAMP_MASS].any():
            capacities = np.outer(x[:, Column.CLAMP_MASS], self._clamped(x)) * bank.wall_capacity * bank.heated_length
            shunt += capacities[..., None] * (self.nodes / (1 + x[0, Column.CLAMP_LAG] * self.nodes))
        return shunt

    def _clamped(self, x: Array) -> Array:
        """Each cell's share of the clamp or header that grips it."""
        ends, width = np.array([[0.0], [self.bank.heated_length]]), _CLAMP_WIDTH * math.exp(x[0, Column.CLAMP_WIDTH])
        shares = np.diff(np.tanh(2 * (self._stretched(x) - ends) / width), axis=1)
        return np.sum(shares / shares.sum(axis=1, keepdims=True), axis=0)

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
        cells, (own, mutual) = self._stretched(x), self._strip(x)
        widths, links = np.diff(cells), self._links(cells)
        values = conduction.factorise(widths, links, fluids, self._shunt(x, own, mutual), self._resistances[0])
        return _Equations(Factors(values, counts, links, self._turned), uniform, widths[:, None] * mutual)

    def _apart(self, x: Array, equations: _Equations, beside: Array | float) -> tuple[Array, Array, Array]:
        shares = self._heated[None]
        if x[:, Column.CLAMP_HEAT].any():
            shares = shares + np.outer(x[:, Column.CLAMP_HEAT], self._clamped(x))
        heat = self.drive.heat(x)[:, None] * shares[..., None] + equations.mutual * beside
        inlet = equations.uniform * self.drive.inlet(x, self.nodes)[:, None]
        return conduction.solve_apart(equations.factors, heat, inlet)

    def _binned(self, cells: Array) -> Array:
        return (self._to_bins @ cells.view(np.float64)).view(np.complex128)

    def _walls(self, mean: Array, flux: Array) -> Array:
        return self._binned(mean + self._resistances[1] * flux)

    def _reach(self, field: Field) -> int:
        """Over how many tubes a change dies away."""
        heat = np.tile(field.equations.mutual, (len(self.covered), 1, 1))
        echo = conduction.solve_apart(field.equations.factors, heat, 0 * field.equations.uniform)[0]
        ratio = float(np.clip(np.quantile(np.abs(echo[:, echo.shape[1] // 2]).max(axis=1), 0.75), 1e-9, 0.49))
        decay = 2 * ratio / (1 + math.sqrt(1 - 4 * ratio**2))
        tubes = math.ceil(math.log(_FADED) / math.log(decay)) - 1
        return int(np.clip(tubes, 1, min(_MOST_REACH, len(self.covered) - 1)))


def neighbours(tubes: int, count: int) -> Array:
    """For each tube, the indices of the `count` tubes that are centred on it. Past an end, the end tube stands in."""
    return np.clip(np.arange(tubes)[:, None] + np.arange(count) - count // 2, 0, tubes - 1)


def warm_up() -> Bank:
    """Compile or load the kernels, and return the small bank that served for it."""
    section = MultiportInTwoDimensions(1, 0.002, 0.001, 0.001, 0.001)
    bank = Bank(section, Wall(200.0, 2700.0, 900.0), 0.3, fins=Fins(0.01, 1e-4, 1e-3, 0.01))
    model = BankModel(bank, joule_heating(np.ones(2)), np.array([0.1, 0.2]), np.array([1j, 2j]), np.ones((2, 1), bool))
    x = blank(bank, 2)
    model.slopes(x, model.solve(x), [Column.H])
    return bank
