"""Choosing power, frequency and time for the periodic method, by forecasting what its estimator would report.

The power, left on at its peak, would hold the warmest healthy wall at the rise allowed; it is rounded down to two
digits. The shortest time that meets the precision is taken, with its best frequency. Laminar ports get one frequency
for each time. The figures are a mean over three draws of the noise.
"""

import itertools
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...estimators.periodic.forecast import Healthy, forecast, greatest_rise, steady_rise
from ..methods.bank.scene import WATER
from ..methods.bank.wiring import regions_view_of
from ..methods.periodic.method import options_of
from ..rig import Rig
from .expectation import MOST_TUBES, Expectation, bank_of, power_levels
from .search import bisected, first_met

FREQUENCIES_HZ = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
PART_TIMES_S = (1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0, 200.0)
WINDOWS_S = (10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0)
_PART_PERIODS = (0.05, 1.4)
"""With fewer periods a wave is a step, whatever its frequency. With more the fit no longer uses the switching on."""
_WINDOW_PERIODS = (2.0, 20.0)
_FRAMES_A_PERIOD = 10
_MOST_FRAMES = 1500
_LEAD_IN_S = 0.2
_SETTLING_PERIODS = 2
_BEST_PART_PERIODS = 0.75
_SEEDS = (0, 1, 2)


@dataclass(frozen=True)
class Setting:
    """A frequency with a time per part, or a window. Precisions are relative standard uncertainties.

    The rises are those of the warmest place on the wall: of a healthy tube, and after `time_s` of one that is dry.
    """

    frequency_hz: float
    time_s: float
    h_precision: float
    flow_precision: float | None
    met: bool
    wall_rise_k: float
    dry_rise_k: float

    @property
    def worst(self) -> float:
        """The uncertainty that is held against the precision."""
        return max(self.h_precision, self.flow_precision or 0.0)


