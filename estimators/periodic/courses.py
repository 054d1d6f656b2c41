"""Turns the measured power into the time courses that the tubes' temperatures are made of.

The bank is linear, so a temperature is the power passed through the model's transfer function. That function is
evaluated at a few values of s, the nodes, and matched there by a sum of first-order lags. The power is run through
those lags once. Any waveform, the switch-on and the steady state are then one and the same fit.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..inputs import Array, UnusableError
from ..kernel_cache import kernel
from ..lockin.power import find_frequency, phasors, varies
from ..lockin.series import Bins

Regime = Literal["transient", "steady"]
TOO_FEW_READINGS = "the electrical log does not cover the frames: it holds too few readings"
_LAGS = 36
_MOST_NOISE = 0.03
_QUIET = 0.03  # of the peak power
_NOISE_MODES, _NOISE_POINTS = 24, 256
_SLOWEST_LAG = 1 / 30
_FASTEST_LAG = {"steady": 60, "transient": 10}
"""The lags' rates reach this far past the nodes."""
_USUAL_LAG_S = 0.1
_SHARP_EDGE, _LEAST_SWING = 0.6, 0.1
"""An edge is sharp if one reading makes this share of a swing, which must be this share of the peak."""
_SUDDEN_RISE = 5
_FEWEST_STEPS, _MOST_STEPS = 2048, 16384
_TRANSIENT_NODES, _NODE_ANGLE = 7, math.radians(45)
_SLOWEST_NODE, _FASTEST_NODE = 1.5, 200.0  # over the heated time
_NODE_LIMIT, _LEAST_NODE_RANGE = 30.0, 24  # 1/s; fastest over slowest
_GRID_MARGIN, _LONGEST_MARGIN_S = 0.2, 3.0
_HARMONICS, _STRONG_HARMONICS, _WEAKEST_LINE = 9, 4, 0.004
_BELOW_FUNDAMENTAL, _BEYOND_HARMONICS = 0.35 + 0.2j, 1.0 + 2.0j  # nodes, as multiples of ω
_FREQUENCY_TOLERANCE = 0.1
_MAD_TO_STD = 1.4826
_FORGOTTEN = 40.0  # time constants


def _lagged(power: Array, step_s: float, rates: Array) -> Array:
    """Power through lags of unit gain that start at 0; exact where it is linear between the samples."""
    out, gone = np.zeros((power.size, rates.size)), -np.expm1(-rates * step_s)
    _march(power, gone, 1 - gone / (rates * step_s), out)
    return out


@kernel
def _march(power: Array, gone: Array, ramp: Array, out: Array) -> None:
    for i in range(1, power.size):
        for m in range(gone.size):
            out[i, m] = out[i - 1, m] + gone[m] * (power[i - 1] - out[i - 1, m]) + ramp[m] * (power[i] - power[i - 1])


def _step_responses(since_s: Array, rates: Array) -> Array:
    """Each lag's answer to a unit step, as [time, lag], averaged over the rows of `since_s`."""
    ages = np.fmax(since_s, 0.0)[..., None] * rates
    return 1 - np.exp(-np.minimum(ages, _FORGOTTEN)).sum(axis=0) / len(since_s)


def _interpolated(table: Array, places: Array) -> Array:
    """The table between its rows, and level past its ends, averaged over the rows of `places`."""
    places = np.minimum(np.fmax(places, 0.0), len(table) - 1.000001)
    rows = places.astype(int)
    before = table.take(rows, axis=0)
    return (before + (places - rows)[..., None] * (table.take(rows + 1, axis=0) - before)).sum(axis=0) / len(places)


def _resampled(log: Bins, at: Array) -> Array:
    """The power between its readings, by cubics. Straight lines would shave 1% off a sine read 20 times a period."""
    times, watts = log.times_s, log.values[:, 0]
    slopes = np.gradient(watts, times)
    left = np.clip(np.searchsorted(times, at) - 1, 0, len(times) - 2)
    width = times[left + 1] - times[left]
    u = np.clip((at - times[left]) / width, 0, 1)
    rise = watts[left + 1] - watts[left]
    return watts[left] + u * (
        rise + (1 - u) * ((1 - u) * (slopes[left] * width - rise) + u * (rise - slopes[left + 1] * width))
    )


