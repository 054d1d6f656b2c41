"""The lock-in's reference signal: the heating power's log, its frequency and its harmonics."""

import math

import numpy as np

from ..inputs import Array, UnusableError
from .series import BinnedSeries, Bins

POWER_CHANNEL = "power_w"
LONGEST_SEARCH_S = 3600.0
"""How much is remembered while the frequency is unknown."""


def waves(times_s: Array, frequency_hz: float, harmonics: int) -> Array:
    """Columns cos ωt, sin ωt, cos 2ωt and so on."""
    turn = np.exp(2j * np.pi * frequency_hz * times_s)
    return np.cumprod(np.repeat(turn[:, None], harmonics, axis=1), axis=1).view(np.float64)


def phasors(times_s: Array, values: Array, frequency_hz: float, harmonics: int) -> tuple[Array, float]:
    """X of each harmonic in x = Re(X e^{jkωt}), by least squares with an offset, and the residual's variance.

    Harmonics that the sampling cannot resolve are 0.
    """
    interval = (times_s[-1] - times_s[0]) / (len(times_s) - 1)
    fitted = max(1, min(harmonics, int(0.45 / (frequency_hz * interval)), (len(times_s) - 2) // 3))
    design = np.column_stack([waves(times_s, frequency_hz, fitted), np.ones_like(times_s)])
    terms = np.linalg.lstsq(design.T @ design, design.T @ values, rcond=1e-10)[0]
    found = np.zeros(harmonics, complex)
    found[:fitted] = terms[0:-1:2] - 1j * terms[1::2]
    return found, float(np.sum((values - design @ terms) ** 2) / max(len(values) - len(terms), 1))


def varies(values: Array) -> bool:
    """Whether readings change by more than their own noise."""
    if len(values) < 4:
        return False
    if np.ptp(values) <= 1e-4 * np.max(np.abs(values)):
        return False
    # Noise spreads evenly over the spectrum, whereas any excitation gathers in a few lines.
    spectrum = np.abs(np.fft.rfft(values - values.mean())[1:]) ** 2
    return bool(spectrum.max() > 40 * np.median(spectrum))


def find_frequency(times_s: Array, values: Array) -> float | None:
    """The fundamental of a periodic signal of any shape, or None unless it has been seen almost twice."""
    if len(values) < 12 or not varies(values):
        return None
    start = int(np.argmax(np.abs(values - values[0]) > 0.1 * np.ptp(values)))
    times_s, values = times_s[start:] - times_s[start], values[start:]
    if len(values) < 12:
        return None
    count = min(4 * len(values), 4096)
    even = np.interp(np.linspace(0, times_s[-1], count), times_s, values)
    even -= even.mean()
    # The mean square difference between the signal and itself a lag later, against that of unrelated parts.
    lags = np.arange(int(0.58 * count))
    overlap = np.fft.irfft(np.abs(np.fft.rfft(even, 2 * count)) ** 2)[lags]
    energy = np.concatenate([[0.0], np.cumsum(even**2)])
    unlike = 1 - 2 * overlap / np.maximum(energy[count - lags] + energy[-1] - energy[lags], 1e-300)
    past = np.maximum.accumulate(unlike) > 0.8
    dips = 1 + np.flatnonzero(past[1:-1] & (unlike[1:-1] <= unlike[:-2]) & (unlike[1:-1] < unlike[2:]))
    if not dips.size or unlike[dips].min() > 0.25:
        return None
    lag = dips[np.argmax(unlike[dips] < 1.5 * unlike[dips].min() + 0.03)]
    frequency = (count - 1) / (lag * times_s[-1])
    for step in np.array([0.05, 0.01, 0.002]) / times_s[-1]:
        below, at, above = (phasors(times_s, values, frequency + k * step, 5)[1] for k in (-1, 0, 1))
        if (bend := below - 2 * at + above) > 0:
            frequency += step * float(np.clip((below - above) / (2 * bend), -5, 5))
    return float(frequency)


class PowerLog:
    """The power's last `periods` periods. Finds the frequency if none is given, and follows a change of it."""

    def __init__(self, frequency_hz: float | None, periods: float) -> None:
        self.frequency_hz = frequency_hz
        self._given = frequency_hz is not None
        self._periods = periods + 2
        span_s = self._periods / frequency_hz + 10 if frequency_hz else LONGEST_SEARCH_S
        self._series = BinnedSeries(1, 8192, span_s)
        self._search_s = -math.inf

    def add(self, times_s: Array, values: Array) -> None:
        """Take readings. Those that are not finite, or not later than all before them, are passed over."""
        times_s, values = np.asarray(times_s, float), np.asarray(values, float)
        if times_s.shape != values.shape:
            raise ValueError(f"{times_s.size} times came with {values.size} readings")
        known = np.isfinite(times_s) & np.isfinite(values)
        times_s, values = times_s[known], values[known]
        later = times_s > np.maximum.accumulate(np.concatenate([[self._series.last_s], times_s]))[:-1]
        self._series.add(times_s[later], values[later, None])

    def tune(self, time_s: float) -> bool:
        """Look for the frequency now and then, in the readings up to a frame's time. True if it has changed."""
        if self._given or time_s < self._search_s or math.isnan(self._series.first_s):
            return False
        bins = self._series.bins()
        bins = bins[bins.times_s <= time_s]
        known = self.frequency_hz
        self._search_s = time_s + (2 / known if known else min(max(0.05 * (time_s - self._series.first_s), 0.5), 10.0))
        found = find_frequency(bins.times_s, bins.values[:, 0])
        if found is None or (known and abs(found / known - 1) * self._periods < 0.08):
            return False
        self.frequency_hz = found
        self._series.span_s = self._periods / found + 10
        return True

    @property
    def empty(self) -> bool:
        """No reading has come."""
        return math.isnan(self._series.first_s)

    def bins(self) -> Bins:
        """The readings as they stand."""
        return self._series.bins()


def covering(bins: Bins, frequency_hz: float | None, first_s: float, last_s: float) -> Bins:
    """The unbroken run of the power's readings that reaches the last frame, give or take the meter's delay."""
    if len(bins) < 2:
        raise UnusableError("no readings of the heating power have come")
    times, period = bins.times_s, 1 / frequency_hz if frequency_hz else 8.0
    interval = float(np.median(np.diff(times)))
    if times[0] >= last_s or times[-1] <= first_s or times[-1] < last_s - max(2.0, 3 * interval):
        raise UnusableError(
            f"the electrical log does not cover the frames: it runs from {times[0] - first_s:.1f} s to "
            f"{times[-1] - first_s:.1f} s, and the frames from 0 s to {last_s - first_s:.1f} s"
        )
    if frequency_hz and interval > period / 3.9:
        raise UnusableError(f"the power is read every {interval:.3g} s, too seldom for a period of {period:.3g} s")
    gaps = 1 + np.flatnonzero(np.diff(times) > max(3.5 * interval, period / 16))
    before, after = gaps[times[gaps - 1] < last_s], gaps[times[gaps - 1] >= last_s]
    bins = bins[before[-1] if before.size else 0 : after[0] if after.size else None]
    if len(bins) < 2 or bins.times_s[0] >= last_s:
        raise UnusableError("the electrical log does not cover the frames: it has a gap at the last of them")
    return bins
