"""The forward model: the outer wall's temperature along each tube, per watt of the bank's power."""

import enum
import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..inputs import Array
from . import conduction
from .bank import Bank
from .sections import Multiport, MultiportInTwoDimensions

WATER_CAPACITY = 4.18e6
"""J/m³K. The fluid's ρc is fitted as a fraction of this, which no common fluid exceeds."""


class Column(enum.IntEnum):
    """The parameters, one row of them a tube. Those from `FILL` on are the same in all rows."""

    H = 0  # log of the mean h in view
    RATE = 1  # log of ṁc
    ENTRANCE = 2  # a / (a + z) at mid-view and the reference rate, in h ∝ (1 + a/z)^(1/3)
    SHARE = 3  # log of the tube's power against what the rig says
    DROP = 4  # log of h after a step against h before it
    PLACE = 5  # where that step is, in m
    TILT = 6  # change of log h across the view
    GAIN = 7  # log of the tube's gain against the bank's
    FILL = 8  # the fluid's ρc against water's
    COMMON = 9  # log of the bank's gain
    OFFSET = 10  # the meter's clock less the camera's, in s
    LEAD = 11  # how long the heating was on before the log began, in s


PHYSICAL = (Column.H, Column.RATE, Column.ENTRANCE, Column.SHARE, Column.DROP, Column.PLACE, Column.TILT, Column.FILL)
_NUDGE = 1e-5


@dataclass(frozen=True)
class Field:
    """A solution: `outer` is [tube, bin, node]. `drawn` is the heat that each cell gets from the neighbouring tubes."""

    outer: Array
    mean: Array
    factors: Array
    drawn: Array


@lru_cache(maxsize=64)
def _cells(length: float, reach: float, bins: tuple[float, ...], fine: bool) -> tuple[Array, Array]:
    """Cell edges, fine at the electrodes and running on past them, and the matrix from cells' means to bins'."""
    finest, coarsest = length / 160, length / 28
    in_view = min(coarsest, (bins[-1] - bins[0]) / (len(bins) - 1) / 1.5) if fine else coarsest
    inside = [0.0]
    while (z := inside[-1]) < length:
        from_view = max(bins[0] - z, z - bins[-1], 0.0)
        inside.append(z + min(finest + 0.3 * min(z, (length - z) / 1.3), in_view + 0.3 * from_view, coarsest))
    beyond = [finest]
    while beyond[-1] < reach:
        beyond.append(finest + 1.7 * beyond[-1])
    edges = np.concatenate([-np.array(beyond[::-1]), np.array(inside) * length / inside[-1], length + np.array(beyond)])
    # A cubic through the running integral of temperature gives each bin's mean to fourth order.
    places = np.array(bins)
    stencil = np.clip(np.searchsorted(edges, places) - 2, 0, len(edges) - 4)[:, None] + np.arange(4)
    powers = (edges[stencil] - places[:, None])[:, :, None] ** np.arange(4)
    running = np.tril(np.ones((len(edges), len(edges) - 1)), -1) * np.diff(edges)
    integral = np.einsum("bk,bkc->bc", np.linalg.inv(powers)[:, 0], running[stencil])
    return edges, np.diff(integral, axis=0) / np.diff(places)[:, None]


