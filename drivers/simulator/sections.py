"""A tube's cross-section as finite volumes, with nodes on both surfaces. Lengths are in metres."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...stream.calibration import Array


@dataclass(frozen=True)
class SectionMesh:
    """Each node's metal area, wetted perimeter and outer perimeter, for the whole tube.

    `conduction` is the matrix that turns the nodes' temperatures into the heat that leaves each, per metre of tube
    and per unit of conductivity.
    """

    areas: Array
    wetted: Array
    outer: Array
    conduction: Array
    flow_area: float


def round_section(inner_diameter: float, outer_diameter: float, spacing: float) -> SectionMesh:
    """A round tube, in rings no thicker than about `spacing`."""
    inner, outer = inner_diameter / 2, outer_diameter / 2
    radii = _nodes(inner, outer, min(spacing, inner / 4))
    faces = np.concatenate([[inner], (radii[1:] + radii[:-1]) / 2, [outer]])
    links = 2 * math.pi * faces[1:-1] / np.diff(radii)
    perimeters = 2 * math.pi * inner, 2 * math.pi * outer
    return _layered(math.pi * np.diff(faces**2), links, *perimeters, math.pi * inner**2)


def slab_section(width: float, gap: float, wall: float, spacing: float) -> SectionMesh:
    """A flat channel between two walls, whose edges are left out."""
    depths = _nodes(0.0, wall, spacing)
    faces = np.concatenate([[0.0], (depths[1:] + depths[:-1]) / 2, [wall]])
    return _layered(2 * width * np.diff(faces), 2 * width / np.diff(depths), 2 * width, 2 * width, width * gap)


def multiport_section(ports: int, width: float, height: float, wall: float, web: float, spacing: float) -> SectionMesh:
    """Equal ports side by side, meshed in two dimensions over the quarter of one that symmetry leaves."""
    port_x, port_y = _nodes(0.0, width / 2, spacing, most=5), _nodes(0.0, height / 2, spacing, most=4)
    x = np.concatenate([port_x, _nodes(width / 2, (width + web) / 2, spacing, most=3)[1:]])
    y = np.concatenate([port_y, _nodes(height / 2, height / 2 + wall, spacing, most=5)[1:]])
    last_x, last_y = len(port_x) - 1, len(port_y) - 1
    index = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    areas, wetted, outer = np.zeros((3, index.size))
    conduction = np.zeros((index.size, index.size))
    for (i, dx), (j, dy) in itertools.product(enumerate(np.diff(x)), enumerate(np.diff(y))):
        corners = index[i : i + 2, j : j + 2]
        if i < last_x and j < last_y:
            continue
        areas[corners.ravel()] += dx * dy / 4
        for side in (0, 1):
            _link(conduction, corners[0, side], corners[1, side], dy / 2 / dx)
            _link(conduction, corners[side, 0], corners[side, 1], dx / 2 / dy)
        if i < last_x and j == last_y:
            wetted[corners[:, 0]] += dx / 2
        if i == last_x and j < last_y:
            wetted[corners[0, :]] += dy / 2
        if j == len(y) - 2:
            outer[corners[:, 1]] += dx / 2
    metal, quarters = areas > 0, 4 * ports
    per_node = (quarters * values[metal] for values in (areas, wetted, outer))
    return SectionMesh(
        *per_node, conduction=quarters * conduction[np.ix_(metal, metal)], flow_area=ports * width * height
    )


def _nodes(start: float, stop: float, spacing: float, most: int = 12) -> Array:
    return np.linspace(start, stop, min(math.ceil((stop - start) / spacing), most) + 1)


def _link(conduction: Array, a: int, b: int, conductance: float) -> None:
    conduction[np.ix_([a, b], [a, b])] += conductance * np.array([[1, -1], [-1, 1]])


def _layered(areas: Array, links: Array, wetted: float, outer: float, flow_area: float) -> SectionMesh:
    conduction = np.zeros((len(areas), len(areas)))
    for layer, conductance in enumerate(links):
        _link(conduction, layer, layer + 1, conductance)
    unit = np.eye(len(areas))
    return SectionMesh(areas, wetted * unit[0], outer * unit[-1], conduction, flow_area)
