"""Conversion of each pixel's cooling rate to h, corrected for lateral conduction, thickness and radiation."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from ..correlated_noise import coarse_noise
from ..fin.balance import BIOT_LIMIT, LAPLACIAN_GAIN, biot, laplacian, mended, pixel_noise, surface_h, typical
from ..fin.regions import Survey
from ..fin.shape import STEFAN_BOLTZMANN, Outline, Radiation, Sheet
from ..fin.smoothing import smooth, white_noise
from ..inputs import Array
from .border import insulated_sides, laplacian_to_border
from .regression import Decay, Regression

PLAIN_BIOT_LIMIT = 0.058
_MODEL_ERROR = 0.003
_MOST_LEVERAGE = 6.0
_QUIET = 0.006
"""A map with less relative noise than this is not smoothed, which keeps its narrow peaks whole."""
_NOISY = 0.015
"""Above this relative noise less and less detail is put back, as the noise's own outliers would come with it."""


@dataclass(frozen=True)
class Transfer:
    """A cooling's map of h and what goes with it.

    `excess` is the mean T - T_air of the fit, and `width` the smoothing window's standard deviation in m.
    `change` is the relative rise in h from the first half of the cooling to the second, and `bias` the
    relative error in h if a wrong air temperature is the cause.
    """

    survey: Survey
    biot: Array
    excess: Array
    width: float
    noise_k: float
    change: float
    bias: float


class CoolingBalance:
    """The heat balance of a fin that cools freely on both faces."""

    def __init__(
        self,
        outline: Outline,
        sheet: Sheet,
        air_k: float,
        min_difference_k: float,
        radiation: Radiation | None,
        noise_k: float | None,
    ) -> None:
        if sheet.volumetric_capacity is None:
            raise ValueError("a cooling gives h only with the fin's density and heat capacity")
        self._sheet, self._air_k, self._min_difference_k = sheet, air_k, min_difference_k
        self._radiation, self._noise_k = radiation, noise_k
        self._diffusivity = sheet.conductivity / sheet.volumetric_capacity
        self._lateral = self._diffusivity / sheet.pixel**2
        self._lumped = sheet.volumetric_capacity * sheet.thickness / 2
        self._clear = outline.clear()
        self._mapped = outline.depth() > 1.75 + 3 * outline.blur
        self._draws = white_noise(outline.shape, 0), ndimage.laplace(white_noise(outline.shape, 1))

    @property
    def settling_s(self) -> float:
        """How long the second mode through the thickness takes to die out: four of its time constants."""
        return (self._sheet.thickness / math.pi) ** 2 / self._diffusivity

    def transfer(self, regression: Regression, plain: bool, sign: int = 1) -> Transfer:
        """The corrected map, or with `plain` that of the two-instant formula. `sign` is -1 for a mirrored warming."""
        sheet, whole = self._sheet, regression.whole
        with np.errstate(divide="ignore", invalid="ignore"):
            # A stuck pixel shows no cooling at all, and would pass for a spot that the air does not reach.
            stuck = np.abs(regression.rate - whole.slope / whole.mean) < 0.02 * regression.rate
            mean, slope = (mended(np.where(stuck, np.nan, field), self._clear) for field in (whole.mean, whole.slope))
            excess = mean * float(whole.weights @ whole.remaining)
            noise_k = max(pixel_noise(slope) / whole.slope_gain, self._noise_k or 0.0, 1e-5)
            slope_noise = noise_k * whole.slope_gain
            mean_noise = max(noise_k * whole.mean_gain, pixel_noise(mean))
            if plain:
                rate = mended(np.where(stuck, np.nan, regression.two_instants), self._clear)
                noise, doubt, width = 2 * slope_noise * self._draws[0] / mean, 0.0, 0.0
                h = self._lumped * rate
            else:
                rate, noise, doubt, width = self._corrected_rate(regression, mean, slope, mean_noise, slope_noise)
                h = surface_h(_through_thickness(rate, sheet) / self._diffusivity, sheet)
            biots = np.asarray(biot(h, sheet.thickness, sheet.conductivity))
            gaps = [
                ("the camera gives no usable value, or the surface does not cool", ~np.isfinite(h + mean)),
                (f"the fin is within {self._min_difference_k:g} K of the air", excess < self._min_difference_k),
                (f"the Biot number is above {BIOT_LIMIT}", biots > BIOT_LIMIT),
            ]
            if self._radiation and not plain:
                h = h - self._radiative_h(self._radiation, whole, sign * mean)
            h = np.where(self._mapped & ~np.any([pixels for _, pixels in gaps], axis=0), h, np.nan)
            valid = np.isfinite(h)
            coarse = self._lumped * coarse_noise(slope) / mean
            change = self._change(regression, valid, self._clear & ~stuck, sign)
            # The plain formula reads low by a third of the Biot number, and keeps the radiation that it ignores.
            doubt = self._lumped * doubt + (h * biots / 3 if plain else np.zeros_like(h))
            if self._radiation and plain:
                doubt = np.hypot(doubt, self._radiative_h(self._radiation, whole, sign * mean))
        # An error δ in the air's temperature puts h off by δ/θ, and θ falls by s t/2 from one half to the next.
        bias = change * min(max(2 / (regression.rate * regression.duration), 1.0), _MOST_LEVERAGE)
        common = math.hypot(_MODEL_ERROR, bias / 2, regression.scatter)
        grain = max(4 * math.pi * width**2, 1.0)
        survey = Survey(
            h=h,
            weight=self._mapped.astype(np.float32),
            gaps=tuple(gaps),
            noise=self._lumped * noise,
            grain=grain,
            doubt=doubt,
            common=common,
            coarse=coarse,
        )
        biots = np.where(self._mapped, biots, np.nan)
        return Transfer(
            survey=survey,
            biot=biots,
            excess=sign * excess,
            width=width * sheet.pixel,
            noise_k=noise_k,
            change=change,
            bias=bias,
        )

    def _corrected_rate(
        self, regression: Regression, mean: Array, slope: Array, mean_noise: float, slope_noise: float
    ) -> tuple[Array, Array, Array | float, float]:
        """The rate with lateral conduction put back, one draw of its noise, its doubt, and the width in pixels."""
        own = regression.rate * mean - slope
        conducted_noise = self._lateral * mean_noise
        draw = slope_noise * self._draws[0] + conducted_noise * self._draws[1]
        signal = max(typical(np.abs(own)), 1e-12)
        halves = [(np.where(np.isfinite(mean), d.mean, np.nan), d.slope) for d in (regression.early, regression.late)]
        stretches = [(u, (regression.rate * u - d) / self._lateral) for u, d in ((mean, slope), *halves)]
        insulated = insulated_sides(stretches, mean_noise)
        drive = own + self._lateral * laplacian_to_border(mean, insulated)
        raw, raw_noise = drive / mean, math.hypot(slope_noise, LAPLACIAN_GAIN * conducted_noise)
        if raw_noise < _QUIET * signal:
            return raw, draw / mean, 0.0, 0.0
        for border, closed in zip((drive[0], drive[-1], drive[:, 0], drive[:, -1]), insulated, strict=True):
            border += 0 if closed else np.nan
        fit = smooth(
            drive,
            mean,
            draw,
            self._mapped & (mean > 0),
            lambda width: math.hypot(0.45 * slope_noise / width, 1.3 * conducted_noise / width**3) / signal,
            insulated,
        )
        lost = raw - fit.ratio
        share = _detail_share(lost * mean / max(raw_noise, 1.4826 * typical(np.abs(lost * mean))))
        share *= min(max(2 - raw_noise / (_NOISY * signal), 0.0), 1.0)
        noise = fit.noise + share * (draw / mean - fit.noise)
        return fit.ratio + share * np.nan_to_num(lost), noise, fit.doubt, fit.width

    def _radiative_h(self, radiation: Radiation, decay: Decay, mean: Array) -> Array:
        """εσ (T⁴ - T_surroundings⁴) / θ under the regression's own weights, as a polynomial in U."""
        terms = [
            math.comb(4, power) * self._air_k ** (4 - power) * float(decay.weights @ decay.remaining ** (power - 1))
            for power in range(5)
        ]
        terms[0] *= 1 - (radiation.surroundings_k / self._air_k) ** 4
        return radiation.emissivity * STEFAN_BOLTZMANN * np.polyval(terms[::-1], mean) / mean

    def _change(self, regression: Regression, valid: Array, sound: Array, sign: int) -> float:
        """How far the fin's mean rate differs between the halves, beyond what noise explains."""
        decays = (regression.early, regression.late)
        rates = np.array(
            [(self._lateral * laplacian(np.where(sound, d.mean, np.nan)) - d.slope) / d.mean for d in decays]
        )
        difference = rates[1] - rates[0]
        if self._radiation:
            early, late = (self._radiative_h(self._radiation, d, sign * d.mean) for d in decays)
            difference -= (late - early) / self._lumped
        valid = valid & np.isfinite(difference)
        if not valid.any():
            return 0.0
        # A Laplacian's noise cancels in a sum, all but that of the outermost pixels.
        change, count = float(np.mean(difference[valid])), np.count_nonzero(valid)
        noise = float(np.std(difference[valid])) / count**0.75
        return math.copysign(max(abs(change) - 2 * noise, 0.0), change) / regression.rate


