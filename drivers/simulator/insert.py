"""A Joule-heated round tube with an insert, by finite volumes in radius, angle and length."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import cg

from ...stream.calibration import Array

_MOST_CELLS = 160, 320  # round and along the tube; finer pictures are interpolated
_STEP_S = 0.25
_SETTLED_K = 2e-4  # change in one step

# A butterfly: distance from the insert and widths in inner diameters, angles in degrees, and the change of h.
_BUTTERFLY = (
    (0.0, 0.15, 0, 12, -0.55),
    (0.0, 0.22, 32, 13, 0.65),
    (0.0, 0.22, -32, 13, 0.65),
    (-0.55, 0.2, 0, 20, 0.2),
    (1.1, 0.6, 0, 22, 0.3),
    (0.1, 0.3, 90, 18, -0.12),
)


@dataclass(frozen=True)
class Deposit:
    """A patch in which h falls to `factor` of its value at the centre, between two times. Lengths are in m."""

    place: float
    angle: float
    size: float
    factor: float
    from_s: float = 0.0
    until_s: float = math.inf
    repeat_s: float = math.inf

    def present(self, time_s: float) -> bool:
        """Whether it is there at this time."""
        return self.from_s <= time_s % self.repeat_s < self.until_s


@dataclass(frozen=True)
class InsertTube:
    """SI units. Places are measured downstream from the start of the `length` in view.

    `bulk` is the fluid's temperature in the middle of the view, and `warming` its rise per metre. The wall goes
    on for `margin` beyond both ends of the view.
    """

    inner_diameter: float
    outer_diameter: float
    heated_length: float
    conductivity: float
    capacity: float
    power: float
    bulk: float
    h: float
    length: float
    insert: float | None = None
    warming: float = 0.0
    margin: float = 0.0
    deposits: Sequence[Deposit] = ()


class InsertWall:
    """The wall's temperatures on a grid of `rows` round the tube and `columns` in view. It starts settled."""

    def __init__(self, tube: InsertTube, rows: int, columns: int, layers: int = 4) -> None:
        self._tube = tube
        pitch, turn = tube.length / columns, math.tau / rows
        extra = math.ceil(tube.margin / pitch)
        self._view = slice(extra, extra + columns)
        self._places = (np.arange(columns + 2 * extra) + 0.5 - extra) * pitch
        self._angles = (np.arange(rows)[:, None] + 0.5) * turn
        self._shape = (layers + 1, rows, len(self._places))

        # Nodes lie on both surfaces, with half a layer each, so neither temperature has to be extrapolated.
        radii = np.linspace(tube.inner_diameter / 2, tube.outer_diameter / 2, layers + 1)
        faces = np.concatenate([radii[:1], (radii[1:] + radii[:-1]) / 2, radii[-1:]])
        sections = np.diff(faces**2) / 2 * turn
        radial = faces[1:-1] * turn * pitch / np.diff(radii)
        around = np.log(faces[1:] / faces[:-1]) * pitch / turn
        cells = np.arange(math.prod(self._shape)).reshape(self._shape)
        self._conduction = tube.conductivity * (
            _links(cells[:-1], cells[1:], radial, cells.size)
            + _links(cells, np.roll(cells, 1, axis=1), around, cells.size)
            + _links(cells[..., :-1], cells[..., 1:], sections / pitch, cells.size)
        )
        self._volumes = np.repeat(sections * pitch, cells[0].size)
        self._heating = tube.power * self._volumes / (sections.sum() * rows * tube.heated_length)
        self._wetted = radii[0] * turn * pitch
        self._fluid = tube.warming * (self._places - tube.length / 2)
        self._rise = np.zeros(cells.size)
        self._time_s = 0.0
        self._h = self._h_at(0.0)
        self._step(math.inf)
        self._settled = True

    def advance(self, time_s: float) -> None:
        """Step to this time. A settled wall costs nothing until a deposit comes or goes."""
        while self._time_s + _STEP_S <= time_s:
            before = [deposit.present(self._time_s) for deposit in self._tube.deposits]
            self._time_s += _STEP_S
            if before != [deposit.present(self._time_s) for deposit in self._tube.deposits]:
                self._h, self._settled = self._h_at(self._time_s), False
            if not self._settled:
                self._settled = self._step(_STEP_S) < _SETTLED_K

    def outer_temperature(self) -> Array:
        """In K, over the view."""
        return self._tube.bulk + self._rise.reshape(self._shape)[-1, :, self._view]

    def wall_rise(self) -> Array:
        """The inner surface's temperature above the fluid's, in K."""
        return (self._rise.reshape(self._shape)[0] - self._fluid)[:, self._view]

    def flux(self) -> Array:
        """Into the fluid, in W/m²."""
        return self._h[:, self._view] * self.wall_rise()

    def _h_at(self, time_s: float) -> Array:
        tube = self._tube
        h = np.ones(self._shape[1:])
        for place, length, angle, width, change in _BUTTERFLY if tube.insert is not None else ():
            centre = (tube.insert or 0.0) + place * tube.inner_diameter
            for wing in (angle, angle + 180):
                h += change * self._spot(centre, length * tube.inner_diameter, math.radians(wing), math.radians(width))
        for deposit in tube.deposits:
            if deposit.present(time_s):
                spot = self._spot(deposit.place, deposit.size / 2, deposit.angle, deposit.size / tube.inner_diameter)
                h *= 1 + (deposit.factor - 1) * spot
        return tube.h * h

    def _spot(self, place: float, length: float, angle: float, width: float) -> Array:
        return np.exp((np.cos(self._angles - angle) - 1) / width**2 - ((self._places - place) / length) ** 2 / 2)

    def _step(self, seconds: float) -> float:
        """One implicit step. Returns the largest change."""
        storage = self._tube.capacity * self._volumes / seconds
        cooling, inflow = np.zeros((2, *self._shape))
        cooling[0] = self._h * self._wetted
        inflow[0] = cooling[0] * self._fluid
        system = (self._conduction + sparse.diags_array(storage + cooling.ravel())).tocsr()
        sources = self._heating + inflow.ravel() + storage * self._rise
        scaling = sparse.diags_array(1 / system.diagonal())
        before, self._rise = self._rise, cg(system, sources, self._rise, rtol=1e-6, M=scaling)[0]
        return float(np.abs(self._rise - before).max())


