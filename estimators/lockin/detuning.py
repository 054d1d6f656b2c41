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
    phases = 2 * np.pi * trials_hz[:, None] * (times_s - times_s[0])
    waves = np.stack([np.cos(phases), np.sin(phases)], axis=-1)
    waves = np.linalg.qr(waves - basis @ (basis.T @ waves))[0]
    samples = samples - basis @ (basis.T @ samples)
    powers = np.sum((waves.transpose(0, 2, 1) @ samples) ** 2, axis=(1, 2))
    best, pixels = int(np.argmax(powers)), samples.shape[1]
    noise = (np.sum(samples**2) - powers[best]) / (pixels * max(len(times_s) - trends.shape[1] - 2, 1))
    if not powers[best] - powers[steps] > noise * (_SIGNIFICANT + 15 * math.sqrt(pixels)) or best in (0, 2 * steps):
        return None
    loss = 1 - math.sqrt(max(powers[steps] - 2 * pixels * noise, 0) / (powers[best] - 2 * pixels * noise))
    return Detuning(float(trials_hz[best]), loss) if loss > TOLERATED_LOSS else None
