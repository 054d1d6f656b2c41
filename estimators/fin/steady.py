"""The steady-fin method: h from a control-volume heat balance, in which lateral conduction equals the loss to the air.

After Švaić, "Infrared thermography and the numerical heat transfer analysis": h = k e ∇²T / (2 (T - T_air)).
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..correlated_noise import coarse_noise, coarse_noise_of_mean
from ..inputs import LARGEST_DIFFERENCE_K, UNSCALED, Array, Picture, Region, check_kelvin
from ..value import Value
from .balance import BIOT_LIMIT, LAPLACIAN_GAIN, biot, laplacian, mended, pixel_noise, stripe_noise, surface_h, typical
from .intake import REFERENCE_K, Bin, MeanTemperatureTracker
from .profiles import root_excess
from .regions import RegionMean, Survey, gap_warnings, region_mean, whole_fin
from .shape import Outline, Radiation, Sheet
from .smoothing import smooth, white_noise

BLOCKS = 10
_EDGE_M = 3.5e-3
MODEL_ERROR = 0.005
UNSTEADY = 0.05
_STILL_K = 0.01
"""A smaller swing is the camera's. It still counts in the uncertainty."""
METAL_CAPACITY = 4e6
"""J/m³K, above that of any common fin: it bounds the stored heat where ρc is not given."""
_LEAST_IN_VIEW = 0.97


@dataclass(frozen=True)
class SteadySettings:
    """How a steady fin is measured, with temperatures in K.

    `root_k` replaces the root temperature read from the picture; `noise_k` is one frame's."""

    air_k: float
    window_s: float = 20.0
    min_difference_k: float = 1.0
    radiation: Radiation | None = None
    root_k: float | None = None
    noise_k: float | None = None

    def __post_init__(self) -> None:
        check_kelvin(air_k=self.air_k, root_k=self.root_k)


@dataclass(frozen=True)
class SteadyResult:
    """One window's balance in SI units. With a `problem` there is no h.

    `excess` is T - T_air and `flux` what leaves one face. `heat` is that of both faces, radiation included.
    `width` is the smoothing window's standard deviation, and `drift` the fin's warming in K/s.
    """

    regions: tuple[RegionMean, ...]
    problem: str | None = None
    warnings: tuple[str, ...] = ()
    window_s: float = 0.0
    drift: float | None = None
    excess: Array | None = None
    h: Array | None = None
    flux: Array | None = None
    biot: Array | None = None
    mean_h: Value | None = None
    heat: Value | None = None
    efficiency: Value | None = None
    root_k: float | None = None
    width: float | None = None
    noise_k: float | None = None


