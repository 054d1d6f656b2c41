"""Solutions of the one-dimensional fin equation with a uniform h and a convecting tip, in SI units."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ..inputs import Array

_NODES = 400


@dataclass(frozen=True)
class StraightFin:
    """A fin of constant cross-section, such as a pin or a strip: the section's `area` and its `perimeter`."""

    length: float
    area: float
    perimeter: float
    conductivity: float

    @classmethod
    def pin(cls, diameter: float, length: float, conductivity: float) -> "StraightFin":
        """A round pin."""
        return cls(length, math.pi * diameter**2 / 4, math.pi * diameter, conductivity)

    @property
    def half_thickness(self) -> float:
        """Volume over side area."""
        return self.area / self.perimeter

    def excess(self, h: float, x: Array) -> Array:
        """θ/θ_base at distances x from the base: cosh m(L - x) + (h / m k) sinh m(L - x), m² = h P / k A."""
        m = math.sqrt(h / (self.conductivity * self.half_thickness))
        tip = h / (m * self.conductivity)
        reflected = (1 - tip) / (1 + tip)
        wave = np.exp(-m * x) + reflected * np.exp(-m * (2 * self.length - x))
        return wave / (1 + reflected * math.exp(-2 * m * self.length))

    def perimeter_at(self, x: Array) -> Array:
        """Surface per length."""
        return np.full(x.shape, self.perimeter)

    @property
    def tip_area(self) -> float:
        """The end face."""
        return self.area


@dataclass(frozen=True)
class AnnularFin:
    """A disc of constant thickness round a tube."""

    root_radius: float
    length: float
    thickness: float
    conductivity: float

    @property
    def half_thickness(self) -> float:
        """Volume over side area."""
        return self.thickness / 2

    def excess(self, h: float, x: Array) -> Array:
        """θ/θ_base at distances x from the root: K₀(m r) + c I₀(m r), m² = 2 h / k e."""
        m = math.sqrt(h / (self.conductivity * self.half_thickness))
        tip, root, rim = h / (m * self.conductivity), m * self.root_radius, m * (self.root_radius + self.length)
        c = (special.k1e(rim) - tip * special.k0e(rim)) / (special.i1e(rim) + tip * special.i0e(rim))

        def wave(z: Array | float) -> Array:
            return special.k0e(z) * np.exp(root - z) + c * special.i0e(z) * np.exp(z + root - 2 * rim)

        return wave(root + m * x) / wave(root)

    def perimeter_at(self, x: Array) -> Array:
        """Surface per length, on both faces."""
        return 4 * math.pi * (self.root_radius + x)

    @property
    def tip_area(self) -> float:
        """The rim."""
        return 2 * math.pi * (self.root_radius + self.length) * self.thickness


Fin = StraightFin | AnnularFin


def surface_elements(fin: Fin) -> tuple[Array, Array]:
    """Distances from the base and the area that each stands for, the tip last: a Gauss rule over the surface."""
    nodes, weights = np.polynomial.legendre.leggauss(96)
    x = (nodes + 1) / 2 * fin.length
    return np.r_[x, fin.length], np.r_[weights / 2 * fin.length * fin.perimeter_at(x), fin.tip_area]


def radiating_excess(fin: Fin, h: float, root: float, radiated: Callable[[Array], Array], x: Array) -> Array:
    """θ at distances x of a fin that also loses `radiated(θ)` W/m², by finite volumes and Newton's method."""
    nodes = fin.length * np.linspace(0, 1, _NODES) ** 2
    faces = (nodes[1:] + nodes[:-1]) / 2
    links = fin.conductivity * fin.half_thickness * fin.perimeter_at(faces) / np.diff(nodes)
    areas = np.diff(np.r_[faces, fin.length]) * fin.perimeter_at(nodes[1:])
    areas[-1] += fin.tip_area
    excess = root * fin.excess(h, nodes)
    for _ in range(6):
        flows, free = links * -np.diff(excess), excess[1:]
        gain = flows - np.r_[flows[1:], 0] - areas * (h * free + radiated(free))
        diagonal = links + np.r_[links[1:], 0] + areas * (h + radiated(free + 0.5) - radiated(free - 0.5))
        excess[1:] += linalg.solveh_banded(np.array([-links, diagonal]), gain)
    return np.interp(x, nodes, excess)
