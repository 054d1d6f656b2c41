"""What the periodic method is told about the tubes, the picture of them, and the rig. All units are SI."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from ..inputs import Array, Region
from ..materials import Fluid, Wall
from .sections import Section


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
    """Equal tubes between two electrodes. `fluid` is None where it is unknown; `room_loss` is in W/m²K."""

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


@dataclass(frozen=True)
class PeriodicSettings:
    """How to fit. What is None is found from the data.

    `clock_offset_s` is the meter's clock less the camera's. `developing` says whether h falls along a laminar
    entrance, and `two_dimensional` whether a multiport tube's wall is solved as such or taken as a slab.
    `gain_spread` is how far one tube's paint is expected to differ from the others'.
    """

    frequency_hz: float | None = None
    window_periods: float = 10.0
    clock_offset_s: float | None = None
    developing: bool | None = None
    gain_spread: float = 0.1
    tolerances: Tolerances = Tolerances()
    two_dimensional: bool | None = None
