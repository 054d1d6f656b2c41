"""Draws a bank's temperatures through the four corners of its core, each pixel as the mean over its area."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...stream.calibration import Array
from .grid import FIN_CELLS

_LEAST_SLANT = 1e-3
"""A pixel is taken to be turned by this much at least, so that one formula serves a core that lies square too."""


@dataclass(frozen=True)
class CoreView:
    """The camera's view of `tubes` tubes of this `width`, in metres. Fins, if any, fill the gaps between them.

    `corners` are (row, column) points on the tubes' axes: the first tube's inlet and outlet, then the last tube's.
    """

    shape: tuple[int, int]
    corners: tuple[tuple[float, float], ...]
    tubes: int
    pitch: float
    length: float
    width: float
    finned: bool
    fluid_k: float
    room_k: float


class CorePainter:
    """Turns rises at the places `z` into pictures of a core that sits `offset` rows and columns from its corners."""

    def __init__(self, view: CoreView, z: Array, offset: Array) -> None:
        self._view = view
        self._bands = np.zeros((view.tubes, 1 + (FIN_CELLS if view.finned else 1), len(z)))
        self._sampling = _sampling(view, tuple(z), tuple(offset))

    def picture(self, outer: Array, fins: Array, paints: Array) -> Array:
        """The picture in kelvin. Worn paint, given at `z`, shows less of the tube and more of the reflected room."""
        view = self._view
        contrast = view.fluid_k - view.room_k
        self._bands[:, 0] = (outer + contrast) * paints
        if view.finned:
            self._bands[:-1, 1:] = fins.transpose(0, 2, 1) + contrast
        return (self._sampling @ self._bands.ravel() + view.room_k).astype(np.float32).reshape(view.shape)


@functools.lru_cache(maxsize=1)  # A line shows each part twice, and most lines have all parts in one place.
def _sampling(view: CoreView, z: tuple[float, ...], offset: tuple[float, ...]) -> sparse.csr_matrix:
    """The matrix that turns the rises of all bands at `z` into those of the pixels."""
    pixels, along, across = _footprints(view, np.array(offset))
    lengthwise = along.below(view.length) - along.below(0.0)
    place = np.interp(along.centre, z, np.arange(len(z)))
    cell = np.minimum(place.astype(int), len(z) - 2)
    # Bands run along the core: a tube, the cells of a fin or one of a bare gap, the next tube, and so on.
    gap = np.linspace(view.width / 2, view.pitch - view.width / 2, (FIN_CELLS if view.finned else 1) + 1)
    edges = np.add.outer(view.pitch * np.arange(view.tubes), np.append(-view.width / 2, gap[:-1])).ravel()
    edges = edges[: len(edges) - len(gap) + 2]
    first, last = (
        np.clip(np.searchsorted(edges, across.centre + side * across.reach) - 1, 0, len(edges) - 2) for side in (-1, 1)
    )
    bands = first + np.arange((last - first).max(initial=0) + 2)[:, None]
    covered = (np.diff(across.below(edges[np.minimum(bands, len(edges) - 1)]), axis=0) * lengthwise).T
    seen, band = np.nonzero(covered > 1e-6)
    column, share, ahead = (first[seen] + band) * len(z) + cell[seen], covered[seen, band], (place - cell)[seen]
    weights = np.column_stack([share * (1 - ahead), share * ahead]).ravel()
    places = np.repeat(pixels[seen], 2), np.add.outer(column, [0, 1]).ravel()
    return sparse.csr_matrix((weights, places), shape=(np.prod(view.shape), view.tubes * len(gap) * len(z)))


@dataclass(frozen=True)
class _Footprint:
    """Pixels in one of the core's coordinates: its value at their centres, and its change over their two sides."""

    centre: Array
    wide: Array
    narrow: Array

    @property
    def reach(self) -> Array:
        return (self.wide + self.narrow) / 2

    def below(self, edge: Array | float) -> Array:
        """The share of each pixel's area in which the coordinate is under `edge`."""
        x = np.clip(edge - self.centre + self.reach, 0.0, 2 * self.reach)
        corners = np.maximum(x - self.narrow, 0.0) ** 2 + np.maximum(x - self.wide, 0.0) ** 2
        return (x**2 - corners) / (2 * self.wide * self.narrow)


def _footprints(view: CoreView, offset: Array) -> tuple[Array, _Footprint, _Footprint]:
    """The flat indices of the pixels near the core, and their footprints along and across it."""
    mapping = _homography(view, offset)
    rows, columns = np.indices(view.shape).reshape(2, -1)
    *scaled, depth = mapping @ [rows, columns, np.ones(len(rows))]
    # The core's own plane ends at the horizon, where the depth is 0.
    depth = np.where(depth > 0, depth, np.nan)
    along, across = np.array(scaled) / depth
    span = (view.tubes - 1) * view.pitch
    near = (abs(along - view.length / 2) < view.length) & (abs(across - span / 2) < span / 2 + 2 * view.pitch)

    def footprint(centre: Array, row: Array) -> _Footprint:
        sides = abs(row[:2, None] - mapping[2, :2, None] * centre[near]) / depth[near]
        wide = sides.max(axis=0)
        return _Footprint(centre[near], wide, np.maximum(sides.min(axis=0), _LEAST_SLANT * wide))

    return np.flatnonzero(near), footprint(along, mapping[0]), footprint(across, mapping[1])


def _homography(view: CoreView, offset: Array) -> Array:
    """The projective map from (row, column, 1) to metres along and across the core, with a positive depth on it."""
    corners, span = np.array(view.corners) + offset, (view.tubes - 1) * view.pitch
    if view.tubes == 1:
        # A lone tube's corners lie in a line, so its pixels are taken to be square.
        down, right = corners[1] - corners[0]
        corners[2:], span = corners[:2] + np.array([right, -down]), view.length
    on_core = np.array([[0.0, 0.0], [view.length, 0.0], [0.0, span], [view.length, span]])

    def from_basis(points: Array) -> Array:
        columns = np.vstack([points.T, np.ones(4)])
        return columns[:, :3] * np.linalg.solve(columns[:, :3], columns[:, 3])

    return from_basis(on_core) @ np.linalg.inv(from_basis(corners))
