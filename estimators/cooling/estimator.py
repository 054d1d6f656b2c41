"""The cooling-curve method: h from the rate at which a warmed fin returns to the air's temperature.

After Sanhaji et al., "Infrared thermography study of the local heat transfer coefficient in front of a single finned
tube".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..fin.balance import BIOT_LIMIT, biot, typical
from ..fin.intake import MeanTemperatureTracker
from ..fin.regions import RegionMean, gap_warnings, region_mean, whole_fin
from ..fin.shape import Outline, Sheet
from ..inputs import Array, Picture, Region
from ..value import Value
from .centre_line import CentreLine, centre_line
from .regression import regress
from .transfer import PLAIN_BIOT_LIMIT, CoolingBalance, Transfer
from .watch import CoolingSettings, CoolingWatch, Stretch

LEAST_H = 0.5
"""W/m²K. Still air alone takes several times this, so a slower fall is a drifting heater."""
_LARGEST_BIAS = 0.25


@dataclass(frozen=True)
class Cooling:
    """What one cooling gave, in SI units. With a `problem` there is no h.

    `fitted_s` is the first and last time of the fit, `curve` the times and temperatures of its bins, and `rate` the
    fin's mean decay in 1/s. `flux` is the convection from one face at the fit's mean temperature. `model` holds
    times and temperatures of the fitted exponential. `warming` says that the fin was colder than the air.
    """

    regions: tuple[RegionMean, ...]
    problem: str | None = None
    warnings: tuple[str, ...] = ()
    start_s: float | None = None
    fall_k: float | None = None
    fitted_s: tuple[float, float] | None = None
    curve: Array | None = None
    rate: float | None = None
    mean_h: Value | None = None
    h: Array | None = None
    flux: Array | None = None
    biot: Array | None = None
    width: float | None = None
    noise_k: float | None = None
    centre_line: CentreLine | None = None
    model: Array | None = None
    warming: bool = False


def fitted_cooling(stretch: Stretch, air_k: float, rate: float) -> Cooling:
    """A stretch's measured curve, and the exponential of this rate that lies nearest to it."""
    bins = stretch.bins
    times, excess = np.array([(part.time_s, stretch.sign * (part.level_k - air_k)) for part in bins]).T
    decay, span = np.exp(-rate * (times - times[0])), (bins[0].first[0], bins[-1].last[0])
    fine = np.linspace(*span, 60)
    model = np.array([fine, air_k + excess @ decay / (decay @ decay) * np.exp(-rate * (fine - times[0]))])
    curve = np.array([times, air_k + excess])
    return Cooling((), fitted_s=span, curve=curve, rate=rate, model=model, warming=stretch.sign < 0)


@dataclass(frozen=True)
class CoolingResult:
    """The latest cooling, with the count of all and the starts of the last twenty.

    Times run from the first frame. `history` holds recent times and the fin's mean temperature at each.
    """

    cooling: Cooling
    count: int
    starts_s: tuple[float, ...]
    history: Array


