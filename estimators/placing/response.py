"""A block-averaged picture of response, freed of its noise floor, and its resampling in a core's coordinates."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage

from ..inputs import Array, UnusableError
from .projection import Projection

NOTHING_SEEN = "no part is seen to respond yet"
PER_PITCH = 8
"""Samples per pitch in a rectified picture."""
BEYOND = 4
"""Pitches that a rectified picture reaches beyond the outer tubes."""

_STATIONS = 40
_INSET = 0.07  # of the length, clear of the ends wherever they lie
_LEAST_NOISE = 1e-3  # of the peak


@dataclass(frozen=True, eq=False)
class Response:
    """`values` has the tubes running down its first axis. `rows` and `columns` are its elements' centres."""

    values: Array
    rows: Array
    columns: Array
    noise: float
    faintest: float
    """The least mean of several elements that is surely a response."""
    block: tuple[int, int]
    """An element's pixels along and across the tubes."""
    is_upright: bool

    @classmethod
    def of(cls, picture: Array, block: tuple[int, int], origin: tuple[int, int], is_upright: bool) -> Self:
        values = np.array(picture, float)
        if values.ndim != 2:
            raise ValueError(f"a core is placed in one picture, not in an array of {values.shape}")
        valid = np.isfinite(values)
        if min(values.shape) < 3 or valid.sum() < 16:
            raise UnusableError("too little of the part is in the picture to place it")
        values[~valid] = np.nan
        centres = (origin[i] + block[i] * np.arange(values.shape[i]) + (block[i] - 1) / 2 for i in (0, 1))
        rows, columns = np.meshgrid(*centres, indexing="ij")
        if not is_upright:
            values, valid, rows, columns, block = values.T, valid.T, rows.T, columns.T, (block[1], block[0])
        smooth = local_mean(values, (7, 3))
        peak = float(np.quantile(smooth[valid], 0.99))
        quiet = valid & (smooth <= np.quantile(smooth[valid], 0.04))
        quiet = valid & (smooth <= np.median(values[quiet]) + _roughness(values, quiet)) | quiet
        floor = max(float(np.median(values[quiet])), 0.0)
        noise = max(_roughness(values, quiet), _LEAST_NOISE * peak)
        if not peak > 1.5 * floor + 3 * noise:
            raise UnusableError(NOTHING_SEEN)
        if floor > 0:
            # Noise adds to an rms in quadrature. The root is softened, as it would magnify the noise near zero.
            excess = values * np.abs(values) - floor**2
            values = excess / np.sqrt(np.abs(excess) + floor**2)
            noise = max(_roughness(values, quiet), _LEAST_NOISE * peak)
        return cls(values, rows, columns, noise, max(2 * noise, 0.6 * floor), block, is_upright)

    def indices(self, rows: Array, columns: Array) -> Array:
        """The fractional indices in `values` of these pixels."""
        offsets = rows - self.rows[0, 0], columns - self.columns[0, 0]
        along, across = offsets if self.is_upright else offsets[::-1]
        return np.array([along / self.block[0], across / self.block[1]])

    def covers(self, rows: Array, columns: Array) -> Array:
        along, across = self.indices(rows, columns)
        count, width = self.values.shape
        return (along >= -0.5) & (along <= count - 0.5) & (across >= -0.5) & (across <= width - 0.5)

    def rectified(self, projection: Projection, tubes: int) -> "Rectified":
        across = (np.arange((tubes + 2 * BEYOND) * PER_PITCH) + 0.5) / PER_PITCH - BEYOND - 0.5
        rows, columns = projection.pixels(np.linspace(_INSET, 1 - _INSET, _STATIONS)[:, None], across)
        values = ndimage.map_coordinates(self.values, self.indices(rows, columns), order=1, mode="nearest")
        values[~self.covers(rows, columns)] = np.nan
        # A median of three along the tubes removes flickering pixels, and fills in for a missing one.
        before, after = np.vstack([values[2:3], values[:-1]]), np.vstack([values[1:], values[-3:-2]])
        values = np.fmax(np.fmin(before, after), np.fmin(np.fmax(before, after), values))
        return Rectified(values, across, rows, columns)


@dataclass(frozen=True, eq=False)
class Rectified:
    """A response on a grid of stations along the tubes by `across`, with the grid's pixels. NaN is unseen."""

    values: Array
    across: Array
    rows: Array
    columns: Array

    def half_a_pitch_on(self) -> Self:
        """The grid for a lattice that is renumbered by 0.5."""

        def moved(field: Array) -> Array:
            return np.hstack([field[:, PER_PITCH // 2 :], np.full((len(field), PER_PITCH // 2), np.nan)])

        return replace(self, values=moved(self.values), rows=moved(self.rows), columns=moved(self.columns))

    def envelope(self, reach: int = PER_PITCH) -> Array:
        """The greatest value within `reach` samples to either side."""
        return ndimage.maximum_filter1d(np.nan_to_num(self.values), 2 * reach + 1, axis=1)


def local_mean(values: Array, size: Any) -> Array:
    """A moving average that skips NaN."""
    valid = np.isfinite(values)
    share = ndimage.uniform_filter(valid.astype(float), size)
    return ndimage.uniform_filter(np.where(valid, values, 0), size) / np.where(share > 1e-6, share, np.nan)


def finite_mean(values: Array, axis: int | tuple[int, ...]) -> Array:
    """The mean of the finite values, or NaN where there is none."""
    valid = np.isfinite(values)
    count = valid.sum(axis)
    return np.where(valid, values, 0).sum(axis) / np.where(count, count, np.nan)


def _roughness(values: Array, where: Array) -> float:
    """One element's noise, from the steps along the tubes."""
    steps = np.abs(np.diff(values, axis=0))[where[1:] & where[:-1]]
    return float(np.minimum(steps, np.quantile(steps, 0.9)).mean()) if steps.size else 0.0
