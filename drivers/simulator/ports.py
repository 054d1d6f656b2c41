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

    Per metre of tube and unit of conductivity, `inner` is the matrix that turns the cells' temperatures into the heat
    that each gives to the others. For each side of the port, `wetted` is the length of wall that each cell touches,
    and `depths` the distance from that wall to the middle of those cells.
    """

    areas: Array
    shares: Array
    inner: Array
    wetted: Array
    depths: Array

    @property
    def perimeter(self) -> float:
        """The wetted perimeter."""
        return float(self.wetted.sum())

    @property
    def hydraulic_diameter(self) -> float:
        """Four times the flow area over the wetted perimeter."""
        return 4 * float(self.areas.sum()) / self.perimeter

    def rim(self, deposit: float = 0.0) -> Array:
        """Each cell's conductance to the wall, through a deposit that insulates as this depth of still fluid does."""
        return 1 / (self.depths + deposit) @ self.wetted


def round_port(diameter: float) -> Port:
    """A round port, in rings."""
    depths = _faces(diameter / 2, _LAYERS, _GRADING)
    radii = diameter / 2 - depths
    return _layered(-math.pi * np.diff(radii**2), depths, 2 * math.pi * radii)


def plates_port(width: float, gap: float) -> Port:
    """The gap between two plates, in layers."""
    depths = _faces(gap / 2, _LAYERS, _GRADING)
    return _layered(2 * width * np.diff(depths), depths, np.full(len(depths), 2 * width))


def rectangular_port(ports: int, width: float, height: float) -> Port:
    """Equal rectangular ports, meshed over the quarter of one that symmetry leaves."""
    short, long = sorted((width, height))
    x, y = _faces(short / 2, _SHORT_CELLS, _GRADING), _faces(long / 2, _LONG_CELLS, _GRADING * long / short)
    dx, dy, quarters = np.diff(x), np.diff(y), 4 * ports
    inner = np.kron(_chain(x, np.ones(len(x))), np.diag(dy)) + np.kron(np.diag(dx), _chain(y, np.ones(len(y))))
    wetted = np.array([np.kron(np.eye(len(dx))[0], dy), np.kron(dx, np.eye(len(dy))[0])])
    return _developed(quarters * np.kron(dx, dy), quarters * inner, quarters * wetted, np.array([x[1], y[1]]) / 2)


def _faces(depth: float, cells: int, grading: float) -> Array:
    """Distances from the wall of the faces of cells that grow evenly."""
    faces = np.append(0.0, np.cumsum(np.geomspace(1.0, grading, cells)))
    return depth * faces / faces[-1]


def _chain(faces: Array, widths: Array) -> Array:
    """The matrix of conduction between the cells of a row."""
    links = widths[1:-1] / np.diff((faces[1:] + faces[:-1]) / 2)
    return np.diag(np.append(links, 0.0) + np.append(0.0, links)) - np.diag(links, 1) - np.diag(links, -1)


def _layered(areas: Array, faces: Array, widths: Array) -> Port:
    return _developed(areas, _chain(faces, widths), widths[0] * np.eye(1, len(areas)), faces[1:2] / 2)


def _developed(areas: Array, inner: Array, wetted: Array, depths: Array) -> Port:
    # Viscous stress balances an even pressure gradient as conduction balances an even source.
    flows = areas * np.linalg.solve(inner + np.diag(1 / depths @ wetted), areas)
    return Port(areas, flows / flows.sum(), inner, wetted, depths)
