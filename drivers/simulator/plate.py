"""A simulated fin as a grid of cells, finer than the camera's pixels: its metal, its air and its fouling."""

import math
from dataclasses import dataclass

import numpy as np

from ...stream.calibration import Array
from .faults import Fault

REFINE = 2
"""Cells along one side of a pixel."""

STEFAN_BOLTZMANN = 5.670374419e-8

_DOWNSTREAM = {"right": (0, 1), "left": (0, -1), "bottom": (1, 0), "top": (-1, 0)}


@dataclass(frozen=True)
class FaultPatch:
    """A box of pixels whose h a fault multiplies."""

    rows: tuple[int, int]
    columns: tuple[int, int]
    fault: Fault


@dataclass(frozen=True)
class Plate:
    """Sizes in m, places in pixels as (row, column), temperatures in K. With no rim it fills the picture.

    The rim is a circle of `outer_radius` round the tube, or a rectangle of `sides` (width, height) round `centre`,
    turned anticlockwise by `rotation` radians. An `emissivity` of 0 leaves radiation out.
    """

    shape: tuple[int, int]
    pixel: float
    thickness: float
    conductivity: float
    volumetric_capacity: float
    air_k: float
    tube_centre: tuple[float, float]
    tube_radius: float = 0.0
    outer_radius: float | None = None
    sides: tuple[float, float] | None = None
    centre: tuple[float, float] | None = None
    rotation: float = 0.0
    flow_towards: str = "right"
    emissivity: float = 0.0
    surroundings_k: float = 293.15
    patches: tuple[FaultPatch, ...] = ()

    @property
    def cell(self) -> float:
        """The side of a cell."""
        return self.pixel / REFINE

    def _from(self, centre: tuple[float, float]) -> tuple[Array, Array]:
        rows, columns = (np.indices(np.multiply(self.shape, REFINE).tolist()) + 0.5) / REFINE - 0.5
        return (rows - centre[0]) * self.pixel, (columns - centre[1]) * self.pixel

    def radius(self) -> Array:
        """Each cell's distance from the tube's centre."""
        return np.hypot(*self._from(self.tube_centre))

    def downstream(self) -> Array:
        """Each cell's distance along the flow from the tube's centre."""
        (down, right), (rows, columns) = self._from(self.tube_centre), _DOWNSTREAM[self.flow_towards]
        return rows * down + columns * right

    def tube(self) -> Array:
        """The cells in the tube."""
        return self.radius() < self.tube_radius

    def metal(self) -> Array:
        """The cells in the fin."""
        metal = ~self.tube()
        if self.outer_radius:
            metal &= self.radius() <= self.outer_radius
        if self.sides:
            down, right = self._from(self.centre or self.tube_centre)
            turned = (right - 1j * down) * complex(math.cos(self.rotation), -math.sin(self.rotation))
            metal &= (abs(turned.real) <= self.sides[0] / 2) & (abs(turned.imag) <= self.sides[1] / 2)
        return metal

    def strengths(self, time_s: float) -> tuple[float, ...]:
        """How far each patch's fault has come."""
        return tuple(patch.fault.strength(time_s, 1) for patch in self.patches)

    def fouled(self, h: Array, strengths: tuple[float, ...]) -> Array:
        """h with the patches in it. Their edges fade over a few pixels, as a deposit's do."""
        rows, columns = (offset / self.pixel for offset in self._from((-0.5, -0.5)))
        for patch, strength in zip(self.patches, strengths, strict=True):
            across = [
                np.tanh((place - first) / 3) - np.tanh((place - last) / 3)
                for place, (first, last) in ((rows, patch.rows), (columns, patch.columns))
            ]
            h = h * (1 + (patch.fault.h - 1) * strength * across[0] * across[1] / 4)
        return h

    def radiated(self, kelvin: Array) -> Array:
        """The net radiation from one face, in W/m²."""
        return self.emissivity * STEFAN_BOLTZMANN * (np.square(np.square(kelvin)) - self.surroundings_k**4)


def to_pixels(cells: Array) -> Array:
    """The mean over each pixel's cells."""
    return np.mean([cells[i::REFINE, j::REFINE] for i in range(REFINE) for j in range(REFINE)], axis=0)