class Heater:
    """Forecasts for one rig, at the power that would hold its warmest healthy tube at the rise allowed."""

    def __init__(self, rig: Rig, expected: Expectation, precision: float, max_rise_k: float) -> None:
        self._rig, self._expected, self._precision = rig, expected, precision
        self._bank, self._view, self._options = bank_of(rig, "periodic"), regions_view_of(rig), options_of(rig)
        rate = (expected.flow_kg_s or 0.0) * (self._bank.fluid or WATER).heat_capacity
        self._tube = Healthy(None if expected.laminar else expected.h_w_m2k, rate, expected.entrance_mm / 1e3)
        self._share = float(self._view.shares.max())
        watts = max_rise_k / steady_rise(self._bank, self._view, self._tube) / self._share
        places = 1 - math.floor(math.log10(watts))
        self.power_w = round(math.floor(watts * 10**places) / 10**places, places)

    def shortest_part(self) -> Setting | None:
        """The shortest time per part that gives the precision, or else the one that comes nearest."""
        return self._shortest(PART_TIMES_S, _PART_PERIODS, _BEST_PART_PERIODS, 0.0)

    def shortest_window(self) -> Setting | None:
        """The same for a bank that is heated without a break."""
        return self._shortest(WINDOWS_S, _WINDOW_PERIODS, _WINDOW_PERIODS[0], _SETTLING_PERIODS)

    def _shortest(
        self,
        times_s: Sequence[float],
        periods: tuple[float, float],
        usual_periods: float,
        settling_periods: float,
    ) -> Setting | None:
        """Search with smooth forecasts, and go on to longer times until noisy ones confirm the find."""

        def tried(pair: tuple[float, float], seeds: Iterable[int | None] = (None,)) -> Setting:
            return self._setting(*pair, pair[1] + settling_periods / pair[0], seeds)

        candidates = _candidates(times_s, periods, self._expected.frame_rate_hz)
        groups = [list(group) for _, group in itertools.groupby(candidates, key=lambda pair: pair[1])]
        if self._expected.laminar:  # Resolved ports are slow to fit, so each time gets one frequency.
            usual = [min(group, key=lambda pair: abs(math.log(math.prod(pair) / usual_periods))) for group in groups]
            found = bisected(usual, tried)
        else:
            found = first_met(min(map(tried, group), key=lambda setting: setting.worst) for group in groups)
        if found is None:
            return None
        confirmed = tried((found.frequency_hz, found.time_s), _SEEDS)
        if confirmed.met or not found.met:
            return confirmed
        longer = self._shortest([t for t in times_s if t > found.time_s], periods, usual_periods, settling_periods)
        return first_met(filter(None, (confirmed, longer)))

    def _setting(self, frequency_hz: float, time_s: float, heated_s: float, seeds: Iterable[int | None]) -> Setting:
        # Fewer frames that are each less noisy say as much, and are quicker to fit.
        rate_hz = min(self._expected.frame_rate_hz, _MOST_FRAMES / heated_s)
        noise_k = self._expected.surface_noise_k * math.sqrt(rate_hz / self._expected.frame_rate_hz)
        times_s = (np.arange(-max(round(_LEAD_IN_S * rate_hz), 2), round(heated_s * rate_hz)) + 0.5) / rate_hz
        power_w = self.power_w * power_levels(self._rig, times_s * frequency_hz)
        options = replace(self._options, frequency_hz=frequency_hz, window_periods=max(time_s * frequency_hz, 2.0))
        view = self._view
        if self._expected.laminar:
            options, power_w = replace(options, laminar=True), power_w * view.shares[:MOST_TUBES].sum()
            view = replace(view, regions=view.regions[:MOST_TUBES], power_shares=view.power_shares[:MOST_TUBES])
        draws = [
            forecast(
                bank=self._bank,
                view=view,
                options=options,
                tube=self._tube,
                times_s=times_s,
                power_w=power_w,
                noise_k=noise_k,
                seed=seed,
            )
            for seed in seeds
        ]
        h, flows = statistics.fmean(h for h, _ in draws), [flow for _, flow in draws if flow]
        flow = statistics.fmean(flows) if flows else None
        met = max(h, flow or 0.0) <= self._precision
        return Setting(
            frequency_hz=frequency_hz,
            time_s=time_s,
            h_precision=h,
            flow_precision=flow,
            met=met,
            wall_rise_k=self._rise(self._tube, frequency_hz, heated_s),
            dry_rise_k=self._rise(None, frequency_hz, time_s),
        )

    def _rise(self, tube: Healthy | None, frequency_hz: float, heated_s: float) -> float:
        times_s = (np.arange(-1, _MOST_FRAMES) + 0.5) * heated_s / _MOST_FRAMES
        own_w = self.power_w * self._share * power_levels(self._rig, times_s * frequency_hz)
        return greatest_rise(self._bank, self._view, tube, times_s, own_w)


def _candidates(
    times_s: Iterable[float], periods: tuple[float, float], frame_rate_hz: float
) -> Iterator[tuple[float, float]]:
    for time_s, frequency_hz in itertools.product(times_s, FREQUENCIES_HZ):
        if periods[0] <= time_s * frequency_hz <= periods[1] and frequency_hz * _FRAMES_A_PERIOD <= frame_rate_hz:
            yield frequency_hz, time_s


def heating_warnings(rig: Rig, part: Setting | None, continuous: Setting | None, precision: float) -> Iterator[str]:
    """What stands between a periodic rig and its plan."""
    cure = "Allow a greater --max-rise, or see more of the tubes with more pixels or less noise."
    for setting, what in ((part, "time per part"), (continuous, "window")):
        if setting is None:
            yield f"No {what} gives a measurement. {cure}"
        elif not setting.met:
            yield f"No {what} gives {precision:.1%}; this one comes nearest. {cure}"
    if part and rig.limits.any and part.time_s > rig.limits.time_limit_s:
        yield f"A part needs longer than the rig gives it: raise time_limit_s under [limits] to {part.time_s:g}."
    if part and rig.parts and rig.parts.trigger == "heating":
        turns = np.arange(0, part.time_s, 0.01) * part.frequency_hz
        if np.mean(power_levels(rig, turns) < 1e-3) * part.time_s >= rig.parts.gap_s:
            yield f"The wave's pause would end a part: raise gap_s under [parts] above {0.5 / part.frequency_hz:g}."
