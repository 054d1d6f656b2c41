"""The simulated supply."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...stream.calibration import Array

Waveform = Literal["sine", "sine-voltage", "square", "levels"]
_SUBSTEPS = (np.arange(64) + 0.5) / 64


@dataclass(frozen=True)
class Heating:
    """Periodic power into a resistance. The named waveforms start at their peak and fall to nothing.

    `levels` are fractions of the peak, evenly spaced over a period and joined by straight lines.
    """

    peak_w: float
    frequency_hz: float
    resistance_ohm: float
    waveform: Waveform = "sine"
    levels: tuple[float, ...] = ()

    def power(self, since_s: Array) -> Array:
        """The power at these times since switching on."""
        turn = since_s * self.frequency_hz % 1
        if self.waveform == "square":
            level = turn < 0.5
        elif self.waveform == "levels":
            count = len(self.levels)
            level = np.interp(turn * count, np.arange(count + 1), (*self.levels, self.levels[0]))
        else:
            level = np.cos(math.pi * turn) ** (2 if self.waveform == "sine" else 4)
        return self.peak_w * level * (since_s >= 0)

    def mean_power(self, from_s: float, to_s: float) -> float:
        """The mean power between two times since switching on."""
        return float(self.power(from_s + (to_s - from_s) * _SUBSTEPS).mean())

    def readings(self, power_w: float) -> dict[str, float]:
        """What a meter reads at this power."""
        current = math.sqrt(power_w / self.resistance_ohm)
        return {"voltage_v": current * self.resistance_ohm, "current_a": current}
