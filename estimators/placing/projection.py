"""The map between pixels and a core's own coordinates: a homography behind a lens with radial distortion.

`along` runs from 0 to 1 over a tube's length, and `across` counts pitches from the first tube's axis.
The lens follows the one-term division model, which has a closed form both ways.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..inputs import Array

PARAMETERS = 9
ALONG, ACROSS = 0, 1

Equations = tuple[Array, Array]
"""Linearised observations of unit variance: the Jacobian by a projection's parameters, and what is left to explain."""


@dataclass(frozen=True, eq=False)
class Projection:
    """`parameters` are the eight free terms of the homography from picture to core, then the distortion.

    The homography acts on undistorted points, in half diagonals of the frame from `pivot`, a point of the core.
    """

    parameters: Array
    frame_shape: tuple[int, int]
    pivot: tuple[float, float]

    @classmethod
    def through(cls, pixels: Array, coordinates: Array, frame_shape: tuple[int, int]) -> Self:
        """The homography that takes four (row, column) points to their (along, across)."""
        points = (pixels - (np.array(frame_shape) - 1) / 2) / (math.hypot(*frame_shape) / 2)
        pivot = points.mean(axis=0)
        points = points - pivot
        system = np.zeros((2, 4, 8))
        for axis in (ALONG, ACROSS):
            system[axis, :, 3 * axis : 3 * axis + 3] = np.c_[points, np.ones(4)]
            system[axis, :, 6:] = -coordinates[:, axis, None] * points
        terms = np.linalg.solve(system.reshape(8, 8), coordinates.T.ravel())
        return cls(np.r_[terms, 0.0], frame_shape, (float(pivot[0]), float(pivot[1])))

    @property
    def distortion(self) -> float:
        """How far the lens moves the frame's corner outwards, over its distance from the centre. Barrel is negative."""
        return float(self.parameters[8])

    def coordinates(self, rows: Array | float, columns: Array | float) -> tuple[Array, Array]:
        """Along and across at these pixels."""
        g = self.parameters
        y, x, _ = self._undistorted(rows, columns)
        depth = g[6] * y + g[7] * x + 1
        return (g[0] * y + g[1] * x + g[2]) / depth, (g[3] * y + g[4] * x + g[5]) / depth

    def pixels(self, along: Array | float, across: Array | float) -> tuple[Array, Array]:
        """Rows and columns of these points of the core."""
        inverse = np.linalg.inv(np.append(self.parameters[:8], 1).reshape(3, 3)).tolist()
        y, x, depth = (a * np.asarray(along) + b * np.asarray(across) + c for a, b, c in inverse)
        y, x = y / depth + self.pivot[0], x / depth + self.pivot[1]
        radius = math.hypot(*self.frame_shape) / (1 + np.sqrt(np.maximum(1 - 4 * self.distortion * (y * y + x * x), 0)))
        return y * radius + (self.frame_shape[0] - 1) / 2, x * radius + (self.frame_shape[1] - 1) / 2

    def linearised(self, rows: Array, columns: Array, axis: int) -> tuple[Array, Array]:
        """One coordinate at these pixels, and its derivatives by the parameters on a last axis."""
        g, first = self.parameters, 3 * axis
        y, x, shrinking = self._undistorted(rows, columns)
        scale = 1 / (g[6] * y + g[7] * x + 1)
        value = (g[first] * y + g[first + 1] * x + g[first + 2]) * scale
        slopes = np.zeros((PARAMETERS, *value.shape))
        slopes[first], slopes[first + 1], slopes[first + 2] = y * scale, x * scale, scale
        slopes[6], slopes[7] = -value * slopes[first], -value * slopes[first + 1]
        outwards = (g[first] - value * g[6]) * (y + self.pivot[0]) + (g[first + 1] - value * g[7]) * (x + self.pivot[1])
        slopes[8] = -outwards * shrinking * scale
        return value, slopes.transpose(*range(1, slopes.ndim), 0)

    def scales(self, tubes: int) -> tuple[float, float]:
        """A tube's length and the pitch in pixels, from the sides of the core."""
        rows, columns = self.pixels(np.array([0, 1, 1, 0, 0]), np.array([0, 0, tubes, tubes, 0]) - 0.5)
        first, far, last, near = np.hypot(np.diff(rows), np.diff(columns)).tolist()
        return (first + last) / 2, (far + near) / 2 / tubes

    def stepped(self, step: Array) -> Self:
        return replace(self, parameters=self.parameters + step)

    def renumbered(self, first: float) -> Self:
        """The same lattice, with `across` counted from what is now `first`."""
        step = np.zeros(PARAMETERS)
        step[3:6] = -first * np.r_[self.parameters[6:8], 1]
        return self.stepped(step)

    def _undistorted(self, rows: Array | float, columns: Array | float) -> tuple[Array, Array, Array]:
        """Points from the pivot, and the relative rate at which they near the frame's centre as distortion grows."""
        radius = math.hypot(*self.frame_shape) / 2
        y = (np.asarray(rows) - (self.frame_shape[0] - 1) / 2) / radius
        x = (np.asarray(columns) - (self.frame_shape[1] - 1) / 2) / radius
        squared = y * y + x * x
        factor = 1 / (1 + self.distortion * squared)
        return y * factor - self.pivot[0], x * factor - self.pivot[1], squared * factor


def least_squares(*parts: Equations) -> tuple[Array, Array]:
    """The step that best meets all these equations, and its covariance. A part may leave out later unknowns."""
    size = max(jacobian.shape[1] for jacobian, _ in parts)
    normal, gradient = np.zeros((size, size)), np.zeros(size)
    for jacobian, residual in parts:
        used = jacobian.shape[1]
        normal[:used, :used] += jacobian.T @ jacobian
        gradient[:used] += jacobian.T @ residual
    scale = np.outer(*2 * [np.diag(normal) ** -0.5])
    covariance = np.linalg.inv(normal * scale + 1e-13 * np.eye(size)) * scale
    return covariance @ gradient, covariance


def cauchy(residual: Array) -> Array:
    """The factor on an equation that makes least squares robust, for residuals in standard deviations."""
    return 1 / np.sqrt(1 + (residual / 2.5) ** 2)
