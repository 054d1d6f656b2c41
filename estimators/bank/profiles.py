"""The history of the temperature along each tube, whichever way it was seen, and the roles that produce it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..inputs import Array
from ..lockin.series import Bins
from .drives import BankDrive
from .geometry import Bank
from .model import BankModel

if TYPE_CHECKING:
    from ..placing.core import Placement

_POINT_REFINEMENT = 3.0
"""Probes lie on long tubes, whose fronts are sharp against their length."""
_LEAST_COVERAGE, _LEAST_BINS = 0.4, 3
TOO_FEW_PIXELS = "too few of its pixels are usable: they are dead, saturated or stuck, or its region is too short"


class Canvas(Protocol):
    """Where the tubes' bins lie in a frame."""

    def painted(self, values: Array, shape: tuple[int, ...]) -> Array:
        """A picture of values given as [tube, bin], NaN off the tubes and where a value is."""
        ...


@dataclass(frozen=True)
class Profiles:
    """`bins` are in kelvin, with a column for each bin of each tube, and `pixels[tube, bin]` stand behind them.

    Bins are in the order of each tube's flow. `shares` are the tubes' fractions of any heating power. `adjacent` says
    that tubes which follow each other lie side by side in the picture. The other fields are those of `BankModel`.
    """

    bins: Bins
    pixels: Array
    edges: Array
    covered: Array
    shares: Array
    canvas: Canvas
    adjacent: bool = False
    points: bool = False
    passes: Array | None = None
    fin_weights: Array | None = None
    placement: "Placement | None" = None
    whole: bool = False

    @property
    def positions(self) -> Array:
        """Where each bin's middle lies, in metres."""
        return self.edges if self.points else (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def pass_numbers(self) -> Array:
        """Each tube's pass, from 0."""
        return np.zeros(len(self.pixels), int) if self.passes is None else self.passes

    def enough(self, usable: Array, for_flow: bool = True) -> Array:
        """Which tubes have enough of their bins among `usable[tube, bin]`. A flow needs several places along a tube."""
        least = 2 if self.points else np.maximum(_LEAST_COVERAGE * self.covered.sum(axis=1), _LEAST_BINS * for_flow)
        return np.count_nonzero(usable, axis=1) >= np.maximum(least, 1)

    def model(self, bank: Bank, drive: BankDrive, nodes: Array) -> BankModel:
        """The model of a bank that is seen like this."""
        return BankModel(
            bank,
            drive,
            self.edges,
            nodes,
            self.covered,
            points=self.points,
            refinement=_POINT_REFINEMENT if self.points else 1.0,
            whole=self.whole,
            passes=self.passes,
            fin_weights=self.fin_weights,
        )


class FrameLayout(Protocol):
    """What is kept of each frame, and how the tubes' profiles are had from that."""

    @property
    def names(self) -> tuple[str, ...]:
        """The tubes' names."""
        ...

    def profiles(self, bins: Bins, pixels: Array) -> Profiles:
        """The profiles in a history of what was kept. Raises `UnusableError` if the tubes cannot be found in it."""
        ...