class SteadyFin:
    """Averages frames over a rolling window, and strikes the fin's heat balance on their mean.

    The result has a `problem`, or the `Value`s `mean_h`, `heat` and `efficiency` and the maps `h`, `flux` and `biot`.
    Here a straight fin of 60 mm with h = 60 W/m²K fills the picture:

    >>> import numpy as np
    >>> from tubewatch.estimators import Outline, Picture, Sheet, SteadyFin, SteadySettings
    >>> m, from_tip = np.sqrt(2 * 60 / (200 * 0.5e-3)), np.arange(59.5, 0, -1) * 1e-3
    >>> kelvin = np.tile(290 + 50 * np.cosh(m * from_tip) / np.cosh(m * 0.06), (50, 1))
    >>> aluminium = Sheet(thickness=0.5e-3, conductivity=200.0, pixel=1e-3)
    >>> estimator = SteadyFin(Outline(kelvin.shape), aluminium, SteadySettings(air_k=290.0, root_k=340.0))
    >>> estimator.add_frame(Picture(0.0, kelvin))
    >>> fin = estimator.result()
    >>> print(f"{fin.mean_h.value:.0f} W/m²K, efficiency {fin.efficiency.value:.2f}")
    60 W/m²K, efficiency 0.47
    """

    def __init__(
        self, outline: Outline, sheet: Sheet, settings: SteadySettings, regions: Sequence[Region] = ()
    ) -> None:
        self._outline, self._sheet, self._settings = outline, sheet, settings
        self._regions = tuple(regions) or (whole_fin(outline.shape),)
        self._clear, self._cover = outline.clear(), outline.cover()
        depth = outline.depth()
        self._mapped = depth > max(min(_EDGE_M / sheet.pixel, 0.4 * depth.max()), 0)
        white = white_noise(outline.shape, 0)
        self._draws = [laplacian(np.broadcast_to(part, white.shape)) for part in (white, white[:1], white[:, :1])]
        self.reset()

    def reset(self) -> None:
        """Forget all data."""
        self._probe = MeanTemperatureTracker(self._clear)
        self._blocks: deque[tuple[int, Bin]] = deque()
        self._origin_s: float | None = None

    def add_frame(self, picture: Picture) -> None:
        """Take one frame."""
        sample = self._probe.sample(picture)
        if self._origin_s is None:
            self._origin_s = picture.time_s
        number = int((picture.time_s - self._origin_s) * BLOCKS / self._settings.window_s + 1e-9)
        spare = None
        while self._blocks and self._blocks[0][0] <= number - BLOCKS:
            spare = self._blocks.popleft()[1].sums
        if sample is None:
            return
        if self._blocks and self._blocks[-1][0] == number:
            self._blocks[-1][1].add(sample)
        else:
            self._blocks.append((number, Bin(sample, spare)))

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """The method needs no meter."""

    def result(self) -> SteadyResult:
        """The balance over the present window."""
        blocks = [block for _, block in self._blocks]
        if not blocks:
            return self._refusal(SteadyResult(()), "no usable picture of the fin has come")
        sums, counts = np.zeros((2, blocks[0].sums.size), np.float32)
        for block in blocks:
            valid = np.isfinite(block.sums)
            np.add(sums, block.sums, out=sums, where=valid)
            np.add(counts, block.count, out=counts, where=valid)
        with np.errstate(invalid="ignore"):
            excess = (sums.astype(np.float64) / counts).reshape(self._clear.shape) + REFERENCE_K - self._settings.air_k
        excess = mended(excess, self._clear)
        drift, swing = _trend(blocks)
        seen = SteadyResult((), window_s=blocks[-1].last[0] - blocks[0].first[0], drift=drift, excess=excess)
        return self._balance(seen, excess, swing, blocks)

    def _refusal(self, seen: SteadyResult, problem: str) -> SteadyResult:
        regions = tuple(RegionMean(region.name, problem=problem) for region in self._regions)
        return replace(seen, regions=regions, problem=problem)

    def _balance(self, seen: SteadyResult, excess: Array, swing: float, blocks: Sequence[Bin]) -> SteadyResult:
        sheet, settings = self._sheet, self._settings
        # A fin colder than the air obeys the same balance.
        sign = math.copysign(1.0, typical(excess))
        theta = sign * excess
        level = float(np.nanmean(theta)) if np.isfinite(theta).any() else 0.0
        if level > LARGEST_DIFFERENCE_K:
            return self._refusal(seen, UNSCALED)
        if level < settings.min_difference_k:
            return self._refusal(
                seen, f"too little temperature difference: the fin is within {settings.min_difference_k:g} K of the air"
            )
        sums, counts = [block.sums.reshape(theta.shape) for block in blocks], [block.count for block in blocks]
        noise = max(pixel_noise(theta), (settings.noise_k or 0.0) / math.sqrt(sum(counts)), 1e-5)
        noise = max(noise, coarse_noise_of_mean(sums, counts, noise) or coarse_noise(theta))
        theta, warnings = self._without_steps(theta, noise)
        gained = laplacian(theta)
        judged = self._mapped & np.isfinite(gained) & (theta >= settings.min_difference_k)
        if np.count_nonzero(judged) < 30:
            return self._refusal(seen, "too few pixels see nothing but the fin; check its outline, or move closer")
        signal = max(abs(float(np.mean(gained[judged]))), 1e-12)
        # A detector's columns and rows each have an offset, which a window averages out far less than a pixel's.
        sizes = noise, stripe_noise(theta, noise), stripe_noise(theta.T, noise)
        draw = np.tensordot(sizes, self._draws, 1)
        fit = smooth(gained, theta, draw, judged, lambda width: 1.3 * noise / (signal * width**3))

        h = surface_h(fit.ratio / sheet.pixel**2, sheet)
        surface = _carried_to_edge(theta, self._cover > 0, self._clear)
        flux = sign * h * surface
        shed = abs(float(np.nanmean(flux[judged])))
        stored = (sheet.volumetric_capacity or METAL_CAPACITY) * sheet.thickness * abs(seen.drift or 0.0) / 2
        if (stored > UNSTEADY * shed and swing > _STILL_K) or swing > UNSTEADY * level:
            return self._refusal(
                seen,
                f"not steady: the fin's temperature moved by {swing:.2g} K in {seen.window_s:.3g} s "
                f"({seen.drift or 0.0:+.2g} K/s); wait until it has settled",
            )
        if seen.drift is None:
            warnings += ("one picture cannot show that the fin is steady",)
        biots = np.asarray(biot(h, sheet.thickness, sheet.conductivity))
        gaps = (
            ("the camera gives no usable value", ~np.isfinite(flux)),
            (f"the fin is within {settings.min_difference_k:g} K of the air", surface < settings.min_difference_k),
            (f"the Biot number is above {BIOT_LIMIT}", biots > BIOT_LIMIT),
        )
        convective = h
        if settings.radiation:
            with np.errstate(divide="ignore", invalid="ignore"):
                convective = h - settings.radiation.flux(settings.air_k + sign * surface) / (sign * surface)
        convective = np.where(np.any([pixels for _, pixels in gaps], axis=0), np.nan, convective)
        to_h = sheet.conductivity * sheet.thickness / (2 * sheet.pixel**2)
        common = math.hypot(MODEL_ERROR, stored / max(shed, 1e-12))
        grain = 4 * math.pi * fit.width**2
        survey = Survey(
            h=convective,
            weight=self._cover,
            gaps=gaps,
            noise=to_h * fit.noise,
            grain=grain,
            doubt=to_h * fit.doubt,
            common=common,
        )
        whole = region_mean(survey, whole_fin(self._outline.shape))
        regions = tuple(region_mean(survey, region) for region in self._regions)
        if whole.h is None and all(region.h is None for region in regions):
            return replace(seen, regions=regions, problem=whole.problem, warnings=warnings)
        warnings += gap_warnings(gaps[1:], self._mapped)
        shown = self._mapped & np.isfinite(convective)
        found = replace(
            seen,
            regions=regions,
            warnings=warnings,
            h=np.where(shown, convective, np.nan),
            flux=np.where(shown, flux, np.nan),
            biot=np.where(self._mapped & np.isfinite(flux), biots, np.nan),
            mean_h=whole.h,
            width=fit.width * sheet.pixel,
            noise_k=noise,
        )
        if whole.h is None:
            return replace(found, warnings=(*warnings, f"no totals for the fin: {whole.problem}"))
        return self._with_totals(found, excess, np.where(gaps[2][1], np.nan, flux), h, whole.h.std / whole.h.value)

    def _without_steps(self, theta: Array, noise: float) -> tuple[Array, tuple[str, ...]]:
        """Drop what no conduction could make: a hot or stuck pixel, or an edge that is not where the rig puts it."""
        usual = typical(np.abs(laplacian(theta) / (np.abs(theta) + noise)))
        limit = 6 * LAPLACIAN_GAIN * noise + 10 * usual * np.maximum(np.abs(theta), typical(np.abs(theta)))
        steps = np.abs(laplacian(theta)) > limit
        if not steps.any():
            return theta, ()
        # The outermost pixels have no Laplacian of their own, so they share their neighbours' blame.
        steps |= ndimage.binary_dilation(steps) & np.isnan(laplacian(theta)) & np.isfinite(theta)
        theta = mended(np.where(steps, np.nan, theta), self._clear)
        lost = np.count_nonzero(steps & np.isnan(theta))
        warning = f"{lost} pixels of the fin show sharp steps and were left out; check the outline, and the paint"
        return theta, (warning,) if lost else ()

    def _with_totals(self, found: SteadyResult, excess: Array, flux: Array, h: Array, error: float) -> SteadyResult:
        """Add the heat shed and the efficiency, which is that heat over the heat of a fin all at root temperature."""
        weight = np.where(np.isfinite(flux), self._cover, 0.0)
        in_view = float(weight.sum()) / self._outline.area
        if in_view < _LEAST_IN_VIEW:
            warning = f"no heat shed or efficiency: only {in_view:.0%} of the fin is measured"
            return replace(found, warnings=(*found.warnings, warning))
        shed = float(np.nansum(weight * flux))
        watts = 2 * shed / in_view * self._sheet.pixel**2
        found = replace(found, heat=Value(watts, abs(watts) * math.hypot(error, 1 - in_view)))
        root = None
        if self._settings.root_k is not None:
            root = self._settings.root_k - self._settings.air_k
        elif self._outline.tube:
            root = root_excess(excess, self._outline.tube)
        if not root:
            warning = "no efficiency: the root's temperature is not given, and no whole ring of it is in view"
            return replace(found, warnings=(*found.warnings, warning))
        efficiency = shed / (root * float(np.nansum(weight * h)))
        if not 0 < efficiency < 1.02:
            warning = "no efficiency: the fin is farther from the air's temperature than its root is"
            return replace(found, warnings=(*found.warnings, warning))
        # Errors in h stand above and below the line, and mostly cancel.
        std = efficiency * math.hypot(MODEL_ERROR, error * (1 - efficiency))
        return replace(found, efficiency=Value(float(efficiency), float(std)), root_k=self._settings.air_k + root)


def _trend(blocks: Sequence[Bin]) -> tuple[float | None, float]:
    """The level's slope in K/s, None for a single instant, and its range in K."""
    points = [(*blocks[0].first, 1), *((b.time_s, b.level_k, b.count) for b in blocks), (*blocks[-1].last, 1)]
    times, levels, counts = np.array(points).T
    if times[-1] == times[0]:
        return None, 0.0
    return float(np.polyfit(times - times[0], levels, 1, w=np.sqrt(counts))[0]), float(np.ptp(levels))


def _carried_to_edge(theta: Array, metal: Array, clear: Array) -> Array:
    """The field with the nearest clear value in the metal that shares its pixels with the tube or the background."""
    missing = ~np.isfinite(theta)
    nearest = np.empty((2, *theta.shape), np.int32)
    ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True, indices=nearest)
    return np.where(metal & ~clear, theta[nearest[0], nearest[1]], theta)
