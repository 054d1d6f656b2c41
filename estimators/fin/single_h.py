"""One heat transfer coefficient for a whole fin: the fin equation, fitted to its steady temperature profile."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from ..correlated_noise import variance_inflation
from ..inputs import LARGEST_DIFFERENCE_K, UNSCALED, Array, Picture
from ..value import Value
from .fin_equation import Fin, radiating_excess, surface_elements
from .sampling import ProfileSampler
from .steady import METAL_CAPACITY, MODEL_ERROR, UNSTEADY, SteadySettings

_BLOCKS = 20
_TREND_BLOCKS = 3
"""Kept however old they are, so that a log with a row a minute still shows a drift."""
_H_GRID = np.geomspace(0.05, 1e5, 60)
_SENSOR_ERROR_K = 0.2
"""What probes are taken to differ by, with the weight of one residual, where the rig states no noise."""
_NOISIEST = 0.35
_MISFIT, _WORST_MISFIT = 0.03, 0.15
"""Root mean square residuals, as shares of the largest excess, that bring a warning and a refusal."""
_BIOT_LIMIT = 0.2


@dataclass(frozen=True)
class SingleHResult:
    """One window's fit in SI units. With a `problem` there is no h.

    `measured` is the temperature at `positions`, and `curve` the distances and temperatures of the fitted profile.
    `heat` is all that the fin sheds, radiation included, and `residual_k` the root mean square of measured - fitted.
    """

    problem: str | None = None
    warnings: tuple[str, ...] = ()
    window_s: float = 0.0
    drift: float | None = None
    positions: Array | None = None
    measured: Array | None = None
    curve: Array | None = None
    h: Value | None = None
    heat: Value | None = None
    efficiency: Value | None = None
    root_k: float | None = None
    residual_k: float | None = None
    biot: float | None = None


@dataclass
class _ProfileSum:
    """The sum of consecutive profiles, and of their times."""

    number: int
    first_s: float
    sums: Array
    counts: Array
    time_sum: float = 0.0
    frames: int = 0


class SingleHFin:
    """Averages a fin's profile over a rolling window, and fits h and the base's temperature to it."""

    def __init__(
        self, fin: Fin, sampler: ProfileSampler, settings: SteadySettings, volumetric_capacity: float | None = None
    ) -> None:
        self._fin, self._sampler, self._settings = fin, sampler, settings
        self._capacity = volumetric_capacity or METAL_CAPACITY
        self._x, self._areas = surface_elements(fin)
        self.reset()

    def reset(self) -> None:
        """Forget all data."""
        self._blocks: deque[_ProfileSum] = deque()
        self._origin_s: float | None = None
        self._now_s = -math.inf

    def add_frame(self, picture: Picture) -> None:
        """Take one frame."""
        if not picture.time_s >= self._now_s:
            raise ValueError("frame times must not run backwards")
        self._now_s, blocks = picture.time_s, self._blocks
        self._origin_s = picture.time_s if self._origin_s is None else self._origin_s
        number = int((picture.time_s - self._origin_s) * _BLOCKS / self._settings.window_s + 1e-9)
        profile = self._sampler.profile(picture)
        if not blocks or blocks[-1].number != number:
            blocks.append(_ProfileSum(number, picture.time_s, np.zeros(profile.size), np.zeros(profile.size)))
        while len(blocks) > _TREND_BLOCKS and blocks[0].number <= number - _BLOCKS:
            blocks.popleft()
        block = blocks[-1]
        block.sums += np.nan_to_num(profile)
        block.counts += np.isfinite(profile)
        block.time_sum += picture.time_s
        block.frames += 1

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """The method needs no meter."""

    def result(self) -> SingleHResult:
        """The fit over the present window."""
        recent = [block for block in self._blocks if block.number > self._blocks[-1].number - _BLOCKS]
        if not recent:
            return SingleHResult("no usable picture of the fin has come")
        with np.errstate(invalid="ignore"):
            measured = np.sum([b.sums for b in recent], axis=0) / np.sum([b.counts for b in recent], axis=0)
        drift, drift_std = self._trend()
        positions, valid = self._sampler.positions, np.isfinite(measured)
        warnings = () if valid.all() else (f"{np.count_nonzero(~valid)} of {valid.size} points have no temperature",)
        if drift is None:
            warnings += ("one reading cannot show that the fin is steady",)
        seen = SingleHResult(None, warnings, self._now_s - recent[0].first_s, drift, positions, measured)
        excess = measured[valid] - self._settings.air_k
        if excess.size < 2:
            return replace(seen, problem="h needs temperatures at two or more places along the fin")
        if np.abs(excess).max() > LARGEST_DIFFERENCE_K:
            return replace(seen, problem=UNSCALED)
        if np.abs(excess).max() < (least := self._settings.min_difference_k):
            return replace(seen, problem=f"too little temperature difference: the fin is within {least:g} K of the air")
        return self._fitted(seen, positions[valid], excess, max(abs(drift or 0.0) - 2 * drift_std, 0.0))

    def _trend(self) -> tuple[float | None, float]:
        """The mean temperature's slope in K/s, None for a single instant, and its standard error."""
        blocks = [block for block in self._blocks if block.counts.any()]
        always = np.all([block.counts > 0 for block in blocks], axis=0)
        if len(blocks) < 2 or not always.any():
            return None, 0.0
        times = np.array([block.time_sum / block.frames for block in blocks])
        levels = np.array([np.mean(block.sums[always] / block.counts[always]) for block in blocks])
        times, levels = times - times.mean(), levels - levels.mean()
        slope = float(times @ levels / (times @ times))
        residuals = levels - slope * times
        variance = residuals @ residuals / max(len(blocks) - 2, 1) * variance_inflation(residuals)
        return slope, math.sqrt(variance / (times @ times))

    def _radiated(self, excess: Array) -> Array:
        radiation = self._settings.radiation
        return radiation.flux(self._settings.air_k + excess) if radiation else np.zeros(excess.shape)

    def _profile(self, h: float, root: float, x: Array) -> Array:
        if self._settings.radiation:
            return radiating_excess(self._fin, h, root, self._radiated, x)
        return root * self._fin.excess(h, x)

    def _fitted(self, seen: SingleHResult, x: Array, excess: Array, drift: float) -> SingleHResult:
        fin, settings = self._fin, self._settings
        given = [] if settings.root_k is None else [settings.root_k - settings.air_k]
        # A start from a scan over h. Without radiation the profile is proportional to the base's excess.
        shapes = np.array([fin.excess(h, x) for h in _H_GRID])
        roots = np.full(len(shapes), given[0]) if given else shapes @ excess / (np.sum(shapes**2, axis=1) + 1e-200)
        best = int(np.argmin(np.sum((excess - roots[:, None] * shapes) ** 2, axis=1)))
        if best in (0, _H_GRID.size - 1):
            return replace(seen, problem="the temperature does not fall towards the air's along the fin")

        def misses(unknowns: Array) -> Array:
            log_h, root = *unknowns, *given
            return self._profile(math.exp(np.clip(log_h, -7, 14)), root, x) - excess

        fit = optimize.least_squares(misses, [math.log(_H_GRID[best]), roots[best]][: 2 - len(given)], max_nfev=60)
        log_h, root = *fit.x.tolist(), *given
        h, along, size = math.exp(np.clip(log_h, -7, 14)), np.linspace(0, fin.length, 101), fit.x.size
        seen = replace(
            seen,
            curve=np.array([along, settings.air_k + self._profile(h, root, along)]),
            residual_k=float(np.sqrt(np.mean(fit.fun**2))),
            biot=h * fin.half_thickness / fin.conductivity,
        )
        covariance, normal = np.zeros((2, 2)), fit.jac.T @ fit.jac
        covariance[:size, :size] = self._variance(fit.fun, size) * np.linalg.inv(normal + 1e-12 * np.eye(size))
        return self._judged(seen, h, root, covariance, drift, float(np.abs(excess).max()))

    def _variance(self, residuals: Array, unknowns: int) -> float:
        """One point's variance, widened by Student's t so that two standard uncertainties cover 95%."""
        inflation = variance_inflation(residuals)
        prior = (self._settings.noise_k or _SENSOR_ERROR_K) ** 2
        variance = (residuals @ residuals + prior) / (residuals.size - unknowns + 1)
        freedom = max(residuals.size / inflation - unknowns + 1, 2)
        return float(variance * inflation * (special.stdtrit(freedom, 0.975) / 1.96) ** 2)

    def _totals(self, h: float, root: float) -> Array:
        """The convective h, the heat shed and the efficiency."""
        excess = np.r_[self._profile(h, root, self._x), root]
        flux = h * excess + self._radiated(excess)
        heat = float(self._areas @ flux[:-1])
        return np.array([h, heat, heat / (flux[-1] * self._areas.sum())])

    def _judged(
        self, seen: SingleHResult, h: float, root: float, covariance: Array, drift: float, largest: float
    ) -> SingleHResult:
        """Add h, heat and efficiency, or the reason against them. `covariance` is of ln h and the base's excess."""
        assert seen.residual_k is not None and seen.biot is not None
        misfit = f"one h misses the profile by {seen.residual_k:.2g} K; check the positions, and the air's temperature"
        if seen.residual_k > _WORST_MISFIT * largest:
            return replace(seen, problem=misfit)
        if seen.biot > _BIOT_LIMIT:
            return replace(seen, problem=f"the Biot number is {seen.biot:.2g}, above the fin equation's {_BIOT_LIMIT}")
        totals = self._totals(h, root)
        stored = self._capacity * self._fin.half_thickness * drift * self._areas.sum() / abs(totals[1])
        if stored > UNSTEADY:
            problem = f"not steady: the fin's temperature moves by {seen.drift:+.2g} K/s; wait until it has settled"
            return replace(seen, problem=problem)
        common = math.hypot(MODEL_ERROR, stored, seen.biot / 2)
        covariance = covariance + np.diag([common**2, 0])
        steps = self._totals(h * math.exp(1e-4), root), self._totals(h, root + 1e-4)
        gradient = (np.array(steps) - totals) / 1e-4
        stds = np.sqrt(np.sum(gradient * (covariance @ gradient), axis=0))
        if not stds[0] < _NOISIEST * totals[0]:
            problem = f"h cannot be told from noise and model error ({totals[0]:.3g} ± {stds[0]:.2g} W/m²K)"
            return replace(seen, problem=problem)
        convective, heat, efficiency = (Value(*pair) for pair in zip(totals.tolist(), stds.tolist(), strict=True))
        return replace(
            seen,
            warnings=seen.warnings + (misfit,) * (seen.residual_k > _MISFIT * largest),
            h=replace(convective, common=common * convective.value),
            heat=heat,
            efficiency=efficiency,
            root_k=self._settings.air_k + root,
        )
