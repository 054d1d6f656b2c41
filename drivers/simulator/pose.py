"""Where a part lies in the picture: its shift, turn and perspective, and the lens's radial distortion."""

import math
from dataclasses import dataclass

import numpy as np

from ...stream.calibration import Array


@dataclass(frozen=True)
class Pose:
    """One part in a picture of this shape. Points are arrays of rows and of columns, and all acts about its middle.

    The part looks larger by the share `keystone` at the last row, or column, than at the first. The lens moves what is
    seen at the picture's corners outwards by the share `distortion`, which is negative for a barrel.
    """

    shape: tuple[int, int]
    shift: tuple[float, float] = (0.0, 0.0)
    turn_rad: float = 0.0
    keystone: tuple[float, float] = (0.0, 0.0)
    distortion: float = 0.0

    @property
    def whole_shift(self) -> tuple[int, int] | None:
        """The shift, if it is of whole pixels and there is nothing else."""
        rows, columns = map(round, self.shift)
        return (rows, columns) if self == Pose(self.shape, (rows, columns)) else None

    def undistorted(self, points: Array) -> Array:
        """Where a perfect lens would show what is seen at these points."""
        off = points - self._middle
        return self._middle + off / (1 + self.distortion * (off**2).sum(axis=0) / (math.hypot(*self.shape) / 2) ** 2)

    def nominal(self, points: Array) -> Array:
        """Where a perfect lens would show that, if the part were in its place."""
        cos, sin = math.cos(self.turn_rad), math.sin(self.turn_rad)
        off = self.undistorted(points) - self._middle - np.array(self.shift)[:, None]
        off = np.array([[cos, sin], [-sin, cos]]) @ off
        return self._middle + off / (1 + np.divide(self.keystone, self.shape) @ off)

    @property
    def _middle(self) -> Array:
        return (np.array(self.shape)[:, None] - 1) / 2


@dataclass(frozen=True)
class Fixture:
    """The most by which parts are shifted, turned and tilted, evenly at random, and the lens that they all share.

    With `whole_pixels`, a part that is only shifted moves by whole pixels.
    """

    shift_px: float = 0.0
    turn_rad: float = 0.0
    keystone: float = 0.0
    distortion: float = 0.0
    whole_pixels: bool = False
    seed: int = 0

    def pose(self, shape: tuple[int, int], part: int, further: tuple[float, float] = (0.0, 0.0)) -> Pose:
        """The pose of a part, which is shifted `further` rows and columns too."""
        random = np.random.default_rng([self.seed, 3, part])
        if self.whole_pixels and not (self.turn_rad or self.keystone or self.distortion):
            shift = random.integers(-int(self.shift_px), int(self.shift_px) + 1, 2)
        else:
            shift = self.shift_px * random.uniform(-1, 1, 2)
        (rows, columns), (turn, down, right) = (shift + further).tolist(), random.uniform(-1, 1, 3).tolist()
        keystone = self.keystone * down, self.keystone * right
        return Pose(shape, (rows, columns), self.turn_rad * turn, keystone, self.distortion)
