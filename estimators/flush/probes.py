"""Sensors at known places on one tube, as a layout."""

import numpy as np

from ..bank.geometry import ProbeView
from ..bank.profiles import Profiles
from ..inputs import Array
from ..lockin.series import Bins


class ProbeLayout:
    """`order` lists the sensors' places in a frame, from the inlet on."""

    def __init__(self, view: ProbeView) -> None:
        self.names, self.order = (view.name,), np.argsort(view.positions)
        self._positions = np.sort(view.positions)

    def profiles(self, bins: Bins, pixels: Array) -> Profiles:
        """The sensors' history, already in that order."""
        covered = np.ones((1, len(self.order) - 1), bool)
        return Profiles(bins, pixels[None], self._positions, covered, np.ones(1), self, points=True)

    def painted(self, values: Array, shape: tuple[int, ...]) -> Array:
        """A frame of values given as [tube, sensor]."""
        return values[0, np.argsort(self.order)].reshape(shape).astype(np.float32)
