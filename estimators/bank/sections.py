"""Cross-sections of tubes, and how their walls answer a changing heat flow. All sizes are in metres."""

import math
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from ..inputs import Array
from ..materials import Wall


class Section(Protocol):
    """A tube's cross-section. Areas and perimeters are those of the whole tube, over all its ports."""

    @property
    def metal_area(self) -> float: ...

    @property
    def flow_area(self) -> float: ...

    @property
    def wetted_perimeter(self) -> float: ...

    @property
    def outer_perimeter(self) -> float: ...

    @property
    def port_aspect(self) -> float | None:
        """A port's short side over its long one: 0 between plates, and None for a round bore."""
        ...

    def response(self, wall: Wall, s: Array) -> tuple[Array, Array]:
        """G, the wall's admittance per wetted area, and R, its outer-to-inner ratio, at s = jω or any Laplace s."""
        ...

    def scaled(self, channel: float, metal: float) -> Self:
        """The section with its channels' sizes and its walls' thicknesses multiplied by these factors."""
        ...


def hydraulic_diameter(section: Section) -> float:
    """4 A / P of the channels."""
    return 4 * section.flow_area / section.wetted_perimeter


def _slab_response(section: Section, heated_width: float, wall: Wall, s: Array) -> tuple[Array, Array]:
    m = np.sqrt(s / wall.diffusivity)
    decay = np.exp(-m * section.metal_area / heated_width)
    tanh = -np.expm1(-2 * m * section.metal_area / heated_width) / (1 + decay**2)
    return wall.conductivity * m * tanh * heated_width / section.wetted_perimeter, 2 * decay / (1 + decay**2)


@dataclass(frozen=True)
class Round:
    """A round tube (Leblay et al., Eq. 7)."""

    inner_diameter: float
    outer_diameter: float

    def __post_init__(self) -> None:
        if not 0 < self.inner_diameter < self.outer_diameter:
            raise ValueError("a round tube needs 0 < inner_diameter < outer_diameter")

    @property
    def metal_area(self) -> float:
        return math.pi / 4 * (self.outer_diameter**2 - self.inner_diameter**2)

    @property
    def flow_area(self) -> float:
        return math.pi / 4 * self.inner_diameter**2

    @property
    def wetted_perimeter(self) -> float:
        return math.pi * self.inner_diameter

    @property
    def outer_perimeter(self) -> float:
        return math.pi * self.outer_diameter

    @property
    def port_aspect(self) -> float | None:
        return None

    def response(self, wall: Wall, s: Array) -> tuple[Array, Array]:
        from scipy.special import ive, kve

        m = np.sqrt(s / wall.diffusivity)
        inner, outer = m * self.inner_diameter / 2, m * self.outer_diameter / 2
        # The functions are scaled against overflow; `cross` is what remains of the scales of the smaller product.
        cross = np.exp((inner - outer) + (inner - outer).real)
        value = kve(1, outer) * ive(0, inner) * cross + ive(1, outer) * kve(0, inner)
        slope = kve(1, outer) * ive(1, inner) * cross - ive(1, outer) * kve(1, inner)
        return -wall.conductivity * m * slope / value, np.exp(inner - outer.real) / (outer * value)

    def scaled(self, channel: float, metal: float) -> Self:
        inner = self.inner_diameter * channel
        outer = inner + (self.outer_diameter - self.inner_diameter) * metal
        return replace(self, inner_diameter=inner, outer_diameter=outer)


@dataclass(frozen=True)
class Slab:
    """A flat channel `width` by `gap` between two walls (Leblay et al., Eq. 15). Its edges are left out."""

    width: float
    gap: float
    thickness: float

    @property
    def metal_area(self) -> float:
        return 2 * self.width * self.thickness

    @property
    def flow_area(self) -> float:
        return self.width * self.gap

    @property
    def wetted_perimeter(self) -> float:
        return 2 * self.width

    @property
    def outer_perimeter(self) -> float:
        return 2 * self.width

    @property
    def port_aspect(self) -> float | None:
        return 0.0

    def response(self, wall: Wall, s: Array) -> tuple[Array, Array]:
        return _slab_response(self, 2 * self.width, wall, s)

    def scaled(self, channel: float, metal: float) -> Self:
        return replace(self, width=self.width * channel, gap=self.gap * channel, thickness=self.thickness * metal)


@dataclass(frozen=True)
class Multiport:
    """A flat tube of rectangular ports, taken as a slab that holds the webs' metal too."""

    ports: int
    port_width: float
    port_height: float
    thickness: float
    web: float

    @property
    def metal_area(self) -> float:
        return self.ports * (self.port_width + self.web) * (self.port_height + 2 * self.thickness) - self.flow_area

    @property
    def flow_area(self) -> float:
        return self.ports * self.port_width * self.port_height

    @property
    def wetted_perimeter(self) -> float:
        return 2 * self.ports * (self.port_width + self.port_height)

    @property
    def outer_perimeter(self) -> float:
        return 2 * self.ports * (self.port_width + self.web)

    @property
    def port_aspect(self) -> float | None:
        return min(self.port_width, self.port_height) / max(self.port_width, self.port_height)

    def response(self, wall: Wall, s: Array) -> tuple[Array, Array]:
        return _slab_response(self, self.outer_perimeter, wall, s)

    def scaled(self, channel: float, metal: float) -> Self:
        width, height = self.port_width * channel, self.port_height * channel
        return replace(
            self, port_width=width, port_height=height, thickness=self.thickness * metal, web=self.web * metal
        )


@dataclass(frozen=True)
class MultiportInTwoDimensions(Multiport):
    """The same tube with each port's cell solved in two dimensions, for thick or poorly conducting webs.

    The answer depends a little on h, for which a typical value is enough.
    """

    typical_h: float = 2500.0

    def response(self, wall: Wall, s: Array) -> tuple[Array, Array]:
        from .multiport_wall import MultiportCell

        cell = MultiportCell(self.port_width, self.port_height, self.thickness, self.web, wall)
        return cell.response(s, self.typical_h)
