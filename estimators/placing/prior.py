"""The prior of a placement: how far a part is expected to lie from its nominal corners."""

import numpy as np

from .pattern import CorePattern
from .projection import ACROSS, ALONG, PARAMETERS, Equations, Projection

# Standard deviations.
_SHIFT = 0.1  # of the core's size
_TURN_RAD = 0.07
_ZOOM = 0.02
_STRETCH = 0.007  # of the length or the width alone
_SHEAR_RAD = 0.01
_TILT = 0.02  # the change of scale from the middle to the end of the longer side
_CORNER_PX = 0.5
_DISTORTION = 0.03


class Prior:
    """A Gaussian on the corners' displacements, wide for rigid moves and narrow for changes of shape.

    `slack` multiplies the changes of shape that are allowed, for corners that are only a guess.
    """

    def __init__(self, pattern: CorePattern, frame_shape: tuple[int, int], slack: float = 1.0) -> None:
        self.slack = slack
        self._pixels, self._coordinates = pattern.anchors()
        self.nominal = Projection.through(self._pixels, self._coordinates, frame_shape)
        length, pitch = self.nominal.scales(pattern.tubes)
        x = (self._coordinates[:, ALONG] - 0.5) * length
        y = (self._coordinates[:, ACROSS] - (pattern.tubes - 1) / 2) * pitch
        half, still, one = max(x.max(), y.max()), np.zeros(4), np.ones(4)
        modes = np.array(
            [
                2 * half * _SHIFT * np.r_[one, still],
                2 * half * _SHIFT * np.r_[still, one],
                _TURN_RAD * np.r_[-y, x],
                _ZOOM * np.r_[x, y],
                slack * _STRETCH * np.r_[x, still],
                slack * _STRETCH * np.r_[still, y],
                slack * _SHEAR_RAD * np.r_[y, still],
                _TILT * np.r_[still, x * y] / half,
                _TILT * np.r_[x * y, still] / half,
            ]
        )
        # The corners of a narrow core cannot be half a pixel off each, or its perspective would be wild.
        corner_px = min(_CORNER_PX, 0.01 * y.max())
        covariance = modes.T @ modes + corner_px**2 * np.eye(8)
        self._whitening = np.linalg.inv(np.linalg.cholesky(covariance)) * np.repeat([length, pitch], 4)

    def equations(self, projection: Projection) -> Equations:
        rows, columns = self._pixels.T
        along, across = (projection.linearised(rows, columns, axis) for axis in (ALONG, ACROSS))
        jacobian = self._whitening @ np.vstack([along[1], across[1]])
        residual = self._whitening @ (self._coordinates.T.ravel() - np.append(along[0], across[0]))
        lens = np.eye(PARAMETERS)[-1] / _DISTORTION
        return np.vstack([jacobian, lens]), np.append(residual, -projection.distortion / _DISTORTION)