def _links(first: Array, second: Array, by_layer: Array, size: int) -> sparse.csr_array:
    """The conduction matrix of pairs of cells, whose area over distance depends on the layer alone."""
    values = np.repeat(by_layer, first[0].size)
    a, b = first.ravel(), second.ravel()
    places = np.concatenate([a, b, a, b]), np.concatenate([a, b, b, a])
    return sparse.csr_array((np.concatenate([values, values, -values, -values]), places), shape=(size, size))


@dataclass(frozen=True)
class Sight:
    """How the tube is pictured: unwrapped, or from the side at `angle` with its axis at `axis_px`.

    `across` and `along` are the picture's size in pixels.
    """

    across: int
    along: int
    axis_px: float | None = None
    angle: float = 0.0
    flow_towards: str = "right"
    background: float = 295.15


class InsertScene:
    """The tube as a camera sees it, and its heating power."""

    def __init__(self, tube: InsertTube, sight: Sight) -> None:
        self._tube, self._sight = tube, sight
        radius_px = tube.outer_diameter / 2 / (tube.length / sight.along)
        rows = sight.across if sight.axis_px is None else round(math.tau * radius_px)
        self.wall = InsertWall(tube, min(max(rows, 32), _MOST_CELLS[0]), min(sight.along, _MOST_CELLS[1]))
        if sight.axis_px is None:
            self._angles = (np.arange(sight.across) + 0.5) * math.tau / sight.across
            self._on_tube = np.ones(sight.across, bool)
        else:
            sine = (np.arange(sight.across) - sight.axis_px) / radius_px
            self._angles, self._on_tube = sight.angle + np.arcsin(np.clip(sine, -1, 1)), np.abs(sine) < 1
        self._outer = self._picture = np.empty(0)

    def advance(self, time_s: float) -> None:
        """Step to this time."""
        self.wall.advance(time_s)

    def picture(self) -> Array:
        """Outer temperatures in K."""
        outer = self.wall.outer_temperature()
        if not np.array_equal(outer, self._outer):
            self._outer, self._picture = outer, self._draw(outer)
        return self._picture.copy()

    def readings(self) -> Mapping[str, float]:
        """The heating power, and the fluid's temperature in view."""
        return {"power_w": self._tube.power, "bulk_c": self._tube.bulk - 273.15}

    def _draw(self, outer: Array) -> Array:
        sight, (rows, columns) = self._sight, outer.shape
        ring = CubicSpline((np.arange(rows + 1) + 0.5) * math.tau / rows, [*outer, outer[0]], bc_type="periodic")
        line = CubicSpline((np.arange(columns) + 0.5) / columns, ring(self._angles), axis=1)
        picture = np.where(self._on_tube[:, None], line((np.arange(sight.along) + 0.5) / sight.along), sight.background)
        picture = picture[:, ::-1] if sight.flow_towards in ("left", "top") else picture
        return picture.T if sight.flow_towards in ("top", "bottom") else picture
