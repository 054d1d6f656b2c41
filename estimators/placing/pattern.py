"""The description of a core that is looked for in a picture."""

import math
from dataclasses import dataclass

import numpy as np

from ..inputs import Array

_LONE_TUBE_PITCHES = 20


@dataclass(frozen=True)
class CorePattern:
    """A core's tubes and their nominal place.

    `corners` are (row, column) points on the axes: the first tube's inlet end, its other end, then the same two ends
    of the last tube. `tube_share` is a nose's width over the pitch, or None for bare tubes, whose width is found.
    A lone tube's corners give no pitch, so `pitch_px` does; without it, a twentieth of the tube's length is taken.
    `most_shift_px` is how far across its tubes a core may lie from its place, if not the usual half pitch.
    """

    tubes: int
    corners: tuple[tuple[float, float], ...]
    finned: bool
    tube_share: float | None
    pitch_px: float | None = None
    most_shift_px: float | None = None

    @property
    def has_fins(self) -> bool:
        """Fins lie between tubes, so a lone tube has none."""
        return self.finned and self.tubes > 1

    def anchors(self) -> tuple[Array, Array]:
        """Four points that span an area, as (row, column) and as (along, across): the corners, but for a lone tube."""
        points = np.array(self.corners, float)
        first, last = 0.0, self.tubes - 1.0
        if self.tubes == 1:
            axis = points[1] - points[0]
            length = math.hypot(*axis)
            half = np.array([axis[1], -axis[0]]) / length * (self.pitch_px or length / _LONE_TUBE_PITCHES) / 2
            points, first, last = np.vstack([points[:2] - half, points[:2] + half]), -0.5, 0.5
        return points, np.array([[0, first], [1, first], [0, last], [1, last]])
