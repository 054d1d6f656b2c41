"""The geometry of a bank of tubes, where it lies in the picture, and the rig's tolerances. All units are SI."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..inputs import Array, Region
from ..materials import Fluid, Wall
from .sections import Section, hydraulic_diameter


@dataclass(frozen=True)
class Fins:
    """Strips of the wall's metal between neighbouring tubes. `loss` is from their faces to the room, in W/m²K."""

    height: float
    thickness: float
    pitch: float
    depth: float
    loss: float = 0.0


@dataclass(frozen=True)
class Bank:
    """Equal tubes side by side. `fluid` is None where it is unknown; `room_loss` is in W/m²K.

    Positions run downstream from the upstream electrode, and `heated_length` ends at the other. In a flush they run
    from the tubes' inlet, and `heated_length` reaches at least to the end of the view.
    """

    section: Section
    wall: Wall
    heated_length: float
    fluid: Fluid | None = None
    boiling: bool = False
    fins: Fins | None = None
    room_loss: float = 0.0

    @property
    def wetted_area(self) -> float:
        """One tube's inner surface between the electrodes."""
        return self.section.wetted_perimeter * self.heated_length

    @property
    def wall_capacity(self) -> float:
        """Heat capacity of one tube's wall, in J/K per metre."""
        return self.wall.volumetric_capacity * self.section.metal_area

    def reynolds(self, capacity_rate: Array) -> Array | None:
        """The Reynolds number of tubes that carry this ṁc, in W/K. None if the fluid is unknown."""
        if not self.fluid:
            return None
        mass_flux = capacity_rate / self.fluid.heat_capacity / self.section.flow_area
        return mass_flux * hydraulic_diameter(self.section) / self.fluid.viscosity


@dataclass(frozen=True)
class BankView:
    """Where the tubes lie in the picture, one region each, listed in the order in which fins join them.

    `starts_at` runs from the upstream electrode to the most upstream edge of any region.
    `power_shares` weigh the tubes' parts of the power; with none they are equal.
    """

    regions: tuple[Region, ...]
    pixel_size: float
    starts_at: float
    flow_towards: Literal["top", "bottom", "left", "right"]
    power_shares: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not self.regions or len(self.power_shares) not in (0, len(self.regions)):
            raise ValueError("a view needs at least one region, and a power share for each or for none")
        if self.flow_towards not in ("top", "bottom", "left", "right"):
            raise ValueError(f"flow_towards is top, bottom, left or right, not {self.flow_towards!r}")

    @property
    def names(self) -> tuple[str, ...]:
        """The tubes' names."""
        return tuple(region.name for region in self.regions)

    @property
    def shares(self) -> Array:
        """Each tube's fraction of the power."""
        weights = np.array(self.power_shares or [1.0] * len(self.regions))
        return weights / weights.sum()

    @property
    def vertical(self) -> bool:
        """The tubes run down or up the picture."""
        return self.flow_towards in ("top", "bottom")

    @property
    def backwards(self) -> bool:
        """The fluid moves towards row or column 0."""
        return self.flow_towards in ("top", "left")

    @cached_property
    def extent(self) -> tuple[int, int]:
        """The rows or columns that the regions span along the tubes."""
        along = [region.rows if self.vertical else region.columns for region in self.regions]
        return min(first for first, _ in along), max(last for _, last in along)

    @property
    def length(self) -> float:
        """The length of tube in view."""
        return (self.extent[1] - self.extent[0]) * self.pixel_size


@dataclass(frozen=True)
class CoreView:
    """A core of `tubes` parallel tubes, named T01, T02 and so on, seen over their whole `length`.

    `corners` are (row, column) on the tubes' axes: the first tube's inlet end, its other end, then the same two ends
    of the last tube. `passes` gives the number of tubes in each pass. `starts_at` runs from the upstream electrode to
    the core. `most_shift_px` is how far across its tubes a core may lie from its corners, if not the usual half pitch.
    """

    tubes: int
    pitch: float
    length: float
    corners: tuple[tuple[float, float], ...]
    passes: tuple[int, ...] = ()
    starts_at: float = 0.0
    most_shift_px: float | None = None

    def __post_init__(self) -> None:
        if self.tubes < 1 or np.shape(self.corners) != (4, 2) or not min(self.pitch, self.length) > 0:
            raise ValueError("a core needs a tube, four corners as (row, column), and a pitch and length above zero")
        if self.passes and sum(self.passes) != self.tubes:
            raise ValueError(f"the passes hold {sum(self.passes)} tubes, and the core {self.tubes}")

    @property
    def names(self) -> tuple[str, ...]:
        """The tubes' names."""
        return tuple(f"T{number + 1:02}" for number in range(self.tubes))

    @property
    def shares(self) -> Array:
        """Each tube's fraction of any heating power."""
        return np.full(self.tubes, 1 / self.tubes)

    @property
    def pass_numbers(self) -> Array:
        """Each tube's pass, from 0. Odd passes flow back towards the first tube's inlet end."""
        return np.repeat(np.arange(len(self.passes) or 1), self.passes or self.tubes)


@dataclass(frozen=True)
class ProbeView:
    """Sensors on the outer wall of one tube, at `positions` from its inlet. A frame is one row of their readings."""

    positions: tuple[float, ...]
    name: str = "T01"

    def __post_init__(self) -> None:
        if len(set(self.positions)) != len(self.positions) or len(self.positions) < 2 or min(self.positions) < 0:
            raise ValueError("a flow needs two or more sensors, at different positions of 0 or more")


@dataclass(frozen=True)
class Tolerances:
    """The rig's standard uncertainties: fractions, but for `clock_offset` in seconds and `view_start` in metres."""

    power: float = 0.0
    gain: float = 0.01
    clock_offset: float = 0.0
    heated_length: float = 0.0
    pixel_size: float = 0.0
    view_start: float = 0.0
    channel_size: float = 0.0
    wall_thickness: float = 0.0
    wall_conductivity: float = 0.0
    wall_heat_capacity: float = 0.0
    fluid_heat_capacity: float = 0.0
