"""Detuning: a response at another frequency than the reference's, which makes a lock-in's amplitude too low."""

import math
from dataclasses import dataclass

import numpy as np

from ..inputs import Array

TOLERATED_LOSS = 0.02
_FEWEST_PERIODS = 2.5
_STEP = 0.05  # cycles over the window
_SIGNIFICANT = 30.0


@dataclass(frozen=True)
class Detuning:
    """The true frequency, and the fraction by which the amplitude at the reference's falls short."""

    frequency_hz: float
    loss: float


def find_detuning(times_s: Array, samples: Array, trends: Array, frequency_hz: float) -> Detuning | None:
    """The peak of the least-squares periodogram of `samples[time, pixel]` near a frequency, if it lies elsewhere.

    The columns of `trends` are fitted along with each trial wave.
    """
    span_s = float(np.ptp(times_s))
    periods = span_s * frequency_hz
    if periods < _FEWEST_PERIODS or len(times_s) < 3 * periods:
        return None
    steps = round(min(max(0.06 * periods, 1.0), 8.0, 0.2 * periods) / _STEP)
    trials_hz = frequency_hz + np.arange(-steps, steps + 1) * _STEP / span_s
    basis = np.linalg.qr(trends)[0]
    ages_s = times_s - times_s[0]
    turns = np.empty((len(trials_hz), len(times_s)), complex)
    turns[0], turns[1:] = np.exp(2j * np.pi * trials_hz[0] * ages_s), np.exp(2j * np.pi * _STEP / span_s * ages_s)
    turns = np.cumprod(turns, axis=0)
    waves = np.stack([turns.real, turns.imag])
    cosines, sines = waves = waves - waves @ basis @ basis.T
    _normalise(cosines)
    sines -= cosines * np.einsum("ij,ij->i", cosines, sines)[:, None]
    _normalise(sines)
    parts, trend = waves.reshape(-1, len(times_s)) @ samples, basis.T @ samples
    powers = np.einsum("ij,ij->i", parts, parts).reshape(2, -1).sum(axis=0)
    best, pixels = int(np.argmax(powers)), samples.shape[1]
    whole = float(np.vdot(samples, samples))
    left = max(whole - np.vdot(trend, trend) - powers[best], 1e-14 * whole)  # or what rounding leaves
    noise = left / (pixels * max(len(times_s) - trends.shape[1] - 2, 1))
    if not powers[best] - powers[steps] > noise * (_SIGNIFICANT + 15 * math.sqrt(pixels)) or best in (0, 2 * steps):
        return None
    loss = 1 - math.sqrt(max(powers[steps] - 2 * pixels * noise, 0) / (powers[best] - 2 * pixels * noise))
    return Detuning(float(trials_hz[best]), loss) if loss > TOLERATED_LOSS else None


def _normalise(rows: Array) -> None:
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows) + 1e-12)[:, None]
