"""Lumped capacitance: h = ρc (V / A) / τ from the cooling or warming curve of a body with one temperature."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..correlated_noise import variance_inflation
from ..fin.intake import Sample
from ..fin.regions import RegionMean
from ..inputs import Array, Picture, Region
from ..value import Value
from .estimator import LEAST_H, Cooling, CoolingResult, fitted_cooling
from .watch import CoolingSettings, CoolingWatch, Stretch

BIOT_LIMIT = 0.1
"""The textbook limit of h (V / A) / k. The result reads low by 0.33 (a plate) to 0.6 (a sphere) times this number."""
_WORST_BIOT = 0.3
_MODEL_ERROR = 0.003
_LARGEST_CHANGE = 0.5
_NOISIEST = 0.25


@dataclass(frozen=True)
class Body:
    """Volume over wetted area in m, ρc in J/m³K and conductivity in W/m K."""

    length: float
    volumetric_capacity: float
    conductivity: float


class _Thermometer:
    """A region's mean temperature, through a median of three that removes spikes and leaves a steady fall alone."""

    def __init__(self, region: Region, settings: CoolingSettings) -> None:
        self.region, self.watch = region, CoolingWatch(settings, "body")
        self._recent: deque[tuple[float, float]] = deque(maxlen=3)
        self._last: Array | None = None
        self._level_k = math.nan

    def add(self, time_s: float, kelvin: Array) -> None:
        values, sample = kelvin[self.region.box], None
        if np.isfinite(values).any():
            # Changes are added up, so that a probe that drops out makes no step.
            change = np.empty(0) if self._last is None else (values - self._last)[np.isfinite(values - self._last)]
            self._level_k = self._level_k + float(change.mean()) if change.size else float(np.nanmean(values))
            self._last = values
            self._recent.append((time_s, self._level_k))
            if len(self._recent) != 2:
                middle_s, level_k = np.median(self._recent, axis=0).tolist()
                level = np.array([level_k])
                level.flags.writeable = False
                sample = Sample(
                    time_s=middle_s,
                    level_k=level_k,
                    repeated=False,
                    values=level,
                    scale=1.0,
                    offset=0.0,
                    floor=0.0,
                    ceiling=math.inf,
                )
        self.watch.add(time_s, sample)


class LumpedCooling:
    """Finds the latest cooling or warming of each region, and fits one exponential to it.

    Without a `body` it only finds them.
    """

    def __init__(self, body: Body | None, settings: CoolingSettings, regions: Sequence[Region]) -> None:
        self._body, self._settings, self._regions = body, settings, tuple(regions)
        self.reset()

    def reset(self) -> None:
        """Forget all data."""
        self._thermometers = [_Thermometer(region, self._settings) for region in self._regions]

    def add_frame(self, picture: Picture) -> None:
        """Take one frame."""
        kelvin = picture.kelvin()
        for thermometer in self._thermometers:
            thermometer.add(picture.time_s, kelvin)

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """The method needs no meter."""

    def result(self) -> tuple[CoolingResult, ...]:
        """One result for each region."""
        return tuple(self._result(thermometer) for thermometer in self._thermometers)

    def _result(self, thermometer: _Thermometer) -> CoolingResult:
        watch, body, air_k = thermometer.watch, self._body, self._settings.air_k
        stretch = watch.stretch()
        if stretch.problem or body is None or air_k is None:
            cooling = Cooling((), stretch.problem or "h needs the body's size and properties")
        else:
            cooling = self._fit(stretch, body, air_k)
        region = RegionMean(thermometer.region.name, cooling.mean_h, cooling.problem)
        cooling = replace(cooling, regions=(region,), start_s=stretch.start_s, fall_k=stretch.fall_k)
        return CoolingResult(cooling, watch.finder.count, watch.finder.starts_s(), watch.history())

    def _fit(self, stretch: Stretch, body: Body, air_k: float) -> Cooling:
        times, excess, spread = np.array([(b.time_s, b.level_k - air_k, b.time_variance) for b in stretch.bins]).T
        rough = math.log(excess[0] / excess[-1]) / (times[-1] - times[0])
        # A bin's mean lies a little above the curve at its mean time, since the curve is convex.
        rate, rate_std, change = _decay(times, np.log(excess / (1 + rough**2 * spread / 2)))
        total = rate * body.volumetric_capacity * body.length
        biot = total * body.length / body.conductivity
        seen = replace(fitted_cooling(stretch, air_k, rate), biot=np.array([biot]))
        if total < LEAST_H:
            return replace(seen, problem="the change is too slow to be a free cooling; is the heater still on?")
        if biot > _WORST_BIOT:
            return replace(seen, problem=f"the Biot number is {biot:.2g}: the body is far from one temperature")
        radiative = np.zeros(times.size)
        if radiation := self._settings.radiation:
            radiative = radiation.flux(air_k + stretch.sign * excess) / (stretch.sign * excess)
        h = total - float(np.trapezoid(radiative, times)) / (times[-1] - times[0])
        change -= float(radiative[-1] - radiative[0]) / (2 * total)
        unlike = f"h differs by {change:+.0%} between the halves of the curve"
        if abs(change) > _LARGEST_CHANGE:
            return replace(seen, problem=f"the curve is not exponential: {unlike}; check the air's temperature")
        # An error δ in the air's temperature puts h off by δ/θ, and θ falls by s t/2 from one half to the next.
        bias = change * min(max(2 / (rate * (times[-1] - times[0])), 1.0), 6.0)
        common = total * math.hypot(_MODEL_ERROR, bias / 2, biot / 2)
        std = math.hypot(common, total * rate_std / rate)
        if not std < _NOISIEST * h:
            return replace(seen, problem=f"h cannot be told from noise and model error ({h:.3g} ± {std:.2g} W/m²K)")
        warnings = []
        if biot > BIOT_LIMIT:
            warnings.append(f"the Biot number is {biot:.2g}, above {BIOT_LIMIT}: h reads low by about {biot / 2:.0%}")
        if abs(change) > 0.05:
            warnings.append(f"{unlike}, as in natural convection; otherwise check the air's temperature")
        return replace(seen, mean_h=Value(h, std, common), warnings=tuple(warnings))


def _decay(times: Array, logs: Array) -> tuple[float, float, float]:
    """The mean rate of decay, its standard uncertainty, and its relative change between the halves beyond noise."""
    half = (times[-1] - times[0]) / 2
    design = np.vander((times - times[0]) / half - 1, 3)
    inverse = np.linalg.pinv(design)
    bend, slope, _ = found = inverse @ logs
    residuals = logs - design @ found
    freedom = times.size - 3
    variance = residuals @ residuals / freedom * variance_inflation(residuals)
    stds = np.sqrt(variance * np.sum(inverse**2, axis=1)) * special.stdtrit(freedom, 0.975) / 1.96
    change = math.copysign(max(abs(bend) - stds[0], 0.0), bend) * 2 / slope
    return float(-slope / half), float(stds[1] / half), float(change)
