"""Which pixels of a frame give a fin's temperature at each distance from its base."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..inputs import Array, Picture
from .shape import Outline


@dataclass(frozen=True)
class ProfileSampler:
    """Averages `pixels` (flat indices) by their `point`, into a profile at `positions` in m from the base."""

    pixels: Array
    point: Array
    positions: Array

    @classmethod
    def of_probes(cls, positions: Sequence[float]) -> "ProfileSampler":
        """A frame of one row, with a pixel for each probe."""
        order = np.argsort(positions)
        return cls(order, np.arange(len(order)), np.asarray(positions, float)[order])

    @classmethod
    def along_axis(
        cls,
        shape: tuple[int, int],
        ends: tuple[tuple[float, float], tuple[float, float]],
        length: float,
        width: float,
        blur: float = 0.0,
    ) -> "ProfileSampler":
        """A band `width` m wide between the base and the tip, whose `ends` are (row, column), clear of their blur."""
        base, axis = np.array(ends[0]), np.subtract(ends[1], ends[0])
        span = float(np.hypot(*axis))
        rows, columns = np.indices(shape) - base[:, None, None]
        along, across = (rows * axis[0] + columns * axis[1]) / span, (rows * axis[1] - columns * axis[0]) / span
        margin = 0.75 + 3 * blur
        half = max(width / length * span / 2 - margin, 0.5)
        return cls._binned(along, (np.abs(across) <= half) & (along > margin) & (along < span - margin), length / span)

    @classmethod
    def in_rings(cls, outline: Outline, pixel: float) -> "ProfileSampler":
        """Rings round the tube, one pixel wide."""
        assert outline.tube
        return cls._binned(-outline.tube.depth(outline.shape), outline.clear(), pixel)

    @classmethod
    def _binned(cls, distance: Array, used: Array, pixel: float) -> "ProfileSampler":
        point = np.unique(np.rint(distance[used]), return_inverse=True)[1]
        return cls(np.flatnonzero(used), point, np.bincount(point, distance[used]) / np.bincount(point) * pixel)

    def profile(self, picture: Picture) -> Array:
        """Kelvin at each position, NaN where no pixel is usable."""
        values = picture.values.reshape(-1)[self.pixels]
        kelvin = Picture(0.0, values, picture.kelvin_per_count, picture.offset_k, picture.saturation).kelvin()
        valid, size = np.isfinite(kelvin), self.positions.size
        with np.errstate(invalid="ignore"):
            return np.bincount(self.point[valid], kelvin[valid], size) / np.bincount(self.point[valid], minlength=size)
