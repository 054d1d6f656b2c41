"""The inverse heat conduction method on a stream of frames: averaging, unwrapping and Tikhonov regularisation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..inputs import ZERO_CELSIUS_K, Array, Picture, check_kelvin
from .basis import SMALLEST_MAP, from_modes
from .flux_map import FluxMap
from .tikhonov import Solution, Tikhonov
from .unwrap import Merged, Unwrapper, View, half_angle_for
from .wall import HeatedTube
from .window import Average, FrameWindow, ReadingWindow

_STEADY_CHANGE = 0.02  # of the wall's rise above the fluid
_STEADY_STORAGE = 0.02  # of the heating
_NOTABLE_STEP_K, _NOTABLE_SLANT_K = 0.1, 0.02
_BLUR_REACH = 3.0  # standard deviations
_WILD_CELL = 8.0  # noise levels
_NOISY_FLUX, _USELESS_FLUX = 0.05, 0.25  # rms noise of a cell, as a share of q0


@dataclass(frozen=True)
class InverseSettings:
    """The tube and its pictures, with lengths in m, temperatures in K and angles in radians.

    With no `views`, frames are unwrapped maps. With `vertical`, rows and columns change places. `span` limits the
    pixels along the tube, and `bulk_rise_per_watt` is how much the fluid warms from one of them to the next.
    The bulk temperature is `bulk`, or else comes from `bulk_channel` in °C. `frame_noise` is the noise of one
    frame, and a guide only; `map_noise` is that of the averaged map, and is obeyed.
    `wall_capacity` is ρc in J/m³K, for judging steadiness; steel's is about the highest of any metal.
    `blur` is the standard deviation of the camera's blur, which must still be in the frames.
    """

    tube: HeatedTube
    pixel: float
    bulk: float | None = None
    bulk_channel: str | None = None
    bulk_rise_per_watt: float = 0.0
    views: Sequence[View] = ()
    half_angle: float | None = None
    vertical: bool = False
    span: tuple[int, int] | None = None
    order: int = 2
    open_ends: bool = True
    blur: float = 0.0
    window_s: float = 10.0
    frame_noise: float | None = None
    map_noise: float | None = None
    least_rise: float = 0.5
    wall_capacity: float = 4e6

    def __post_init__(self) -> None:
        check_kelvin(bulk=self.bulk)


@dataclass(frozen=True)
class InverseResult:
    """The maps over the window, or the `problem` that stands in their way."""

    found: FluxMap | None = None
    problem: str | None = None
    warnings: tuple[str, ...] = ()
    frames: int = 0
    window_s: float = 0.0
    power: float | None = None


class _UnmeasurableError(Exception):
    """An assumption of the method does not hold."""


class InverseEstimator:
    """Inner flux, wall temperature and h of a steadily heated tube, from frames and the channel `power_w`.

    A frame costs one addition into a rolling mean. A result unwraps that mean and solves it in the spectral basis.

    The result has a `problem`, or in `found` the maps `h`, `flux`, `efficiency` and `inner_temperature`. For a camera's
    pictures, give the settings a `View` for each position, and each `Picture` the index of its `view`. Here the frame
    is an unwrapped map:

    >>> import numpy as np
    >>> from tubewatch.estimators import HeatedTube, InverseEstimator, InverseSettings, Picture
    >>> tube = HeatedTube(inner_diameter=0.013, outer_diameter=0.015, heated_length=3.0, conductivity=15.0)
    >>> angle = np.linspace(0, 2 * np.pi, 96, endpoint=False)[:, None]
    >>> outer_k = 301 + 0.3 * np.cos(2 * angle) + np.random.default_rng(0).normal(0, 0.005, (96, 128))
    >>> estimator = InverseEstimator(InverseSettings(tube, pixel=0.5e-3, bulk=294.0), outer_k.shape)
    >>> estimator.add_samples("power_w", np.array([0.0]), np.array([3000.0]))
    >>> estimator.add_frame(Picture(0.0, outer_k))
    >>> print(f"{estimator.result().found.h.mean() / 1000:.0f} kW/m²K")
    4 kW/m²K
    """

    def __init__(self, settings: InverseSettings, shape: tuple[int, int]) -> None:
        self.settings = settings
        height, self._width = shape[::-1] if settings.vertical else shape
        self._span = slice(*(settings.span or (0, self._width)))
        if not 0 <= self._span.start <= self._span.stop - SMALLEST_MAP <= self._width - SMALLEST_MAP:
            raise ValueError(f"the span along the tube needs {SMALLEST_MAP} or more of the {self._width} pixels")
        if settings.bulk is None and settings.bulk_channel is None:
            raise ValueError("the fluid's bulk temperature, or a channel that gives it, is needed")
        self.unwrapper = None
        self.half_angle = None
        if settings.views:
            self.half_angle = settings.half_angle or half_angle_for(settings.views)
            radius = settings.tube.outer_diameter / 2
            if radius * (1 - math.sin(self.half_angle)) < _BLUR_REACH * settings.blur:
                raise ValueError(
                    "the blur brings background into the arc in use; narrow that, or move the camera closer"
                )
            self.unwrapper = Unwrapper(settings.views, height, radius, settings.pixel, self.half_angle)
        self._rows_read = [self.unwrapper.rows_read(i) for i in range(len(settings.views))] if self.unwrapper else []
        self._rows_read = self._rows_read or [slice(0, height)]
        self.shape = (self.unwrapper.rows if self.unwrapper else height, self._width)
        self._solver = self._new_solver(self._span.stop - self._span.start)
        self.reset()

    def reset(self) -> None:
        """Forget all data."""
        self._frames = [FrameWindow(self.settings.window_s) for _ in self._rows_read]
        channels = filter(None, ("power_w", self.settings.bulk_channel))
        self._readings = {channel: ReadingWindow(self.settings.window_s) for channel in channels}
        self._misfits: set[int] = set()

    def add_frame(self, picture: Picture) -> None:
        """Take one frame of any view."""
        values = picture.values.T if self.settings.vertical else picture.values
        rows = self._rows_read[picture.view]
        if values.shape[1] != self._width or values.shape[0] < rows.stop:
            self._misfits.add(picture.view)
            return
        self._frames[picture.view].add(replace(picture, values=values[rows, self._span]))
        for readings in self._readings.values():
            readings.forget_before(picture.time_s)

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """Take readings of `power_w` or of the bulk temperature."""
        if channel in self._readings:
            self._readings[channel].add(times_s, values)

    def result(self) -> InverseResult:
        """The maps over the present window."""
        averages = {view: average for view, window in enumerate(self._frames) if (average := window.average())}
        if self._misfits:
            return InverseResult(problem=f"the pictures of view {min(self._misfits) + 1} differ in size from the rest")
        if not averages:
            return InverseResult(problem="no frame has come")
        latest = max(averages.values(), key=lambda average: average.last_s)
        means = {name: readings.mean(latest.first_s, latest.last_s) for name, readings in self._readings.items()}
        frames = sum(average.frames for average in averages.values())
        result = InverseResult(frames=frames, window_s=latest.last_s - latest.first_s, power=means["power_w"])
        warnings: list[str] = []
        try:
            found = self._solve(averages, self._power(result.power), self._bulk(means), warnings)
        except _UnmeasurableError as error:
            return replace(result, problem=str(error))
        return replace(result, found=found, warnings=tuple(warnings))

    def _power(self, power: float | None) -> float:
        if power is None:
            raise _UnmeasurableError("there is no reading of the heating power in the window")
        if power <= 0:
            raise _UnmeasurableError(f"the tube is not heated: the power is {power:.3g} W")
        return power

    def _bulk(self, means: dict[str, float | None]) -> float:
        if self.settings.bulk is not None:
            return self.settings.bulk
        if (celsius := means[str(self.settings.bulk_channel)]) is None:
            raise _UnmeasurableError(f"there is no reading of {self.settings.bulk_channel} in the window")
        return celsius + ZERO_CELSIUS_K

    def _solve(self, averages: dict[int, Average], power: float, bulk: float, warnings: list[str]) -> FluxMap:
        settings = self.settings
        merged = self._merged(averages, warnings)
        outer, noise = merged.kelvin, merged.noise or None
        seen = np.isfinite(outer)
        columns = np.flatnonzero(seen.any(axis=0))
        if len(columns) < SMALLEST_MAP or (np.count_nonzero(seen, axis=1) >= (np.ptp(columns) + 1) / 4).sum() < 4:
            raise _UnmeasurableError("too few pixels on the tube were usable all through the window")
        level = float(outer.mean() if seen.all() else outer[seen].mean())
        outer = outer[:, columns[0] : columns[-1] + 1]
        plain = settings.tube.plain_flux(power)
        rise = level - settings.tube.plain_drop(plain) - bulk
        self._check_steady(list(averages.values()), rise, plain, warnings)
        if rise < settings.least_rise:
            raise _UnmeasurableError(
                f"too little temperature difference: the inner wall is {rise:+.2f} K from the fluid, and "
                f"{settings.least_rise:g} K is needed; check the heating and the fluid's temperature"
            )

        if outer.shape != self._solver.basis.shape:
            self._solver = self._new_solver(outer.shape[1])
        solution = self._solve_tamed(outer, power, noise, warnings)
        flux_noise = self._solver.flux_noise(solution)
        # A smoothed picture has its noise in the long waves, which are those that reach the flux.
        coarse = max(average.coarse for average in averages.values())
        coloured = max(coarse / solution.noise, 1.0)
        self._check_noise(solution, noise, flux_noise / plain, warnings)
        if np.fmin.reduce(solution.flux, axis=None) < -4 * flux_noise:
            warnings.append("the flux comes out negative in places; look for chipped paint or a reflection there")

        first = self._span.start + columns[0]
        along = np.arange(self._width) - (self._span.start + self._span.stop - 1) / 2
        outer[np.isnan(solution.flux)] = np.nan
        maps = [outer, solution.flux, solution.inner_temperature]
        if outer.shape != self.shape:
            margins = ((0, 0), (first, self._width - first - outer.shape[1]))
            maps = [np.pad(field, margins, constant_values=np.nan) for field in maps]
        return FluxMap(
            maps[0],
            maps[1],
            maps[2],
            bulk=bulk + settings.bulk_rise_per_watt * power * along,
            plain_flux=plain,
            plain_drop=settings.tube.plain_drop(plain),
            weight=solution.weight,
            noise=solution.noise,
            flux_noise=flux_noise * coloured,
            resolution=self._solver.resolution(solution),
            columns=slice(first, first + outer.shape[1]),
            variance=self._solver.flux_variance(solution) * coloured**2,
            inner_response=self._solver.basis.inner,
            least_rise=settings.least_rise,
            level_error=math.hypot(merged.step / math.sqrt(12), merged.slant / 3),
        )

    def _merged(self, averages: dict[int, Average], warnings: list[str]) -> Merged:
        """The outer temperature map. Its noise is 0 where neither the frames nor the settings tell it."""
        noises = {}
        for view, average in averages.items():
            frame_noise = average.scatter or self.settings.frame_noise or 0.0
            noises[view] = frame_noise / math.sqrt(average.frames)
        if self.unwrapper is None:
            return Merged(averages[0].kelvin, noises[0])
        if missing := [str(view + 1) for view in range(len(self._frames)) if view not in averages]:
            warnings.append(f"no frame has come of view {', '.join(missing)}")
        merged = self.unwrapper.merge({view: average.kelvin for view, average in averages.items()}, noises)
        if merged.step > _NOTABLE_STEP_K:
            warnings.append(f"the views differ by up to {merged.step:.2f} K where they overlap, and were levelled")
        if merged.slant > _NOTABLE_SLANT_K:
            warnings.append(
                f"the paint looks {merged.slant:.2f} K off at the seams, which was corrected but may leave lines of "
                "flux there; take six views or more"
            )
        return merged

    def _check_steady(self, averages: list[Average], rise: float, plain: float, warnings: list[str]) -> None:
        change, rate = max(average.change for average in averages), max(average.rate for average in averages)
        stored = rate * self.settings.wall_capacity * self.settings.tube.metal_per_wetted_area
        if change > _STEADY_CHANGE * max(rise, self.settings.least_rise) or stored > _STEADY_STORAGE * plain:
            raise _UnmeasurableError(f"not steady: the wall's temperature changed by {change:.2g} K within the window")
        if any(average.frames == 1 for average in averages):
            warnings.append("a single frame cannot show whether the tube is steady")

    def _solve_tamed(self, outer: Array, power: float, noise: float | None, warnings: list[str]) -> Solution:
        """Solve with single-cell outliers removed. No flux can cause those, and each would ring far around."""
        stated = self.settings.map_noise
        solution = self._solver.solve(outer, power, stated or noise, exact=stated is not None)
        wild = 0
        for _ in range(0 if stated else 3):
            limit = _WILD_CELL * solution.noise
            if np.fmax.reduce(_spikes(outer), axis=None) <= limit:  # on a fine map, this spares a transform
                break
            spike = _spikes(np.nan_to_num(outer - from_modes(solution.fitted, self._solver.basis.shape)))
            if spike.max() <= limit:
                break
            peaks = (spike > limit) & (spike == ndimage.maximum_filter1d(spike, 3, axis=1))
            peaks = ndimage.binary_dilation(peaks, np.ones((5 if self.unwrapper else 1, 1), bool)) & np.isfinite(outer)
            outer, wild = np.where(peaks, np.nan, outer), wild + int(peaks.sum())
            solution = self._solver.solve(outer, power, noise)
        if wild:
            warnings.append(f"{wild} cells of the map were left out for stray pixels; check the camera and the paint")
        return solution

    def _check_noise(self, solution: Solution, expected: float | None, flux_noise: float, warnings: list[str]) -> None:
        stated = self.settings.map_noise
        if stated and solution.residual < 0.8 * stated:
            raise _UnmeasurableError(
                f"no λ meets the stated noise of {stated:.2g} K: the whole map varies by only {solution.residual:.2g} K"
            )
        if flux_noise > _USELESS_FLUX:
            cure = "heat more, lengthen the window, or check the axis, and that the map shows only painted tube"
            cure = "the stated noise may be too low" if stated else cure
            raise _UnmeasurableError(f"no λ meets the noise of {solution.noise:.2g} K and leaves a usable flux; {cure}")
        if flux_noise > _NOISY_FLUX:
            warnings.append(f"the flux map is noisy, by {flux_noise:.0%} in each cell")
        if not stated and expected and solution.noise > 2 * expected:
            warnings.append(
                f"the map's noise is {solution.noise * 1e3:.2g} mK where averaging should leave {expected * 1e3:.2g}: "
                "a fixed pattern of the camera or the paint limits the resolution"
            )

    def _new_solver(self, columns: int) -> Tikhonov:
        settings, shape = self.settings, (self.shape[0], columns)
        return Tikhonov(settings.tube, shape, settings.pixel, settings.order, settings.open_ends, settings.blur)


def _spikes(field: Array) -> Array:
    """How far each cell lies from the mean of its two neighbours along the tube."""
    spikes = ndimage.correlate1d(field, [-0.5, 1, -0.5], axis=1, mode="mirror")
    return np.abs(spikes, out=spikes)
