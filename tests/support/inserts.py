"""A tube with an insert by finite volumes, filmed for the inverse method."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from tubewatch.drivers.simulator.insert import InsertTube, InsertWall
from tubewatch.estimators.inputs import Picture
from tubewatch.estimators.inverse.estimator import InverseEstimator, InverseSettings
from tubewatch.estimators.inverse.unwrap import View
from tubewatch.estimators.inverse.wall import HeatedTube

BULK_K = 295.0


@dataclass(frozen=True)
class Specimen:
    """Diameters in m. Square cells, `rows` of them round the tube. The wall is about `rise` K above the fluid."""

    inner: float = 13e-3
    outer: float = 15e-3
    conductivity: float = 15.0
    h: float = 4000.0
    rise: float = 6.0
    rows: int = 96
    columns: int = 96
    margin: float = 6e-3

    @property
    def pixel(self):
        return math.pi * self.outer / self.rows

    @property
    def power(self):
        return self.h * self.rise * math.pi * self.inner

    @property
    def tube(self):
        return HeatedTube(self.inner, self.outer, 1.0, self.conductivity)

    def settings(self, **changes):
        return replace(InverseSettings(self.tube, self.pixel, BULK_K), **changes)


@cache
def truth(specimen):
    """Outer temperature, inner flux, and the inner wall's rise above the fluid."""
    s, length = specimen, specimen.columns * specimen.pixel
    tube = InsertTube(s.inner, s.outer, 1.0, s.conductivity, 4e6, s.power, BULK_K, s.h, length, 0.4 * length)
    wall = InsertWall(replace(tube, margin=s.margin), s.rows, s.columns)
    return wall.outer_temperature(), wall.flux(), wall.wall_rise()


def around(field, angles):
    """A map's values at other angles."""
    known = (np.arange(len(field) + 1) + 0.5) * math.tau / len(field)
    return CubicSpline(known, [*field, field[0]], bc_type="periodic")(angles)


def side_view(specimen, view, slant_loss=0.0):
    """A picture in K. Beyond 35° the paint looks cooler, by `slant_loss` K at the outline."""
    radius = specimen.rows / math.tau
    sine = (np.arange(round(2 * view.axis_row) + 1) - view.axis_row) / radius
    picture = around(truth(specimen)[0], view.angle + np.arcsin(np.clip(sine, -1, 1)))
    slant = np.maximum(1 - np.sqrt(np.maximum(1 - sine**2, 0)) / math.cos(math.radians(35)), 0)
    return np.where(np.abs(sine)[:, None] < 1, picture - slant_loss * slant[:, None] ** 1.5, 293.0)


def views_at(specimen, degrees):
    return [View(math.radians(angle), specimen.rows / math.tau + 3.3) for angle in degrees]


def filmed(specimen, pictures, frames=16, noise=0.02, seed=0, **settings):
    """The result for 16-bit frames at 10 Hz of one picture, or of one for each view."""
    random = np.random.default_rng(seed)
    estimator = InverseEstimator(specimen.settings(**settings), pictures[0].shape)
    for number in range(frames):
        estimator.add_samples("power_w", np.array([number / 10]), np.array([specimen.power]))
        for view, picture in enumerate(pictures):
            counts = np.round(100 * random.normal(picture, noise)).astype(np.uint16)
            estimator.add_frame(Picture(number / 10, counts, 0.01, saturation=65535, view=view))
    return estimator.result()


def flux_errors(specimen, result):
    """Relative error of the flux where it has values: root mean square, and worst cell."""
    assert result.found, result.problem
    error = result.found.flux / truth(specimen)[1] - 1
    return math.sqrt(np.nanmean(error**2)), np.nanmax(np.abs(error))
