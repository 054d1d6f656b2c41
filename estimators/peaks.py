"""The peaks of a short profile, as `scipy.signal.find_peaks` finds them. That takes most of a second to import."""

from typing import NamedTuple

import numpy as np

from .inputs import Array


class Peak(NamedTuple):
    """A local maximum, and the fractional indices to its `left` and `right` at which half its prominence is lost."""

    place: int
    prominence: float
    left: float
    right: float


def peaks(profile: Array, least: float) -> list[Peak]:
    """The peaks whose prominence is at least `least`, in order. A flat top counts at its middle.

    >>> peaks(np.array([0.0, 4.0, 3.0, 3.5, 0.0]), 1.0)[0][:3]
    (1, 4.0, 0.5)
    """
    changes = np.flatnonzero(steps := np.diff(profile))
    tops = np.flatnonzero((steps[changes[:-1]] > 0) & (steps[changes[1:]] < 0))
    places = (changes[tops] + 1 + changes[tops + 1]) // 2
    found = []
    for place in places[profile[places] - np.fmin.reduce(profile, initial=np.inf) >= least].tolist():
        sides = _slope(profile[place::-1]), _slope(profile[place:])
        if (prominence := float(profile[place] - max(side.min() for side in sides))) >= least:
            before, after = (_crossing(side, float(side[0]) - prominence / 2) for side in sides)
            found.append(Peak(place, prominence, place - before, place + after))
    return found


def _slope(side: Array) -> Array:
    """One side of a peak, from its top up to anything higher."""
    lower = side <= side[0]
    return side if lower.all() else side[: lower.argmin()]


def _crossing(side: Array, level: float) -> float:
    below = int(np.argmax(side <= level))
    return float(below - (level - side[below]) / (side[below - 1] - side[below]))