class CoolingCurve:
    """Finds each cooling in a stream of frames, and maps h over the latest. Without a `sheet` it only finds them.

    The result's `cooling` has a `problem`, or the `Value` `mean_h` and the maps `h`, `flux` and `biot`. Here a sheet of
    PVC cools with a time constant of 12 s:

    >>> import numpy as np
    >>> from tubewatch.estimators import CoolingCurve, CoolingSettings, Outline, Picture, Sheet
    >>> pvc = Sheet(thickness=0.5e-3, conductivity=0.16, pixel=1e-3, volumetric_capacity=1390 * 1000)
    >>> estimator = CoolingCurve(Outline(shape=(40, 60)), pvc, CoolingSettings(air_k=290.0))
    >>> for time_s in np.arange(0, 5, 0.1):
    ...     estimator.add_frame(Picture(time_s, np.full((40, 60), 290 + 25 * np.exp(-time_s / 12))))
    >>> print(f"{estimator.result().cooling.mean_h.value:.0f} W/m²K")
    29 W/m²K
    """

    def __init__(
        self, outline: Outline, sheet: Sheet | None, settings: CoolingSettings, regions: Sequence[Region] = ()
    ) -> None:
        self._outline, self._sheet, self._settings = outline, sheet, settings
        self._regions = tuple(regions) or (whole_fin(outline.shape),)
        self._balance = None
        if sheet and settings.air_k is not None:
            self._balance = CoolingBalance(
                outline, sheet, settings.air_k, settings.min_difference_k, settings.radiation, settings.noise_k
            )
        boxed = np.zeros(outline.shape, bool)
        for region in self._regions:
            boxed[region.box] = True
        clear = outline.clear()
        self._watched = clear & boxed if (clear & boxed).any() else clear
        self.reset()

    def reset(self) -> None:
        """Forget all data."""
        self._probe, self._watch = MeanTemperatureTracker(self._watched), CoolingWatch(self._settings)
        self._fitted: tuple[list[tuple[float, int]], Cooling] | None = None

    def add_frame(self, picture: Picture) -> None:
        """Take one frame."""
        self._watch.add(picture.time_s, self._probe.sample(picture))

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """The method needs no meter."""

    def result(self) -> CoolingResult:
        """The cooling in progress once there is enough of it, or else the one before."""
        watch, air_k = self._watch, self._settings.air_k
        stretch = watch.stretch(self._balance.settling_s if self._balance else 0.0)
        seen = Cooling((), start_s=stretch.start_s, fall_k=stretch.fall_k)
        if stretch.start_s is not None and self._balance is None:
            cooling = self._refusal(seen, "h needs the fin's thickness and properties, and the air's temperature")
        elif stretch.problem:
            cooling = self._refusal(seen, stretch.problem)
        else:
            assert self._balance and air_k is not None
            # A finished cooling, or the tail of one, is asked for again and again.
            key = [(part.first[0], part.count) for part in stretch.bins]
            if self._fitted is None or self._fitted[0] != key:
                self._fitted = key, self._fit(stretch, self._balance, air_k)
            cooling = replace(self._fitted[1], start_s=stretch.start_s, fall_k=stretch.fall_k)
        return CoolingResult(cooling, watch.finder.count, watch.finder.starts_s(), watch.history())

    def _refusal(self, seen: Cooling, problem: str) -> Cooling:
        regions = tuple(RegionMean(region.name, problem=problem) for region in self._regions)
        return replace(seen, regions=regions, problem=problem)

    def _fit(self, stretch: Stretch, balance: CoolingBalance, air_k: float) -> Cooling:
        regression = regress(stretch.bins, air_k, self._outline.shape)
        seen = fitted_cooling(stretch, air_k, regression.rate)
        found = balance.transfer(regression, self._settings.plain, stretch.sign)
        survey = found.survey
        seen = replace(seen, biot=found.biot, width=found.width, noise_k=found.noise_k)
        if typical(survey.h) < LEAST_H:
            return self._refusal(seen, "the fall is too slow to be a free cooling; is the heater still on?")
        if abs(found.bias) > _LARGEST_BIAS:
            return self._refusal(
                seen,
                f"the cooling is not exponential: h differs by {found.change:+.1%} between its halves; "
                "check the air's temperature, and that the heater is off and the flow steady",
            )
        whole = self._region_mean(found, whole_fin(self._outline.shape))
        regions = tuple(self._region_mean(found, region) for region in self._regions)
        if whole.h is None and all(region.h is None for region in regions):
            return replace(seen, regions=regions, problem=whole.problem)
        h = survey.h.copy()
        if self._settings.plain and whole.h is None:
            h[found.biot > PLAIN_BIOT_LIMIT] = np.nan
        line = None
        if tube := self._outline.tube:
            noise = typical(np.abs(survey.noise)) / 0.6745
            line = centre_line(h, tube, self._settings.flow_towards, noise)
        warnings = self._warnings(found) + (() if whole.h else (f"no mean for the whole fin: {whole.problem}",))
        return replace(
            seen, regions=regions, warnings=warnings, mean_h=whole.h, h=h, flux=h * found.excess, centre_line=line
        )

    def _region_mean(self, found: Transfer, region: Region) -> RegionMean:
        mean = region_mean(found.survey, region)
        if self._settings.plain and mean.h and self._sheet:
            # The paper holds the mean Biot number to this limit, not each pixel's.
            number = biot(mean.h.value, self._sheet.thickness, self._sheet.conductivity)
            if number > PLAIN_BIOT_LIMIT:
                problem = f"the Biot number is {number:.2g}, above the plain formula's limit of {PLAIN_BIOT_LIMIT}"
                return replace(mean, h=None, problem=problem)
        return mean

    def _warnings(self, found: Transfer) -> tuple[str, ...]:
        mapped = found.survey.weight > 0
        warnings = list(gap_warnings(found.survey.gaps, mapped))
        # However few these pixels are, they are the tops of the peaks.
        if np.any(found.biot > BIOT_LIMIT):
            warnings.append(f"the highest h is left out, at Biot numbers above {BIOT_LIMIT}: peaks there read low")
        if self._settings.plain and (share := np.mean(found.biot[mapped] > PLAIN_BIOT_LIMIT)) > 0.005:
            warnings.append(
                f"the plain formula reads low on the {share:.0%} of the fin with Bi above {PLAIN_BIOT_LIMIT}"
            )
        if abs(found.bias) > 0.05:
            warnings.append(
                f"h differs by {found.change:+.1%} between the halves of the cooling; check the air's temperature"
            )
        return tuple(warnings)
