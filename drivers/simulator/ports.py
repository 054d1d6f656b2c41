"""The fluid in a laminar port as finite-volume cells across it, with its developed velocity profile."""

import math
from dataclasses import dataclass

import numpy as np

from ...stream.calibration import Array

_LAYERS = 24
"""Cells from the wall to the middle of a round port, or of the gap between plates."""
_SHORT_CELLS, _LONG_CELLS = 8, 8
"""Cells from the walls to the middle of a rectangular port, along its shorter and its longer side."""
_GRADING = 2.5
"""A cell in the middle is this many times as thick as one at the wall, where the boundary layer starts."""


@dataclass(frozen=True, eq=False)
class Port:
    """Each cell's area and share of the flow, for all of a tube's ports together.

    Per metre of tube and unit of conductivity, `rim` is each cell's conductance to the wall, and `conduction` the
    matrix that turns the cells' temperatures above the wall's into the heat that leaves each.
    """

    areas: Array
    shares: Array
    rim: Array
    conduction: Array
    perimeter: float

    @property
    def hydraulic_diameter(self) -> float:
        """Four times the flow area over the wetted perimeter."""
        return 4 * float(self.areas.sum()) / self.perimeter


def round_port(diameter: float) -> Port:
    """A round port, in rings."""
    depths = _faces(diameter / 2, _LAYERS, _GRADING)
    radii = diameter / 2 - depths
    return _developed(-math.pi * np.diff(radii**2), _chain(depths, 2 * math.pi * radii), math.pi * diameter)


def plates_port(width: float, gap: float) -> Port:
    """The gap between two plates, in layers."""
    depths = _faces(gap / 2, _LAYERS, _GRADING)
    return _developed(2 * width * np.diff(depths), _chain(depths, np.full(len(depths), 2 * width)), 2 * width)


def rectangular_port(ports: int, width: float, height: float) -> Port:
    """Equal rectangular ports, meshed over the quarter of one that symmetry leaves."""
    short, long = sorted((width, height))
    x, y = _faces(short / 2, _SHORT_CELLS, _GRADING), _faces(long / 2, _LONG_CELLS, _GRADING * long / short)
    dx, dy = np.diff(x), np.diff(y)
    conduction = np.kron(_chain(x, np.ones(len(x))), np.diag(dy)) + np.kron(np.diag(dx), _chain(y, np.ones(len(y))))
    return _developed(4 * ports * np.kron(dx, dy), 4 * ports * conduction, 2 * ports * (width + height))


def _faces(depth: float, cells: int, grading: float) -> Array:
    """Distances from the wall of the faces of cells that grow evenly."""
    faces = np.append(0.0, np.cumsum(np.geomspace(1.0, grading, cells)))
    return depth * faces / faces[-1]


def _chain(faces: Array, widths: Array) -> Array:
    """The conduction matrix of a row of cells from a wall at zero to a plane of symmetry."""
    centres = np.append(0.0, (faces[1:] + faces[:-1]) / 2)
    links = widths[:-1] / np.diff(centres)
    return np.diag(links + np.append(links[1:], 0.0)) - np.diag(links[1:], 1) - np.diag(links[1:], -1)


def _developed(areas: Array, conduction: Array, perimeter: float) -> Port:
    # Viscous stress balances an even pressure gradient as conduction balances an even source.
    flows = areas * np.linalg.solve(conduction, areas)
    return Port(areas, flows / flows.sum(), conduction.sum(axis=1), conduction, perimeter)
