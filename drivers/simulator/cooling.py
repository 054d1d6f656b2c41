"""A fin that a lamp warms in still air and a blower then cools, stepped in time in three dimensions."""

import math
from collections.abc import Mapping

import numpy as np

from ...stream.calibration import Array
from .plate import Plate, to_pixels

_LAMP_TIME_CONSTANTS = 8
_STEP_OF_DECAY = 0.002
"""An explicit step of this share of the fastest decay puts the rate 0.1% off."""
_MOST_WORK = 2e9
"""Cells times steps in a simulated second, past which no camera could be kept fed."""


def horseshoe_h(plate: Plate, h: float) -> Array:
    """A boundary layer that grows from the leading edge, two vortex ridges ahead of the tube, and its wake."""
    along, metal = plate.downstream(), plate.metal()
    from_edge = (along - along[metal].min()) / np.ptp(along[metal])
    field = h * (0.8 + 0.6 * np.exp(-6 * np.maximum(from_edge, 0)))
    if plate.tube_radius:
        diameters = plate.radius() / (2 * plate.tube_radius)
        ahead = (1 - along / np.maximum(plate.radius(), plate.cell)) / 2
        ridges = sum(top * np.exp(-(((diameters - at) / 0.06) ** 2)) for at, top in ((0.61, 1.7), (0.8, 0.6)))
        field = field * (1 - 0.35 * (1 - ahead) ** 4 * np.exp(-diameters / 2)) + h * ridges * ahead**2
    return field


class CoolingScene:
    """Finite volumes over half the thickness, with a node on the surface. Edges and the tube's hole are insulated.

    `h` is given for each cell. Each cycle is `heating_s` of lamp, up to `excess_k` above the air, then `cooling_s`.
    """

    def __init__(self, plate: Plate, h: Array, excess_k: float, heating_s: float, cooling_s: float) -> None:
        self._plate, self._clean_h, self._excess_k = plate, h, excess_k
        self._heating_s, self._period_s = heating_s, heating_s + cooling_s
        self._metal = plate.metal()
        self._joined = self._metal[1:] & self._metal[:-1], self._metal[:, 1:] & self._metal[:, :-1]
        half, most_h = plate.thickness / 2, float(plate.fouled(h, (1.0,) * len(plate.patches)).max(initial=h.max()))
        biot = most_h * half / plate.conductivity
        layers = 1 if biot < 0.003 else 3 if biot < 0.2 else 5
        self._gap = half / max(layers - 1, 1)
        depths = np.array([half] if layers == 1 else [self._gap / 2, *[self._gap] * (layers - 2), self._gap / 2])
        self._capacities = (plate.volumetric_capacity * depths).astype(np.float32)[:, None, None]
        diffusivity = plate.conductivity / plate.volumetric_capacity
        self._sideways = diffusivity / plate.cell**2
        fastest = 4 * self._sideways + (2 * diffusivity / self._gap**2 if layers > 1 else 0)
        fastest += most_h / float(self._capacities[0, 0, 0]) + _LAMP_TIME_CONSTANTS / heating_s
        self._step_s = min(
            0.9 / fastest, _STEP_OF_DECAY * plate.volumetric_capacity * half / float(h[self._metal].mean())
        )
        if layers * h.size / self._step_s > _MOST_WORK:
            raise ValueError("this fin conducts too well to be simulated at this pixel size; use fewer, larger pixels")
        self._excess = np.zeros((layers, *h.shape), np.float32)
        self._strengths: tuple[float, ...] | None = None
        self._h = h
        self._time_s = self._wanted_s = 0.0

    def advance(self, time_s: float) -> None:
        """Note the time. The steps are taken when a picture is asked for, as no meter needs them sooner."""
        self._wanted_s = time_s

    def picture(self) -> Array:
        """The surface's temperatures, with the air's wherever there is no metal."""
        while self._time_s < self._wanted_s - 1e-9:
            phase_s = (self._time_s + 1e-9) % self._period_s - 1e-9
            heating = phase_s < self._heating_s - 1e-9
            span_s = min(self._wanted_s - self._time_s, (self._heating_s if heating else self._period_s) - phase_s)
            steps = math.ceil(span_s / self._step_s)
            self._foul()
            for _ in range(steps):
                self._step(span_s / steps, heating)
            self._time_s += span_s
        return self._plate.air_k + to_pixels(self._excess[0]).astype(np.float64)

    def readings(self) -> Mapping[str, float]:
        """There is no meter."""
        return {}

    def truth(self) -> Array:
        """The convective h in each pixel now."""
        self._foul()
        return to_pixels(self._h)

    def _foul(self) -> None:
        if (strengths := self._plate.strengths(self._time_s)) != self._strengths:
            self._strengths, self._h = strengths, self._plate.fouled(self._clean_h, strengths).astype(np.float32)

    def _step(self, step_s: float, heating: bool) -> None:
        plate, excess = self._plate, self._excess
        gained = np.zeros_like(excess)
        inward = (excess[:-1] - excess[1:]) * (plate.conductivity / self._gap)
        gained[:-1] -= inward
        gained[1:] += inward
        if not heating:
            gained[0] -= self._h * excess[0]
            if plate.emissivity:
                gained[0] -= plate.radiated(plate.air_k + excess[0])
        gained /= self._capacities
        if heating:
            gained += (self._excess_k - excess) * (_LAMP_TIME_CONSTANTS / self._heating_s)
        down = (excess[:, :-1] - excess[:, 1:]) * self._joined[0] * self._sideways
        gained[:, :-1] -= down
        gained[:, 1:] += down
        right = (excess[:, :, :-1] - excess[:, :, 1:]) * self._joined[1] * self._sideways
        gained[:, :, :-1] -= right
        gained[:, :, 1:] += right
        excess += gained * self._metal * step_s