class Model:
    """A bank seen in bins with these `edges` (m from the upstream electrode), at the Laplace variables `nodes`.

    `shares` are the tubes' fractions of the power, and `covered[tube, bin]` says what each tube's region spans.
    With `alike`, each tube is taken to lie between copies of itself, so the rows are independent.
    """

    def __init__(
        self,
        bank: Bank,
        edges: Array,
        nodes: Array,
        shares: Array,
        covered: Array | None = None,
        reference_rate: float = 1.0,
        alike: bool = False,
    ) -> None:
        self.bank, self.edges, self.nodes, self.shares, self.reference_rate = bank, edges, nodes, shares, reference_rate
        self.covered = np.ones((len(shares), len(edges) - 1), bool) if covered is None else covered
        section, wall, length = bank.section, bank.wall, bank.heated_length
        reach = min(2.0 ** math.ceil(math.log2(3 * math.sqrt(wall.diffusivity / np.abs(nodes).min()))), 2 * length)
        self._cell_edges, self._to_bins = _cells(length, reach, tuple(edges.tolist()), bank.boiling)
        self._widths = np.diff(self._cell_edges)
        centres = self._cell_edges[:-1] + self._widths / 2
        self._links = np.pad(wall.conductivity * section.metal_area / np.diff(centres), 1)
        self._heated = ((centres > 0) & (centres < length)) * self._widths / length
        overlap = np.diff(np.clip(self._cell_edges, edges[:-1, None], edges[1:, None]), axis=1)
        in_view = (self.covered | ~self.covered.any(axis=1, keepdims=True)) @ overlap
        self._in_view = in_view / in_view.sum(axis=1, keepdims=True)

        capacity = nodes * wall.volumetric_capacity * section.metal_area
        admittance, ratio = section.response(wall, nodes)
        self._inner = 1 / (section.wetted_perimeter * admittance) - 1 / capacity
        self._outer = 1 / capacity - ratio / (section.wetted_perimeter * admittance)
        self._shunt = np.tile(capacity + bank.room_loss * section.outer_perimeter, (len(shares), 1))
        self._mutual: Array | None = None
        if fins := bank.fins:
            m = np.sqrt(nodes / wall.diffusivity + 2 * fins.loss / (wall.conductivity * fins.thickness))
            scale = wall.conductivity * fins.thickness * fins.depth / fins.pitch * m
            decay = np.exp(-m * fins.height)
            own, mutual = scale * (1 + decay**2) / (1 - decay**2), scale * 2 * decay / (1 - decay**2)
            if alike:
                self._shunt += 2 * (own - mutual)
            elif len(shares) > 1:
                self._shunt[1:] += own
                self._shunt[:-1] += own
                self._mutual = self._widths[:, None] * mutual

    @property
    def joined(self) -> bool:
        """Fins pass heat between the rows."""
        return self._mutual is not None

    def rebuilt(self, bank: Bank, edges: Array | None = None) -> "Model":
        """The same model of another bank, or of other bins."""
        edges = self.edges if edges is None else edges
        return Model(bank, edges, self.nodes, self.shares, self.covered, self.reference_rate)

    def in_two_dimensions(self, x: Array) -> "Model | None":
        """The same model with a multiport tube's cell in place of its slab. None for any other section."""
        if type(section := self.bank.section) is not Multiport:
            return None
        cell = MultiportInTwoDimensions(**vars(section), typical_h=math.exp(np.median(x[:, Column.H])))
        return self.rebuilt(replace(self.bank, section=cell))

    def _shape(self, x: Array, edges: Array) -> Array:
        """h between `edges`, to an arbitrary scale."""
        widths = np.diff(edges)
        centres = edges[:-1] + widths / 2
        shape = np.ones((len(x), len(centres)))
        middle, span = (self.edges[0] + self.edges[-1]) / 2, self.edges[-1] - self.edges[0]
        if x[:, Column.ENTRANCE].any():
            shape *= np.cbrt(1 + self.entrance_length(x)[:, None] / np.abs(centres))
        if x[:, Column.TILT].any():
            shape *= np.exp(x[:, Column.TILT, None] * np.clip((centres - middle) / span, -1, 1))
        if x[:, Column.DROP].any():
            after = np.clip((edges[1:] - x[:, Column.PLACE, None]) / widths, 0, 1)
            shape *= 1 + np.expm1(x[:, Column.DROP, None]) * after
        return shape

    def entrance_length(self, x: Array) -> Array:
        """Each tube's a, in m. It goes with Re Pr D, and so with the flow."""
        odds = x[:, Column.ENTRANCE] / (1 - x[:, Column.ENTRANCE])
        return odds * np.exp(x[:, Column.RATE]) / self.reference_rate * (self.edges[0] + self.edges[-1]) / 2

    def h_along(self, x: Array, edges: Array | None = None) -> Array:
        """Each tube's h between `edges`, or in the model's own cells."""
        shape = self._shape(x, self._cell_edges)
        scale = np.exp(x[:, Column.H]) / np.sum(shape * self._in_view, axis=1)
        return scale[:, None] * (shape if edges is None else self._shape(x, edges))

    def _factors(self, x: Array, outer: Array | None = None) -> Array:
        section = self.bank.section
        film = self.h_along(x) * section.wetted_perimeter
        storage = x[:, Column.FILL, None] * (WATER_CAPACITY * section.flow_area * self.nodes)
        rate, outer = np.exp(x[:, Column.RATE]), self._outer if outer is None else outer
        return conduction.factorise(self._widths, self._links, film, rate, storage, self._shunt, self._inner, outer)

    def _source(self, x: Array) -> Array:
        heat = (self.shares * np.exp(x[:, Column.SHARE]))[:, None] * self._heated
        return np.repeat(heat.astype(complex)[:, :, None], len(self.nodes), axis=2)

    def _binned(self, outer: Array) -> Array:
        return (self._to_bins @ outer.view(np.float64)).view(np.complex128)

    def solve(self, x: Array, near: Field | None = None) -> Field:
        """The field for these parameters. One for `near` ones speeds up a finned bank."""
        factors, source = self._factors(x), self._source(x)
        drawn = np.zeros(source.shape, complex)
        if self._mutual is None:
            mean, outer = conduction.solve_apart(factors, self._links, source)
        else:
            guess = drawn if near is None else near.mean
            mean, outer = conduction.solve_joined(factors, self._links, self._mutual, source, guess)
            drawn[1:] += self._mutual * mean[:-1]
            drawn[:-1] += self._mutual * mean[1:]
        return Field(self._binned(outer), mean, factors, drawn)

    def solve_held(self, x: Array, neighbours: Field) -> Field:
        """Each tube's field for these parameters, between neighbours that stay as they are in another."""
        factors = self._factors(x)
        mean, outer = conduction.solve_apart(factors, self._links, self._source(x) + neighbours.drawn)
        return Field(self._binned(outer), mean, factors, neighbours.drawn)

    def flux(self, x: Array, field: Field) -> Array:
        """The heat flux into the fluid, in W/m² a watt, as [tube, bin, node]."""
        factors = self._factors(x, np.ones_like(self._outer))
        mean, raised = conduction.solve_apart(factors, self._links, self._source(x) + field.drawn)
        # Across a unit resistance the temperature differs by the heat flow itself.
        return self._binned(raised - mean) / self.bank.section.wetted_perimeter

    def slopes(self, x: Array, field: Field, columns: list[Column], far: bool = True) -> Array:
        """Derivatives of `field.outer`, as [tube, column, neighbour, bin, node].

        The middle neighbour is the tube itself. Without `far` its neighbours' temperatures are held.
        """
        source, mean, outer, reach = self._source(x), field.mean, field.outer, 0
        if self._mutual is not None:
            source += field.drawn
            mean, outer = conduction.solve_apart(field.factors, self._links, source)
            outer = self._binned(outer)
            reach = self._reach(field, self._mutual) if far else 0
        slopes = np.zeros((len(x), len(columns), 2 * reach + 1, *outer.shape[1:]), complex)
        for number, column in enumerate(columns):
            nudged = x.copy()
            nudged[:, column] += _NUDGE
            if column == Column.SHARE:
                factors, heat = field.factors, self._source(nudged) + field.drawn
            else:
                factors, heat = self._factors(nudged), source
            moved_mean, moved = conduction.solve_apart(factors, self._links, heat)
            if reach and self._mutual is not None:
                added = conduction.spread(
                    field.factors, self._links, self._mutual, (moved_mean - mean) * (1 / _NUDGE), reach
                )
                slopes[:, number] = self._binned(added)
            slopes[:, number, reach] += (self._binned(moved) - outer) * (1 / _NUDGE)
        return slopes

    def _reach(self, field: Field, mutual: Array) -> int:
        """Over how many tubes a change dies away to a few percent."""
        echo = conduction.solve_apart(field.factors, self._links, np.tile(mutual, (len(self.shares), 1, 1)))[0]
        ratio = min(float(np.quantile(np.abs(echo[:, len(mutual) // 2]).max(axis=1), 0.75)), 0.49) + 1e-9
        decay = 2 * ratio / (1 + math.sqrt(1 - 4 * ratio**2))
        return int(np.clip(math.ceil(math.log(0.03) / math.log(decay)) - 1, 1, min(8, len(self.shares) - 1)))
