"""The bank model: the outer wall's temperature along each tube, as a transfer function of its drive.

Walls, ports and the fins between tubes are solved together in the Laplace domain, at a few values of s, the nodes.
"""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..inputs import Array
from ..materials import Wall
from . import jacobian, lanes
from .cells import averaging, cell_edges, stretched
from .conduction import MEAN, Binning, Equations, Metal, Sources, binned
from .drives import BankDrive, joule_heating
from .films import Films
from .geometry import Bank, Fins
from .optics import Optics
from .parameters import HEAT_COLUMNS, INLET_COLUMNS, NUDGE, OPTICAL_COLUMNS, Column, blank
from .sections import Multiport, MultiportInTwoDimensions

_TAIL_DEPTHS = 3
"""The tubes run on past an electrode for this many depths of thermal penetration."""
_FADED, _MOST_REACH = 0.03, 8
"""A change in one tube is followed through the fins until it is down to this share, or for this many tubes."""
_CLAMP_WIDTH = 0.01  # m
_FIELD_TOLERANCE, _SLOPE_TOLERANCE = 1e-6, 3e-3
_NO_WEIGHT = 1e-11
"""A cell's weight in a bin that is less than this is only rounding."""
_METAL_COLUMNS = tuple(Column(column) for column in range(Column.AIR, Column.CLAMP_WIDTH + 1))


