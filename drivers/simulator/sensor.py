"""A simulated detector: true temperatures in, noisy 16-bit counts out."""

import math
from dataclasses import dataclass

import numpy as np

from ...stream.calibration import ZERO_CELSIUS_K, Array, Linear
from ..settings import CameraKeys

NOISE_K = 0.02
KELVIN_PER_COUNT = 0.01
FULL_SCALE = 65535
_WILD_K = 5.0
_FRESH_STRIPES = 0.5
"""The offset of a column that is new in each frame, against its fixed one."""
_FRESH_NOISE_PIXELS = 30_000
"""Larger frames cut their noise from a pool at a random place, as drawing it would cost more than all the rest."""


@dataclass(frozen=True)
class Troubles:
    """What is wrong with the camera. The fields are the `[camera]` keys of the same names."""

    jitter_s: float
    dropped_frames: float
    wild_frames: float
    shutter_every_s: float | None
    shutter_s: float
    shutter_step_k: float
    drift_k_s: float
    stripes_k: float
    flicker_k: float
    dead_pixels: float
    saturated_pixels: float
    nan_pixels: float


class Sensor:
    """Blurs, adds noise and troubles, and rounds. No frame is flagged: finding the troubles is the monitor's job."""

    def __init__(self, keys: CameraKeys, troubles: Troubles, seed: int) -> None:
        self._troubles, self._blur = troubles, keys.blur_sigma_px
        # Scenes give true temperatures, so a correction for emissivity that the rig asks for counts as made.
        reflected = keys.reflected_temperature_c
        self.calibration = Linear(
            keys.kelvin_per_count or KELVIN_PER_COUNT,
            saturation=FULL_SCALE,
            emissivity=keys.emissivity or 1.0,
            reflected_k=None if reflected is None else reflected + ZERO_CELSIUS_K,
        )
        self._noise = np.float32((keys.noise_k or NOISE_K) / self.calibration.kelvin_per_count)
        self._random = np.random.default_rng([seed, 0])
        self._pool = np.empty(0, np.float32)
        self._stripes: Array | None = None
        self._stuck: tuple[Array, Array] | None = None
        self._last: Array | None = None

    def jittered(self, time_s: float) -> float:
        """When the frame that is due at this time is really taken."""
        jitter = self._troubles.jitter_s
        return max(time_s + self._random.uniform(-jitter, jitter), 0.0) if jitter else time_s

    def drops(self) -> bool:
        """Whether the next frame is lost."""
        return self._happens(self._troubles.dropped_frames)

    def expose(self, kelvin: Array, time_s: float) -> Array:
        """The counts for a picture: uint16, or float32 for a camera that gives NaNs."""
        troubles = self._troubles
        offset_k = troubles.drift_k_s * time_s
        if troubles.shutter_every_s:
            closings, since_s = divmod(time_s, troubles.shutter_every_s)
            if closings and since_s < troubles.shutter_s and self._last is not None:
                return self._last
            # Steps go up and down in turn, so that a long run does not walk off the scale.
            offset_k += troubles.shutter_step_k * (closings % 2)
        if self._happens(troubles.wild_frames):
            offset_k += self._random.choice([-_WILD_K, _WILD_K])
        if troubles.flicker_k:
            offset_k += self._random.normal(0.0, troubles.flicker_k)
        if self._blur:
            from scipy.ndimage import gaussian_filter

            kelvin = gaussian_filter(kelvin, self._blur, mode="nearest")
        per_kelvin = 1 / self.calibration.kelvin_per_count
        signal = np.multiply(kelvin, per_kelvin, dtype=np.float32, order="C")
        signal += self._draw_noise(signal.size).reshape(signal.shape)
        if troubles.stripes_k:
            signal += troubles.stripes_k * per_kelvin * self._draw_stripes(signal.shape[1])
        if offset_k:
            signal += np.float32(offset_k * per_kelvin)
        # fmax turns a scene's NaN into 0, the count of a dead pixel.
        np.minimum(np.fmax(np.rint(signal, out=signal), 0, out=signal), FULL_SCALE, out=signal)
        self._last = self._spoil(signal.astype(np.uint16))
        return self._last

    def _happens(self, chance: float) -> bool:
        return chance > 0 and self._random.random() < chance

    def _draw_noise(self, size: int) -> Array:
        if size <= _FRESH_NOISE_PIXELS:
            return self._noise * self._random.standard_normal(size, dtype=np.float32)
        if self._pool.size < 4 * size:
            self._pool = self._noise * self._random.standard_normal(4 * size, dtype=np.float32)
        start = self._random.integers(3 * size)
        return self._pool[start : start + size]

    def _draw_stripes(self, columns: int) -> Array:
        if self._stripes is None:
            self._stripes = self._random.standard_normal(columns)
        return self._stripes + _FRESH_STRIPES * self._random.standard_normal(columns)

    def _spoil(self, counts: Array) -> Array:
        troubles = self._troubles
        if self._stuck is None:
            dead, hot = (math.ceil(share * counts.size) for share in (troubles.dead_pixels, troubles.saturated_pixels))
            chosen = self._random.choice(counts.size, min(dead + hot, counts.size), replace=False)
            self._stuck = chosen[:dead], chosen[dead:]
        counts.put(self._stuck[0], 0)
        counts.put(self._stuck[1], FULL_SCALE)
        if troubles.nan_pixels:
            counts = counts.astype(np.float32)
            counts.put(self._random.choice(counts.size, math.ceil(troubles.nan_pixels * counts.size), False), np.nan)
        return counts
