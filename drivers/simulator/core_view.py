"""Draws a bank's temperatures through the four corners of its core, each pixel as the mean over its area."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...stream.calibration import Array
from .grid import FIN_CELLS
from .pose import Pose

_LEAST_SLANT = 1e-3
"""A pixel is taken to be turned by this much at least, so that one formula serves a core that lies square too."""


@dataclass(frozen=True)
class CoreCameraView:
    """The camera's view of `tubes` tubes of this `width`, in metres. Fins, if any, fill the gaps between them.

    `corners` are (row, column) points on the tubes' axes: the first tube's inlet and outlet, then the last tube's.
    The first corner is at the z of `starts_at`.
    """

    shape: tuple[int, int]
    corners: tuple[tuple[float, float], ...]
    tubes: int
    pitch: float
    length: float
    width: float
    finned: bool
    starts_at: float = 0.0

    def span(self) -> tuple[float, float]:
        """The range of z that the corners cover."""
        return self.starts_at, self.starts_at + self.length

    def painter(self, z: Array, count: int, pose: Pose) -> "CorePainter":
        """The painter of a part with `count` tubes at the same pitch, whose first tube is the core's first."""
        return CorePainter(self, z, count, pose)


class CorePainter:
    """Turns values at the places `z` into pictures of a core."""

    def __init__(self, view: CoreCameraView, z: Array, count: int, pose: Pose) -> None:
        self._view = view
        self._bands = np.zeros((count, 1 + (FIN_CELLS if view.finned else 1), len(z)), np.float32)
        self._sampling = _sampling(view, tuple(z - view.starts_at), count, pose)

    def picture(self, tubes: Array, fins: Array) -> Array:
        """The picture of these values, which is 0 beside them."""
        self._bands[:, 0] = tubes
        if self._view.finned:
            self._bands[:-1, 1:] = fins.transpose(0, 2, 1)
        return (self._sampling @ self._bands.ravel()).reshape(self._view.shape)


@functools.lru_cache(maxsize=1)  # A line shows each part twice, and most lines have all parts in one place.
def _sampling(view: CoreCameraView, z: tuple[float, ...], count: int, pose: Pose) -> sparse.csr_matrix:
    """The matrix that turns the values of all bands at `z` into those of the pixels."""
    pixels, along, across = _footprints(view, count, pose)
    lengthwise = along.below(view.length) - along.below(0.0)
    place = np.interp(along.centre, z, np.arange(len(z)))
    cell = np.minimum(place.astype(int), len(z) - 2)
    # Bands run along the core: a tube, the cells of a fin or one of a bare gap, the next tube, and so on.
    gap = np.linspace(view.width / 2, view.pitch - view.width / 2, (FIN_CELLS if view.finned else 1) + 1)
    edges = np.add.outer(view.pitch * np.arange(count), np.append(-view.width / 2, gap[:-1])).ravel()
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
    return sparse.csr_matrix((weights, places), shape=(np.prod(view.shape), count * len(gap) * len(z)), dtype="f4")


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


def _footprints(view: CoreCameraView, count: int, pose: Pose) -> tuple[Array, _Footprint, _Footprint]:
    """The flat indices of the pixels near the core, and their footprints along and across it."""
    bordered = np.indices(np.add(view.shape, 2).tolist()) - 1.0
    points = pose.nominal(bordered.reshape(2, -1))
    *scaled, depth = (_homography(view, pose) @ [*points, np.ones(points.shape[1])]).reshape(3, *bordered.shape[1:])
    # The core's own plane ends at the horizon, where the depth is 0.
    places = np.array(scaled) / np.where(depth > 0, depth, np.nan)
    along, across = centres = places[:, 1:-1, 1:-1]
    sides = abs(np.array([places[:, 2:, 1:-1] - places[:, :-2, 1:-1], places[:, 1:-1, 2:] - places[:, 1:-1, :-2]])) / 2
    span = (count - 1) * view.pitch
    near = (abs(along - view.length / 2) < view.length) & (abs(across - span / 2) < span / 2 + 2 * view.pitch)
    near &= np.isfinite(sides).all(axis=(0, 1))
    wide = sides.max(axis=0)
    narrow = np.maximum(sides.min(axis=0), _LEAST_SLANT * wide)
    along, across = (_Footprint(centres[axis][near], wide[axis][near], narrow[axis][near]) for axis in (0, 1))
    return np.flatnonzero(near), along, across


def _homography(view: CoreCameraView, pose: Pose) -> Array:
    """The projective map from undistorted (row, column, 1) to metres along and across the core, with a depth over 0."""
    corners, span = pose.undistorted(np.array(view.corners).T).T, (view.tubes - 1) * view.pitch
    if view.tubes == 1:
        # A lone tube's corners lie in a line, so its pixels are taken to be square.
        down, right = corners[1] - corners[0]
        corners[2:], span = corners[:2] + np.array([right, -down]), view.length
    on_core = np.array([[0.0, 0.0], [view.length, 0.0], [0.0, span], [view.length, span]])

    def from_basis(points: Array) -> Array:
        columns = np.vstack([points.T, np.ones(4)])
        return columns[:, :3] * np.linalg.solve(columns[:, :3], columns[:, 3])

    return from_basis(on_core) @ np.linalg.inv(from_basis(corners))
