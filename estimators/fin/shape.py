"""A fin's geometry in the picture, its material and its radiation."""

import math
from dataclasses import dataclass

import numpy as np

from ..inputs import Array

STEFAN_BOLTZMANN = 5.670374419e-8


@dataclass(frozen=True)
class Circle:
    """A centre as (row, column) and a radius, in pixels."""

    centre: tuple[float, float]
    radius: float

    def polar(self, shape: tuple[int, int]) -> tuple[Array, Array]:
        """Each pixel's distance from the centre, and its angle in radians, anticlockwise from the right."""
        up, right = self.centre[0] - np.arange(shape[0])[:, None], np.arange(shape[1]) - self.centre[1]
        return np.hypot(up, right), np.arctan2(up, right) % (2 * np.pi)

    def depth(self, shape: tuple[int, int]) -> Array:
        """The signed distance of each pixel's centre from the edge, in pixels: positive inside."""
        return self.radius - self.polar(shape)[0]

    @property
    def area(self) -> float:
        """In pixels."""
        return math.pi * self.radius**2


@dataclass(frozen=True)
class Rectangle:
    """A centre as (row, column) and the sides, in pixels, turned anticlockwise by `rotation` radians."""

    centre: tuple[float, float]
    width: float
    height: float
    rotation: float = 0.0

    def depth(self, shape: tuple[int, int]) -> Array:
        """The signed distance of each pixel's centre from the edge, in pixels: positive inside."""
        up, right = self.centre[0] - np.arange(shape[0])[:, None], np.arange(shape[1]) - self.centre[1]
        cos, sin = math.cos(self.rotation), math.sin(self.rotation)
        return np.minimum(self.width / 2 - abs(right * cos + up * sin), self.height / 2 - abs(up * cos - right * sin))

    @property
    def area(self) -> float:
        """In pixels."""
        return self.width * self.height


@dataclass(frozen=True)
class Outline:
    """A fin in a picture. With no `rim` it fills the picture. `blur` is the camera's, in pixels."""

    shape: tuple[int, int]
    rim: Circle | Rectangle | None = None
    tube: Circle | None = None
    blur: float = 0.0

    def depth(self) -> Array:
        """Each pixel's distance from the tube or the rim, whichever is nearer; negative off the metal."""
        depth = self.rim.depth(self.shape) if self.rim else np.full(self.shape, np.inf)
        return np.minimum(depth, -self.tube.depth(self.shape)) if self.tube else depth

    def cover(self) -> Array:
        """The fraction of each pixel that is metal."""
        return np.clip(self.depth() + 0.5, 0, 1)

    def clear(self) -> Array:
        """The pixels that see nothing but metal: half a diagonal from any edge, and out of its blur."""
        return self.depth() > 0.75 + 3 * self.blur

    @property
    def area(self) -> float:
        """One face of the whole fin in pixels, with any part that lies outside the picture."""
        if self.rim is None:
            return float(self.cover().sum())
        return self.rim.area - (self.tube.area if self.tube else 0.0)


@dataclass(frozen=True)
class Radiation:
    """A grey surface that exchanges heat with large surroundings."""

    emissivity: float
    surroundings_k: float

    def flux(self, kelvin: Array) -> Array:
        """ε σ (T⁴ - T_surroundings⁴), in W/m² of one face."""
        return self.emissivity * STEFAN_BOLTZMANN * (np.square(np.square(kelvin)) - self.surroundings_k**4)


@dataclass(frozen=True)
class Sheet:
    """The fin's thickness in m, conductivity in W/m K and ρc in J/m³K, and the side of one pixel on it in m."""

    thickness: float
    conductivity: float
    pixel: float
    volumetric_capacity: float | None = None

    def __post_init__(self) -> None:
        if not min(self.thickness, self.conductivity, self.pixel, self.volumetric_capacity or 1.0) > 0:
            raise ValueError("a fin's thickness, properties and pixel size must be positive")
