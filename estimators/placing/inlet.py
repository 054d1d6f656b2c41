"""Tells which corner of a flushed core is its inlet, from where the step arrives first."""

from collections.abc import Sequence

import numpy as np

from ..inputs import Array

_NEAR = np.linspace(0.03, 0.25, 12)
"""The patch at a corner, in fractions of the core's length and width."""
_ORDERS = ((0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0))


def from_inlet(frames: Array, corners: Sequence[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """A core's corners, mirrored so that they start where these frames, in order of time, change earliest."""
    along, across = (share.reshape(-1, 1) for share in np.meshgrid(_NEAR, _NEAR))

    def change(order: tuple[int, ...]) -> Array:
        inlet, outlet, last, _ = np.array(corners)[list(order)]
        points = np.rint(inlet + along * (outlet - inlet) + across * (last - inlet)).astype(int)
        rows, columns = np.clip(points, 0, np.subtract(frames.shape[1:], 1)).T
        return np.abs(np.nan_to_num(frames[:, rows, columns] - frames[0, rows, columns]).mean(axis=1))

    changes = np.array([change(order) for order in _ORDERS])
    # Each corner is scaled by its whole change, so that emissivity drops out, unless the step has hardly reached it.
    wholes = np.maximum(changes.max(axis=1), changes.max() / 2)
    return tuple(corners[index] for index in _ORDERS[np.argmax(changes.mean(axis=1) / wholes)])