def _detail_share(lost: Array) -> Array:
    """How much to put back of what smoothing took from each pixel, which is given in units of that pixel's noise.

    Even the narrowest window rounds off a ridge, and beside the tube it extrapolates. What stands above the noise over
    a few pixels, or far above it in one, is real.
    """
    valid = np.isfinite(lost)
    squares = np.where(valid, lost, 0.0) ** 2
    power = ndimage.gaussian_filter(squares, 1.2) / np.maximum(ndimage.gaussian_filter(1.0 * valid, 1.2), 1e-9)
    return valid * np.clip(np.maximum(1 - 2.5 / power, 1 - 12 / squares), 0, 1)


def _through_thickness(rate: Array, sheet: Sheet) -> Array:
    """The rate as the whole thickness feels it: (1 + e²/12 ∇²) s, to first order a blur of variance e²/6.

    Under a narrow peak of h the surface is colder than the metal below, which overstates the lateral conduction.
    """
    variance = (sheet.thickness / sheet.pixel) ** 2 / 6
    reach = min(math.ceil(4 * math.sqrt(variance)), max(rate.shape))
    # The discrete analogue of a Gaussian keeps its variance when it is narrower than a pixel.
    kernel = special.ive(np.arange(-reach, reach + 1), variance)
    valid = np.isfinite(rate)
    for axis in (0, 1):
        total, cover = (ndimage.correlate1d(field, kernel, axis) for field in (np.where(valid, rate, 0), 1.0 * valid))
        # A one-sided blur would shift a slope, so beside an edge there is none.
        rate = np.where(valid & (cover > 0.98), total / cover, rate)
    return rate
