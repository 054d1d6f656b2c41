"""`kind = "lock-in"`: amplitude and phase maps, with no model of what is in the picture."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from ....drivers.settings import Positive
from ....estimators.inputs import Array, Picture, Region
from ....stream.errors import InputError
from ....stream.results import Figure, Plot
from ...measurement import Measurement, Reading
from ..curves import curve
from ..method import Measurer, Method

if TYPE_CHECKING:
    from ....drivers.simulator.scene import Scene
    from ....estimators.lockin.maps import LockInResult, LockInWindow
    from ....estimators.lockin.rolling import LockIn
    from ...rig import Rig


class LockInMethod(Method):
    """The `[method]` table of the lock-in. With no `frequency_hz` it is found from the power."""

    frequency_hz: Positive | None = None
    """By default found from two periods of the power."""
    window_periods: Annotated[float, Field(ge=1, le=10_000, strict=True)] = 10.0
    """The longest window."""
    harmonics: Annotated[int, Field(ge=1, le=9, strict=True)] = 3
    """How many are fitted, the fundamental included."""

    def check(self, rig: "Rig") -> None:
        """The frequency must come from somewhere."""
        if self.frequency_hz is None and rig.electrical is None:
            raise InputError("the lock-in needs method.frequency_hz, or an [electrical] table to find it from")

    def measurer(self, rig: "Rig", shape: tuple[int, int]) -> Measurer["LockInWindow"]:
        """A rolling lock-in, with a reading for each region."""
        from ....estimators.lockin.rolling import LockIn

        lock_in = LockIn(self.frequency_hz, self.window_periods, self.harmonics, rig.electrical is not None)
        regions = tuple(table.region() for table in rig.regions)
        windows = _Windows(lock_in)
        return Measurer(windows, partial(_describe, regions), windows.deferred)

    def warm_up(self) -> None:
        """Compile or load the kernels."""
        from ....estimators.lockin.rolling import warm_up

        warm_up()

    def scene(self, rig: "Rig") -> "Scene":
        """A simulated bank of tubes."""
        from ..bank.scene import bank_scene

        return bank_scene(rig)


class _Windows:
    """A lock-in whose result is a snapshot of its window, from which every harmonic's maps can be made later."""

    def __init__(self, lock_in: "LockIn") -> None:
        self._lock_in = lock_in

    def add_frame(self, picture: Picture) -> None:
        self._lock_in.add_frame(picture)

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        self._lock_in.add_samples(channel, times_s, values)

    def reset(self) -> None:
        self._lock_in.reset()

    def result(self) -> "LockInWindow":
        return self._lock_in.snapshot()

    def deferred(self) -> Callable[[], "LockInWindow"]:
        window = self.result()
        return lambda: window


def _describe(regions: tuple[Region, ...], window: "LockInWindow") -> Measurement:
    found = window.result()
    usable = found.problem is None
    summary: dict[str, Figure] = {
        "frequency_hz": found.frequency_hz,
        "frames": found.frames,
        "power_amplitude_w": found.power_amplitude_w,
        "peak_amplitude_k": float(np.nanmax(found.amplitude_k)) if usable else None,
        "amplitude_std_k": found.amplitude_std_k,
        "noise_k": found.noise_k,
        "unsettled": found.unsettled,
    }

    def maps() -> dict[str, Array]:
        named = {"amplitude_k": found.amplitude_k, "phase_lag_rad": found.phase_lag_rad}
        for harmonic in range(2, window.harmonics + 1):
            higher = window.result(harmonic)
            named[f"amplitude_{harmonic}f_k"] = higher.amplitude_k
            named[f"phase_lag_{harmonic}f_rad"] = higher.phase_lag_rad
        return named

    readings = tuple(_reading(region, found) for region in regions)
    if not regions and not usable:
        readings = (Reading("picture", problem=found.problem),)
    whole = Region("", (0, found.amplitude_k.shape[0]), (0, found.amplitude_k.shape[1]))
    return Measurement(
        readings,
        summary,
        found.warnings,
        found.window_s,
        maps=maps,
        plots=lambda: tuple(plot for region in regions or (whole,) if usable for plot in _plots(region, found)),
    )


def _lagging(region: Region, found: "LockInResult") -> Array:
    """A region's pixels as phasors, amplitude x e^{j lag}, which can be averaged without bias from noise."""
    return np.ma.masked_invalid(found.amplitude_k[region.box] * np.exp(1j * found.phase_lag_rad[region.box]))


def _reading(region: Region, found: "LockInResult") -> Reading:
    from ....estimators.lockin.maps import stands_out

    if found.problem:
        return Reading(region.name, problem=found.problem)
    pixels = _lagging(region, found)
    if not np.ma.count(pixels):
        return Reading(region.name, problem="none of its pixels was usable all through the window")
    mean, std_k = complex(pixels.mean()), found.amplitude_std_k or 0.0
    coherent = abs(mean) > 5 * std_k / np.sqrt(np.ma.count(pixels)) + 1e-9
    if not (coherent or stands_out(found.amplitude_k[region.box], std_k)):
        return Reading(region.name, problem=f"it shows no response at {found.frequency_hz:.4g} Hz")
    return Reading(region.name, details={"amplitude_k": abs(mean), "phase_lag_rad": float(np.angle(mean))})


def _plots(region: Region, found: "LockInResult") -> tuple[Plot, ...]:
    pixels = _lagging(region, found)
    wide = pixels.shape[1] >= pixels.shape[0]
    line = np.ma.filled(pixels.mean(axis=0 if wide else 1), np.nan)
    places = np.arange(*(region.columns if wide else region.rows), dtype=float)
    curves = (("Amplitude", "K", np.abs(line)), ("Phase lag", "°", np.degrees(np.angle(line))))
    return tuple(
        Plot(
            f"{name} profile",
            "Column" if wide else "Row",
            f"{name}, {unit}",
            (curve(name, places, values),),
            region.name or None,
        )
        for name, unit, values in curves
    )