@dataclass(frozen=True)
class Field:
    """A solution. `walls` are the outer faces and `outer` what is seen of them, as [tube, bin, node].

    Bins are in the order of each tube's flow. `cells` is the solution of `equations` for `sources`, and `beside` the
    one that holds each tube's neighbours, if fins join them.
    """

    outer: Array
    walls: Array
    cells: Array
    beside: Array | None
    equations: Equations
    sources: Sources

    @cached_property
    def held(self) -> Array:
        """`cells` as they are between exactly these neighbours, so without what the iteration left."""
        return self.cells if self.beside is None else self.equations.apart(self.sources, self.beside)[0]

    @cached_property
    def reach(self) -> int:
        """Over how many tubes a change dies away."""
        metal, (tubes, _, cells, *_) = self.equations.metal, self.cells.shape
        inlet = np.zeros_like(self.sources.inlet)
        echo = self.equations.apart(Sources(inlet + metal.mutual, np.tile(metal.widths, (tubes, 1)), inlet))[0]
        ratios = np.sort(lanes.sizes(echo[:, :, cells // 2, MEAN]).max(axis=(1, 2)))
        ratio = min(max(float(np.interp(0.75 * (tubes - 1), np.arange(tubes), ratios)), 1e-9), 0.49)
        decay = 2 * ratio / (1 + math.sqrt(1 - 4 * ratio**2))
        return min(max(math.ceil(math.log(_FADED) / math.log(decay)) - 1, 1), _MOST_REACH, tubes - 1)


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

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", np.array(self.nodes, complex))  # the one type that the kernels take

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
        """Each lump's a in h ∝ (1 + a/z)^(1/3), in m."""
        return self._films.entrance_length(x)

    def step_position(self, x: Array) -> Array:
        """Where each tube's step in h lies, in m."""
        return self._films.step_position(x)

    def h_along(self, x: Array, edges: Array) -> Array:
        """Each tube's h between `edges`."""
        return self._films.h_along(x, edges)

    def mean_h(self, x: Array) -> Array:
        """Each tube's mean h over the view."""
        return self._films.mean_h(x)

    @property
    def developed_h(self) -> float:
        """h of developed laminar flow under even heating."""
        return self._films.developed_h

    def solve(self, x: Array, near: Field | None = None) -> Field:
        """The field for these parameters. One for `near` ones speeds up a finned bank."""
        equations, sources = Equations(self._films.fluids(x), self._metal(x)), self._sources(x)
        cells = equations.apart(sources)[0]
        if self.joined:
            guess = near.cells if near is not None and near.cells.shape == cells.shape else cells
            cells = equations.joined(cells, guess, _FIELD_TOLERANCE)
        walls = binned(cells, self._to_walls)
        return Field(self._optics.seen(x, walls), walls, cells, cells if self.joined else None, equations, sources)

    def solve_held(self, x: Array, neighbours: Field) -> Field:
        """Each tube's field for these parameters, between neighbours that stay as they are in another."""
        equations, sources = Equations(self._films.fluids(x), self._metal(x)), self._sources(x)
        cells = equations.apart(sources, neighbours.beside)[0]
        walls = binned(cells, self._to_walls)
        return Field(self._optics.seen(x, walls), walls, cells, neighbours.beside, equations, sources)

    def fed(self, x: Array, field: Field) -> "BankModel":
        """The same model with each later pass supplied by the mixed outflow that the one before has in `field`."""
        if self.passes is None or not self.passes.any():
            return self
        outflows, rates = field.equations.apart(self._sources(x), field.beside)[1], np.exp(x[:, Column.RATE])
        kelvins = np.array(np.broadcast_to(self.drive.kelvins, outflows.shape), complex)
        for number in range(self.passes.max()):
            feeding = self.passes == number
            kelvins[self.passes == number + 1] = np.average(outflows[feeding], axis=0, weights=rates[feeding])
        return replace(self, drive=replace(self.drive, kelvins=kelvins))

    def fed_throughout(self, x: Array) -> "BankModel":
        """The same model with every later pass supplied, one after the other, for these parameters."""
        model = self
        for _ in range(0 if self.passes is None else self.passes.max()):
            model = model.fed(x, model.solve(x))
        return model

    def flux(self, field: Field) -> Array:
        """The heat flux into the fluid, in W/m², as [tube, bin, node]."""
        parts = np.outer([0, 1 / self.bank.section.wetted_perimeter], np.ones(len(self.nodes), complex))
        return binned(field.cells, self._to_walls._replace(parts=parts))

    def slopes(
        self, x: Array, field: Field, columns: Sequence[Column], far: bool = True, shared: Container[int] = ()
    ) -> list[Array]:
        """Derivatives of `field.outer` by each column, as [tube, neighbour, bin, node].

        The middle neighbour is the tube itself. Without `far` its neighbours' temperatures are held. A `shared`
        column changes in all tubes at once, and has only the middle one.
        """
        equations, reach = field.equations, field.reach if far and self.joined else 0

        def seen(change: Array) -> Array:
            slopes = binned(equations.spread(change, reach) if reach else change, self._to_walls)
            slopes = self._optics.seen_slopes(x, slopes.reshape(len(x), -1, *slopes.shape[1:]))
            return slopes if far else slopes[:, slopes.shape[1] // 2, None]

        def together(change: Array) -> Array:
            change = equations.joined(change, change, _SLOPE_TOLERANCE) if reach else change
            return self._optics.seen(x, binned(change, self._to_walls))[:, None]

        found, by_inlet = [], None
        for column in columns:
            nudged = x.copy()
            nudged[:, column] += NUDGE
            if column in OPTICAL_COLUMNS:
                found.append((self._optics.seen(nudged, field.walls) - field.outer)[:, None] * (1 / NUDGE))
            elif column in INLET_COLUMNS:  # These only scale the response to the tube's own inlet.
                if by_inlet is None:
                    unit = Sources(0 * field.sources.watts, field.sources.shares, np.ones_like(field.sources.inlet))
                    by_inlet = seen(equations.apart(unit)[0])
                change = (self.drive.inlet(nudged, self.nodes) - field.sources.inlet) * (1 / NUDGE)
                found.append(by_inlet * change[neighbours(len(x), by_inlet.shape[1])][:, :, None])
            else:
                change = self._nudged(nudged, column, field)
                change -= field.held
                change *= 1 / NUDGE
                found.append(together(change) if column in shared else seen(change))
        return found

    def _nudged(self, x: Array, column: Column, field: Field) -> Array:
        """`field.held` for parameters that differ from its own in one column. Only what that changes is made anew."""
        equations, sources = field.equations, field.sources
        if column in (*HEAT_COLUMNS, Column.APPROACH, Column.CLAMP_WIDTH):
            sources = Sources(*self._heating(x), sources.inlet)
        if column in _METAL_COLUMNS:
            equations = Equations(equations.fluids, self._metal(x), kept=False)
        elif column not in HEAT_COLUMNS:
            equations = Equations(self._films.fluids(x), equations.metal, kept=False)
        return equations.apart(sources, field.beside)[0]

    @cached_property
    def _films(self) -> Films:
        return Films(self.bank, self.edges, self._cells, self.nodes, self.covered, self.reference_rate, self.whole)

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
    def _to_walls(self) -> Binning:
        """From a solution to the outer faces' temperatures."""
        half = NUDGE * self.bank.heated_length
        starts, ends = (self.edges - half, self.edges + half) if self.points else (self.edges[:-1], self.edges[1:])
        weights = averaging(self._cells, starts, ends)
        counted = np.abs(weights) > _NO_WEIGHT
        spans = np.column_stack([counted.argmax(axis=1), counted.shape[1] - counted[:, ::-1].argmax(axis=1)])
        return Binning(weights, spans, np.array([np.ones(len(self.nodes)), self._resistances[1]], complex))

    @cached_property
    def _heated(self) -> Array:
        """Each cell's share of its tube's heating."""
        return np.diff(np.clip(self._cells / self.bank.heated_length, 0, 1))

    @cached_property
    def _resistances(self) -> tuple[Array, Array]:
        """From the wall's mean temperature to its wetted face, and from its outer face to that mean, in K m/W."""
        capacity = self.nodes * self.bank.wall_capacity
        admittance, ratio = self.bank.section.response(self.bank.wall, self.nodes)
        wetted = 1 / (self.bank.section.wetted_perimeter * admittance)
        return wetted - 1 / capacity, 1 / capacity - ratio * wetted

    def _fin_decay(self, fins: Fins, loss: float) -> Array:
        """The fins' m, in 1/m."""
        wall = self.bank.wall
        return np.sqrt(self.nodes / wall.diffusivity + 2 * loss / (wall.conductivity * fins.thickness))

    def _strip(self, air: float) -> tuple[Array, Array]:
        """What a strip of fins draws per kelvin of its own tube, k S m coth(mH), and gives per kelvin of the other."""
        if not (fins := self.bank.fins):
            return np.zeros_like(self.nodes), np.zeros_like(self.nodes)
        m = self._fin_decay(fins, fins.loss + air)
        scale, decay = (
            self.bank.wall.conductivity * fins.thickness * fins.depth / fins.pitch * m,
            np.exp(-m * fins.height),
        )
        return scale * (1 + decay**2) / (1 - decay**2), scale * 2 * decay / (1 - decay**2)

    def _metal(self, x: Array) -> Metal:
        bank, (air, approach, tight, loose, lag, width) = self.bank, x[0, _METAL_COLUMNS].tolist()
        (widths, links, clamped), (shunt, mutual) = self._grid(approach, width), self._losses(air, len(x))
        clamps = clamped[None].repeat(len(x), axis=0)
        grip = bank.wall_capacity * bank.heated_length * self.nodes * (tight + loose / (1 + lag * self.nodes))
        return Metal(widths, links, shunt, mutual, clamps, grip, self._resistances[0], self._turned)

    def _sources(self, x: Array) -> Sources:
        return Sources(*self._heating(x), self.drive.inlet(x, self.nodes))

    def _heating(self, x: Array) -> tuple[Array, Array]:
        """`Sources.watts` and `Sources.shares`."""
        clamped = self._grid(x[0, Column.APPROACH], x[0, Column.CLAMP_WIDTH])[2]
        watts = self.drive.heat(x) + np.zeros(len(self.nodes), complex)
        return watts, self._heated + x[:, Column.CLAMP_HEAT, None] * clamped

    @cached_property
    def _known(self) -> dict[tuple[str, float, float], tuple[Array, ...]]:
        """What `_grid` and `_losses` have made. Their parameters are mostly fixed."""
        return {}

    def _grid(self, approach: float, clamp_width: float) -> tuple[Array, ...]:
        """The cells' widths and links, and each one's share of the clamp or header that grips it."""
        if (key := ("grid", approach, clamp_width)) not in self._known:
            bank, edges = self.bank, stretched(self._cells, approach)
            links = np.zeros(len(edges))
            links[1:-1] = 2 * bank.wall.conductivity * bank.section.metal_area / (edges[2:] - edges[:-2])
            steps = np.tanh((edges - [[0.0], [bank.heated_length]]) * (2 / _CLAMP_WIDTH / math.exp(clamp_width)))
            shares = (steps[:, 1:] - steps[:, :-1]) / (steps[:, -1:] - steps[:, :1])
            self._known[key] = edges[1:] - edges[:-1], links, shares[0] + shares[1]
        return self._known[key]

    def _losses(self, air: float, tubes: int) -> tuple[Array, ...]:
        """`Metal.shunt` and `Metal.mutual`."""
        if (key := ("losses", air, tubes)) not in self._known:
            bank, (own, mutual) = self.bank, self._strip(air)
            shunt = np.empty((tubes, len(self.nodes)), complex)
            shunt[:] = self.nodes * bank.wall_capacity + bank.room_loss * bank.section.outer_perimeter
            if self.alike:
                shunt += 2 * (own - mutual)
            else:
                shunt[1:] += own
                shunt[:-1] += own
            self._known[key] = shunt, mutual
        return self._known[key]


@cache
def neighbours(tubes: int, count: int) -> Array:
    """For each tube, the indices of the `count` tubes that are centred on it. Past an end, the end tube stands in."""
    return np.clip(np.arange(tubes)[:, None] + np.arange(count) - count // 2, 0, tubes - 1)


def warm_up() -> Bank:
    """Compile or load the kernels, and return the small bank that served for it."""
    section = MultiportInTwoDimensions(1, 0.002, 0.001, 0.001, 0.001)
    bank = Bank(section, Wall(200.0, 2700.0, 900.0), 0.3, fins=Fins(0.01, 1e-4, 1e-3, 0.01))
    model = BankModel(bank, joule_heating(np.ones(2)), np.array([0.1, 0.2]), np.array([1j, 2j]), np.ones((2, 1), bool))
    x = blank(bank, 2)
    x[:, Column.LAG] = 0.01
    model.slopes(x, model.solve(x), [Column.H])
    jacobian.warm_up()
    return bank
