"""The estimators' inputs (`Picture`, `Region`) and their common interface (`Estimator`)."""

import math
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Result_co = TypeVar("Result_co", covariant=True)

ZERO_CELSIUS_K = 273.15
COLDEST_K = 150.0
LARGEST_DIFFERENCE_K = 2000.0
UNSCALED = f"the picture is over {LARGEST_DIFFERENCE_K:g} K from the fluid; check the camera's scale"


class UnusableError(Exception):
    """The data cannot give a result. The message says why, and becomes the result's `problem`."""


def check_kelvin(**temperatures: float | None) -> None:
    """Refuse a temperature so low that it must be in °C."""
    for name, value in temperatures.items():
        if value is not None and not value >= COLDEST_K:
            raise ValueError(f"{name} is {value:g} K, below the limit of {COLDEST_K:g} K; if that is °C, add 273.15")


def usable(values: Array, saturation: float) -> Array:
    """Mask of the pixels that hold a reading: finite, below `saturation`, and not an integer 0 (a dead pixel)."""
    return (values != 0 if values.dtype.kind in "ui" else np.isfinite(values)) & (values < saturation)


@dataclass(frozen=True)
class Picture:
    """One frame, in kelvin or in counts that are linear in kelvin.

    Counts stay as they came, since converting a frame costs more than an estimator's whole intake.
    A pixel is unusable if it is not finite, reaches `saturation`, or is an integer 0.
    `view` tells the pictures of one tube from several sides apart.
    """

    time_s: float
    values: Array
    kelvin_per_count: float = 1.0
    offset_k: float = 0.0
    saturation: float = math.inf
    view: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values))

    def kelvin(self) -> Array:
        """The frame in kelvin, NaN where a pixel is unusable."""
        values = self.values
        kelvin = np.multiply(values, self.kelvin_per_count, dtype=np.float64)
        if self.offset_k:
            kelvin += self.offset_k
        if values.size and values.min() > 0 and values.max() < self.saturation:  # The usual frame needs no mask.
            return kelvin
        return np.where(usable(values, self.saturation), kelvin, np.nan)


@dataclass(frozen=True)
class Region:
    """A named box of pixels. Both ranges are half-open."""

    name: str
    rows: tuple[int, int]
    columns: tuple[int, int]

    @property
    def box(self) -> tuple[slice, slice]:
        """An index that cuts the region out of a frame."""
        return slice(*self.rows), slice(*self.columns)


class Estimator(Protocol[Result_co]):
    """Takes data, gives a result, resets. A result depends on the data alone, not on how often one was asked for."""

    def add_frame(self, picture: Picture) -> None:
        """Take one frame. Times must not run backwards."""
        ...

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """Take readings of one channel, such as `power_w`. Channels that the method has no use for are ignored."""
        ...

    def result(self) -> Result_co:
        """The estimate over the present window. Data that cannot give one yields a reason, not an exception."""
        ...

    def reset(self) -> None:
        """Forget all data."""
        ...