def _sample_times(bins: Bins, offset_s: float) -> Array:
    """Two times for each bin, a standard deviation either side of its mean, which average any cubic exactly."""
    sides = np.array([[-1.0], [1.0]]) if bins.spread_s.any() else np.zeros((1, 1))
    return bins.times_s + offset_s + sides * bins.spread_s


@dataclass(frozen=True)
class TimeTable:
    """Columns of `values` on an even grid of the meter's time."""

    start_s: float
    step_s: float
    values: Array

    def at(self, bins: Bins, offset_s: float) -> Array:
        """The columns, averaged over each bin of the camera's time."""
        return _interpolated(self.values, (_sample_times(bins, offset_s) - self.start_s) / self.step_s)


@dataclass(frozen=True)
class PowerCourses:
    """The measured power as time courses: a temperature is `courses` times the transfer function at `nodes`.

    The transfer function's real and imaginary parts count as separate columns. `lagged` is the power through the
    lags of these `rates`, and `weights` turn those into the courses.
    `opening_w` is a step of power at `onset_s`, whose exact time is fitted. The readings place it to within
    `opening_s`, which is infinite if it came before them, and any later sharp edge to within `edge_s`.
    In the steady state `amplitude_w` is that of the lowest harmonic, whose node is the second, and `noise` is the
    meter's, as a fraction of the power's rms swing. A transient averages too few readings for that noise to vanish, so
    `meter_errors` holds, side by side, the courses of one standard deviation of each of its slowest modes.
    """

    regime: Regime
    nodes: Array
    rates: Array
    lagged: TimeTable
    weights: Array
    courses: TimeTable
    onset_s: float
    edge_s: float
    frequency_hz: float | None
    opening_w: float = 0.0
    opening_s: float = 0.0
    amplitude_w: float = 0.0
    noise: float = 0.0
    meter_errors: TimeTable | None = None

    @property
    def began_unseen(self) -> bool:
        """The heating was already on when the log began."""
        return math.isinf(self.opening_s)

    @property
    def period_s(self) -> float | None:
        """The heating's period, in the steady state."""
        return 1 / self.frequency_hz if self.regime == "steady" and self.frequency_hz else None

    def lags_at(self, bins: Bins, offset_s: float) -> Array:
        """The lags' outputs, averaged over each bin of the camera's time."""
        return self.lagged.at(bins, offset_s) + self._opening(bins, offset_s)

    def courses_at(self, bins: Bins, offset_s: float, lead_s: float = 0.0) -> Array:
        """The time courses, averaged over each bin of the camera's time."""
        return self.courses.at(bins, offset_s) + self._opening(bins, offset_s + lead_s) @ self.weights

    def _opening(self, bins: Bins, offset_s: float) -> Array:
        if not self.opening_w:
            return np.zeros((1, _LAGS))
        return self.opening_w * _step_responses(_sample_times(bins, offset_s) - self.onset_s, self.rates)


def switch_on(log: Bins, frequency_hz: float | None) -> tuple[float, bool]:
    """When the heating last began, and whether the log shows it. If not, the time is the log's first."""
    times, watts = log.times_s, np.abs(log.values[:, 0])
    on = np.flatnonzero(watts > _QUIET * watts.max())
    noise = np.median(np.abs(np.diff(log.values[:, 0])))
    if not on.size or (watts.max() < 10 * noise and not varies(log.values[:, 0]) and watts.min() < watts.max() / 2):
        raise UnusableError("no excitation: the heating power is off")
    pauses = np.flatnonzero(np.diff(times[on]) > (1.05 / frequency_hz if frequency_hz else math.inf))
    first = on[pauses[-1] + 1] if pauses.size else on[0]
    return float(times[max(first - 1, 0)]), bool(first)


