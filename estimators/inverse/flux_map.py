"""A solved map of the tube, and the means over parts of it."""

import math
from dataclasses import dataclass

import numpy as np

from ..inputs import LARGEST_DIFFERENCE_K, UNSCALED, Array
from ..value import Value
from .tikhonov import mean_variance

_MODEL_ERROR = 0.004  # of h: loss to the room, and the drift that still passes for steady
_LOCAL_ERROR = 0.003  # of h: paint and camera are not quite the same all over the picture
_ARC_ERROR = 0.15  # of the flux's rms variation, for cells near an unseen arc


@dataclass(frozen=True)
class Patch:
    """Means over part of the wall: h in W/m²K, flux in W/m², and the inner wall's rise above the fluid in K.

    h is the mean flux over the mean rise (Bozzoli et al., Eq. 5). `seen` is the share of the part that was seen.
    """

    h: Value
    flux: float
    rise: float
    seen: float


@dataclass(frozen=True)
class FluxMap:
    """Maps in K and W/m² whose rows go once round the tube, NaN where it was not seen.

    `bulk` is the fluid's temperature at each column. `plain_flux` is q0, and `plain_drop` the fall of temperature
    through the wall that goes with it. `weight` is λ, `noise` that of the outer map and `flux_noise` that of a cell
    of the flux. `resolution` is in m. `variance` and `inner_response` belong to the modes of the `columns` solved.
    `level_error` is the doubt in K that levelling the views leaves in the temperature.
    """

    outer_temperature: Array
    flux: Array
    inner_temperature: Array
    bulk: Array
    plain_flux: float
    plain_drop: float
    weight: float
    noise: float
    flux_noise: float
    resolution: float
    columns: slice
    variance: Array
    inner_response: Array
    least_rise: float
    level_error: float

    @property
    def h(self) -> Array:
        """The local coefficient in W/m²K, NaN where the wall is too near the fluid's temperature."""
        rise = self.inner_temperature - self.bulk
        return self.flux / np.where(rise > self.least_rise / 2, rise, np.nan)

    @property
    def efficiency(self) -> Array:
        """η = q / q0."""
        return self.flux / self.plain_flux

    @property
    def seen_rows(self) -> Array:
        """Which angles hold values."""
        return np.asarray(np.isfinite(self.flux[:, self.columns]).any(axis=1))

    def patch(self, rows: Array, columns: Array) -> Patch | str:
        """The means over the rows and columns marked, or why there are none."""
        cells = np.ix_(rows, columns)
        flux = self.flux[cells]
        seen = np.isfinite(flux)
        if not seen.size or seen.mean() < 0.5:
            return "less than half of it shows usable pixels on the tube"
        mean_flux = float(flux[seen].mean())
        rise = float((self.inner_temperature[cells] - self.bulk[columns])[seen].mean())
        if rise < self.least_rise:
            return f"too little temperature difference: its inner wall is {rise:+.2f} K from the fluid"
        if rise > LARGEST_DIFFERENCE_K:
            return UNSCALED
        if mean_flux <= 0:
            return "no heat passes from it to the fluid"
        h = mean_flux / rise
        # More flux means a cooler wall, so the two errors add.
        modes = self.variance * (1 - h * self.inner_response) ** 2
        variance = mean_variance(modes, rows, columns[self.columns]) + (h * self.noise) ** 2 / seen.sum()
        variance += self._arc_error(rows, flux[seen]) ** 2
        common = math.hypot(_MODEL_ERROR, self.level_error / rise) * h
        std = math.hypot(math.sqrt(variance) / rise, _LOCAL_ERROR * h, common)
        return Patch(Value(h, std, common), mean_flux, rise, float(seen.mean()))

    def _arc_error(self, rows: Array, flux: Array) -> float:
        """Heat that crosses the edge of an unseen arc is known only from the slope on one side."""
        seen = self.seen_rows
        edges = seen & ~(np.roll(seen, 1) & np.roll(seen, -1))
        if not edges.any():
            return 0.0
        closeness = min(1.0, 4 * float((edges & rows).sum()) / float(rows.sum()))
        return closeness * math.hypot(_ARC_ERROR * float(flux.std()), self.flux_noise / 2)
