"""The forward model for planning a flush: how long it takes, and how well a fit would then know each tube."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..bank.drives import inlet_temperature
from ..bank.geometry import Bank
from ..bank.parameters import Column, blank
from ..bank.profiles import Profiles
from ..bank.waveform import waveform
from ..inputs import Array
from ..lockin.series import Bins
from .analysis import analyse
from .snapshot import FlushSettings, FlushSnapshot
from .start import tube_capacity

_LAGS_S = (0.1, 0.2)
"""The time constants of a usual valve and hose."""
_HEADER_DELAY_S, _HEADER_LAG_S = 0.3, 0.1
"""What a usual header adds at its last tube."""
_RISE_S = 1.6  # until the inlet has settled
_LEAD_IN_S = 0.6
_AFTER = 1.0
"""The transit times for which a front should have left the last pass."""
_MOST_FRAMES, _KNOTS, _FIN_STEPS = 240, 40, 12
_SHARPEST = 0.1


@dataclass(frozen=True)
class Flushed:
    """Healthy tubes in a camera's view. `rates` are their ṁc in W/K, and `passes` number their passes from 0.

    With no `h` the ports are laminar and clean. `pixels[tube, bin]` lie between `edges`, in metres from the inlet.
    `fin_share` of a tube's signal comes from the fins beside it. A `core` is seen from end to end.
    """

    h: float | None
    rates: Array
    passes: Array
    edges: Array
    pixels: Array
    fin_share: float = 0.0
    core: bool = False


def time_needed(bank: Bank, tubes: Flushed) -> float:
    """The time from the valve's opening until the front has been through every pass, and is well gone."""
    transits = [tube_capacity(bank) / tubes.rates[tubes.passes == n].min() for n in np.unique(tubes.passes)]
    headers_s = len(transits) * (_HEADER_DELAY_S + _HEADER_LAG_S)
    return float(2 * sum(_LAGS_S) + headers_s + sum(transits) + _AFTER * transits[-1])


def forecast(
    bank: Bank, options: FlushSettings, tubes: Flushed, step_k: float, time_s: float, rate_hz: float, noise_k: float
) -> tuple[float, float]:
    """The relative standard uncertainties of h and flow that the estimator would report in the worst pass.

    The camera takes `rate_hz` frames a second, with `noise_k`, until `time_s` after the valve opens. An uncertainty
    that cannot be had is infinite.
    """
    # Fewer frames that are each less noisy say as much, and are quicker to fit.
    kept_hz = min(rate_hz, _MOST_FRAMES / (time_s + _LEAD_IN_S))
    times_s = (np.arange(-max(round(_LEAD_IN_S * kept_hz), 2), round(time_s * kept_hz)) + 0.5) / kept_hz
    zeros, seen = np.zeros_like(times_s), tubes.pixels.ravel() > 0
    bins, layout = Bins(times_s, zeros, zeros + 1, zeros, zeros[:, None]), _Planned(tubes)
    clean = step_k * _histories(bank, tubes, layout.profiles(bins, tubes.pixels), time_s)
    noise = noise_k * np.sqrt(kept_hz / rate_hz / np.where(seen, tubes.pixels.ravel(), 1))
    noisy = np.where(seen, clean + noise * np.random.default_rng(0).standard_normal(clean.shape), np.nan)
    found = analyse(FlushSnapshot(layout, replace(bins, values=noisy), tubes.pixels, (1, 1), 0.0), bank, options)
    pairs = [(tube.h, tube.capacity_rate) for tube in found.tubes]
    relative = np.array([[each.std / each.value if each else math.inf for each in pair] for pair in pairs])
    h, rate = np.max([np.median(relative[tubes.passes == n], axis=0) for n in np.unique(tubes.passes)], axis=0)
    return float(h), float(rate)


def _histories(bank: Bank, tubes: Flushed, profiles: Profiles, time_s: float) -> Array:
    """What is seen after a step of 1 K, as [time, place]."""
    times_s = profiles.bins.times_s
    knots = np.concatenate([[times_s[0] - _LEAD_IN_S], np.linspace(-_RISE_S / _KNOTS, _RISE_S, _KNOTS + 2)])
    spline = waveform(knots, max(time_s, _RISE_S), min(_LAGS_S), 2 * time_needed(bank, tubes), _SHARPEST)
    (quick, slow), since_s = _LAGS_S, np.maximum((knots[1:] + knots[:-1]) / 2, 0)
    left = (slow * np.exp(-since_s / slow) - quick * np.exp(-since_s / quick)) / (slow - quick)
    x, first = blank(bank, len(tubes.rates)), tubes.passes == 0
    x[:, Column.H], x[:, Column.LAMINAR] = math.log(tubes.h or 1.0), tubes.h is None
    x[:, Column.RATE], places = np.log(tubes.rates), np.linspace(0, 1, first.sum())
    x[first, Column.DELAY] = (_HEADER_DELAY_S + _HEADER_LAG_S) * places
    x[first, Column.SMEAR] = (_HEADER_LAG_S * places) ** 2
    model = profiles.model(bank, inlet_temperature(1.0), spline.nodes).fed_throughout(x)
    outer = np.ascontiguousarray(model.solve(x).outer).view(np.float64).reshape(tubes.pixels.size, -1)
    return (outer @ spline.histories(profiles.bins, -np.diff(left))).T


@dataclass(frozen=True)
class _Planned:
    """The `FrameLayout` of tubes that lie in no picture."""

    tubes: Flushed

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(map(str, range(len(self.tubes.rates))))

    def profiles(self, bins: Bins, pixels: Array) -> Profiles:
        tubes, count = self.tubes, len(pixels)
        # A core is sampled with a Hann window from one tube's axis to the middle of its fins.
        across = np.cos(np.pi * np.minimum((np.arange(_FIN_STEPS) + 0.5) / _FIN_STEPS, 0.5)) ** 2
        return Profiles(
            bins,
            pixels,
            tubes.edges,
            pixels > 0,
            np.full(count, 1 / count),
            self,
            adjacent=count > 1,
            passes=tubes.passes if tubes.passes.any() else None,
            fin_weights=tubes.fin_share / 2 * across / across.sum() if tubes.fin_share else None,
            whole=tubes.core,
        )

    def painted(self, values: Array, shape: tuple[int, ...]) -> Array:
        return np.full(shape, np.nan)
