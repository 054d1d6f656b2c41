"""A simulated meter: a scene's readings on a clock of their own, with noise."""

import numpy as np

from ...stream.calibration import Array
from .scene import Scene

_THERMOMETER_NOISE_K = 0.01


class MeterModel:
    """Reads every channel at `rate_hz`. `noise` is a fraction of the reading; with none, thermometers have none."""

    def __init__(self, scene: Scene, rate_hz: float, noise: float, seed: int) -> None:
        self._scene, self._rate_hz, self._noise = scene, rate_hz, noise
        self._random = np.random.default_rng([seed, 1])
        self._count = 0
        scene.advance(0.0)
        self._channels = tuple(scene.readings())
        self._thermometers = np.array([name.endswith(("_c", "_k")) for name in self._channels], dtype=bool)

    def read_until(self, time_s: float) -> tuple[tuple[str, ...], Array, Array] | None:
        """Advance the scene through the readings that are due: their channels, times and values, if there are any."""
        times, rows = [], []
        while self._channels and (due := self._due()) <= time_s:
            self._scene.advance(due)
            readings = self._scene.readings()
            times.append(due)
            rows.append([readings.get(name, np.nan) for name in self._channels])
            self._count += 1
        if not rows:
            return None
        values = np.array(rows, dtype=np.float64)
        if self._noise:
            spread = np.where(self._thermometers, _THERMOMETER_NOISE_K, self._noise * values)
            values += spread * self._random.standard_normal(values.shape)
        return self._channels, np.array(times), values

    def _due(self) -> float:
        # One reading at 0 covers the first frame. The rest fall between round times, at which scenes tend to switch.
        return max(self._count - 0.5, 0.0) / self._rate_hz