def _built(
    regime: Regime,
    log: Bins,
    grid: Array,
    power: Array,
    nodes: Array,
    *,
    onset_s: float,
    opening_w: float,
    hertz: float | None,
) -> PowerCourses:
    sizes = np.abs(nodes)
    rates = np.geomspace(sizes.min() * _SLOWEST_LAG, sizes.max() * _FASTEST_LAG[regime], _LAGS)
    # Many sums of lags match the nodes. Preferring the slow ones keeps a transient's error near 1e-4.
    likely = 1 / np.hypot(1, rates[:, None] * (0.0 if regime == "steady" else _USUAL_LAG_S))
    step_s = float(grid[1] - grid[0])
    lagged = _lagged(power, step_s, rates)
    if regime == "steady" and hertz:
        # Start each lag where it will be a period later, as if the heating had always been on.
        steps = min(round(1 / hertz / step_s), len(grid) - 1)
        decay = np.exp(-rates * (grid - grid[0])[:, None])
        lagged += decay * lagged[steps] / (1 - decay[steps])
    at_nodes = np.ascontiguousarray(rates[:, None] / (nodes + rates[:, None])).view(np.float64)
    weights = likely * np.linalg.pinv(likely * at_nodes, 1e-9).T
    watts = log.values[log.times_s >= grid[0], 0]
    sharp = len(watts) > 1 and (
        np.abs(np.diff(watts)).max() > _SHARP_EDGE * np.ptp(watts) > _LEAST_SWING * np.abs(watts + opening_w).max()
    )
    edge_s = float(np.median(np.diff(log.times_s))) / math.sqrt(12) if sharp else 0.0
    first_s = float(grid[0])
    lags, courses = TimeTable(first_s, step_s, lagged), TimeTable(first_s, step_s, lagged @ weights)
    return PowerCourses(
        regime,
        nodes,
        rates,
        lagged=lags,
        weights=weights,
        courses=courses,
        onset_s=onset_s,
        edge_s=edge_s,
        frequency_hz=hertz,
        opening_w=opening_w,
    )


def _grid(log: Bins, first_s: float, last_s: float) -> Array:
    count = (last_s - first_s) / min(float(np.median(np.diff(log.times_s))) / 2, (last_s - first_s) / _FEWEST_STEPS)
    return np.linspace(first_s, last_s, min(int(count), _MOST_STEPS))


def transient(log: Bins, onset_s: float, seen: bool, last_s: float, frequency_hz: float | None) -> PowerCourses:
    """The courses of a bank that was at rest until `onset_s`, or until shortly before it if that was not `seen`."""
    span_s = last_s - onset_s
    margin_s = _GRID_MARGIN * span_s
    grid = _grid(log, max(onset_s - margin_s, log.times_s[0]), last_s + min(margin_s, _LONGEST_MARGIN_S))
    opening_w, opening_s = float(log.values[0, 0]), math.inf
    first = int(np.searchsorted(log.times_s, onset_s, "right")) if seen else 0
    if seen:
        # Power that comes on at a stroke does so at an unknown time between two readings.
        rises = np.diff(log.values[first - 1 : first + 3, 0])
        sharp = len(rises) > 1 and abs(rises[0]) > _SUDDEN_RISE * np.abs(rises[1:]).max()
        opening_w, opening_s = (
            (float(rises[0]), (log.times_s[first] - onset_s) / math.sqrt(12)) if sharp else (0.0, 0.0)
        )
        onset_s = float(onset_s + log.times_s[first]) / 2 if sharp else onset_s
    after_opening = replace(log, values=log.values - opening_w * (np.arange(len(log)) >= first)[:, None])
    slowest, fastest = _SLOWEST_NODE / span_s, min(_FASTEST_NODE / span_s, _NODE_LIMIT)
    nodes = np.geomspace(slowest, max(fastest, _LEAST_NODE_RANGE * slowest), _TRANSIENT_NODES) * np.exp(
        1j * _NODE_ANGLE
    )
    power = _resampled(after_opening, grid)
    built = _built(
        "transient", after_opening, grid, power, nodes, onset_s=onset_s, opening_w=opening_w, hertz=frequency_hz
    )
    return replace(built, opening_s=float(opening_s), meter_errors=_meter_errors(built, log[first:]))


def _scatter(watts: Array, scale: Array | float) -> float:
    """The noise of one reading, over `scale`.

    Fourth differences leave little of a smooth wave, and their median passes over a square one's edges.
    """
    return float(_MAD_TO_STD * np.median(np.abs(np.diff(watts, 4)) / scale) / math.sqrt(70))


