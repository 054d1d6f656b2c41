"""Calibrations from raw counts to kelvin: linear, look-up table and Planck. Every frame carries one."""

import math
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
ZERO_CELSIUS_K = 273.15


class Linear(msgspec.Struct, frozen=True, tag="linear", omit_defaults=True):
    """kelvin = value x `kelvin_per_count` + `offset_k`.

    `emissivity` and `reflected_k` record a correction that the camera or its software has already made.
    Values of `saturation` and above are unusable.
    """

    kelvin_per_count: float = 1.0
    offset_k: float = 0.0
    saturation: float | None = None
    emissivity: float = 1.0
    reflected_k: float | None = None

    def kelvin(self, counts: Array) -> Array:
        """Temperatures, NaN where the camera is saturated."""
        kelvin = counts.astype(np.float64) * self.kelvin_per_count + self.offset_k
        return kelvin if self.saturation is None else np.where(counts < self.saturation, kelvin, np.nan)


class Lookup(msgspec.Struct, frozen=True, tag="lookup", omit_defaults=True):
    """A table of rising counts and their temperatures, interpolated linearly."""

    counts: tuple[float, ...]
    temperatures_k: tuple[float, ...]
    emissivity: float = 1.0
    reflected_k: float | None = None

    def __post_init__(self) -> None:
        if len(self.counts) != len(self.temperatures_k) or len(self.counts) < 2:
            raise ValueError("a calibration table needs two or more pairs of counts and temperatures")

    def kelvin(self, counts: Array) -> Array:
        """Temperatures, NaN outside the table."""
        return np.interp(counts, self.counts, self.temperatures_k, left=np.nan, right=np.nan)


class Planck(msgspec.Struct, frozen=True, tag="planck", omit_defaults=True):
    """FLIR's signal model S(T) = R1 / (R2 (exp(B/T) - F)) - O, seen through air and an optional window."""

    r1: float
    r2: float
    b: float
    f: float
    o: float
    emissivity: float = 1.0
    reflected_k: float = 293.15
    air_k: float = 293.15
    air_transmission: float = 1.0
    window_k: float = 293.15
    window_transmission: float = 1.0

    def _signal(self, kelvin: float) -> float:
        return self.r1 / (self.r2 * (math.exp(self.b / kelvin) - self.f)) - self.o

    def kelvin(self, counts: Array) -> Array:
        """Temperatures, NaN for counts below the calibrated range."""
        air, window, emissivity = self.air_transmission, self.window_transmission, self.emissivity
        before_window = (counts.astype(np.float64) - (1 - window) * self._signal(self.window_k)) / window
        stray = (1 - emissivity) * air * self._signal(self.reflected_k) + (1 - air) * self._signal(self.air_k)
        radiance = (before_window - stray) / (emissivity * air) + self.o
        with np.errstate(divide="ignore", invalid="ignore"):
            kelvin = self.b / np.log(self.r1 / (self.r2 * radiance) + self.f)
        return np.where((radiance > 0) & (kelvin > 0) & np.isfinite(kelvin), kelvin, np.nan)


class Uncalibrated(msgspec.Struct, frozen=True, tag="uncalibrated"):
    """Values that are not temperatures, in their own unit."""

    unit: str = "raw counts"


Calibration = Linear | Lookup | Planck | Uncalibrated


def for_display(counts: Array, calibration: Calibration) -> tuple[Array, str]:
    """A frame in °C, or in its own unit if it has no calibration, and that unit."""
    if isinstance(calibration, Uncalibrated):
        return counts.astype(np.float64), calibration.unit
    return calibration.kelvin(counts) - ZERO_CELSIUS_K, "°C"