def _meter_errors(built: PowerCourses, heated: Bins) -> TimeTable | None:
    """White noise in volts and amperes is, in their product, white noise that goes with the root of the power."""
    times, watts = heated.times_s, heated.values[:, 0]
    if len(times) < 8:
        return None
    root = np.sqrt(np.abs(watts) + 0.001 * np.abs(watts).max())
    grid, step_s = np.linspace(times[0], times[-1], _NOISE_POINTS, retstep=True)
    sizes = _scatter(watts, root[2:-2]) * math.sqrt(2 / len(times)) * np.interp(grid, times, root)
    modes = np.cos(np.outer(np.arange(min(_NOISE_MODES, len(times))), np.linspace(0, np.pi, _NOISE_POINTS))) * sizes
    modes[0] /= math.sqrt(2)
    courses = np.hstack([_lagged(mode, float(step_s), built.rates) @ built.weights for mode in modes])
    return TimeTable(float(times[0]), float(step_s), courses)


def steady(log: Bins, onset_s: float, first_s: float, last_s: float, frequency_hz: float) -> PowerCourses:
    """The courses of a bank under periodic heating, which is taken to have gone on before `onset_s` too."""
    log = log[log.times_s >= onset_s]
    frequency_hz, lines = spectrum(log[log.times_s >= first_s - 0.1 / frequency_hz], frequency_hz)
    period_s = 1 / frequency_hz
    recent = log.values[log.times_s > log.times_s[-1] - 1.1 * period_s, 0]
    if np.ptp(recent) < _LEAST_SWING * lines.max():
        raise UnusableError("no excitation: the heating power has stopped varying")
    grid = _grid(log, first_s - period_s, last_s + 0.25 * period_s)
    before = np.ceil(np.maximum(log.times_s[0] - grid, 0) / period_s)
    after = np.ceil(np.maximum(grid - log.times_s[-1], 0) / period_s)
    power = _resampled(log, grid + (before - after) * period_s)
    strong = 1 + np.sort(np.argsort(-lines)[: min(_STRONG_HARMONICS, np.sum(lines > _WEAKEST_LINE * lines.max()))])
    # A wave with edges has harmonics far beyond its strongest, which need nodes too.
    beyond = strong[-1] * _BEYOND_HARMONICS * np.array([1, 3, 9] if len(strong) > 2 else [1])
    multiples = np.concatenate([[_BELOW_FUNDAMENTAL], 1j * strong, beyond])
    nodes = 2 * np.pi * frequency_hz * multiples
    built = _built("steady", log, grid, power - power.mean(), nodes, onset_s=onset_s, opening_w=0.0, hertz=frequency_hz)
    noise = min(_scatter(log.values[:, 0], float(power.std())), _MOST_NOISE)
    return replace(built, amplitude_w=float(lines[strong[0] - 1]), noise=noise)


def spectrum(log: Bins, frequency_hz: float) -> tuple[float, Array]:
    """The power's frequency, which must be near the one given, and the amplitudes of its harmonics."""
    times, watts = log.times_s - log.times_s[0], log.values[:, 0]
    if len(times) < 6:
        raise UnusableError(TOO_FEW_READINGS)
    lines, left = phasors(times, watts, frequency_hz, _HARMONICS)
    if left > 0.1 * watts.var() and (found := find_frequency(times, watts)):
        if abs(found / frequency_hz - 1) > _FREQUENCY_TOLERANCE:
            raise UnusableError(
                f"no excitation at {frequency_hz:.4g} Hz: the power varies at {found:.4g} Hz. "
                "Correct frequency_hz, or leave it out"
            )
        frequency_hz = found
        lines, left = phasors(times, watts, frequency_hz, _HARMONICS)
    if np.abs(lines).max() <= max(8 * math.sqrt(2 * left / len(times)), 1e-4 * np.abs(watts).max()):
        raise UnusableError(f"no excitation: the power does not vary at {frequency_hz:.4g} Hz")
    return frequency_hz, np.abs(lines)
