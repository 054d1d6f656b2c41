"""Lock-in thermography: each pixel's amplitude and phase over a rolling window."""

import math
from collections import deque
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ..inputs import Array, Picture
from . import kernels, series
from .band_noise import WatchedBin
from .maps import LockInResult, LockInWindow
from .power import POWER_CHANNEL, PowerLog
from .screen import Break, FrameScreen, Passed
from .sums import RollingSums
from .watched import Findings, examine

_WATCHED_BINS = 400


class LockIn:
    """Fits harmonics, offset and drift to every pixel by least squares on the frames' real times.

    With no `frequency_hz` it is found from the channel `power_w`, and the window opens once it is known.
    With `needs_power`, a lag is given against the power or not at all.

    The result has the maps `amplitude_k` and `phase_lag_rad`, and `result(harmonic=2)` gives a harmonic.

    >>> import numpy as np
    >>> from tubewatch.estimators import LockIn, Picture
    >>> times, omega = np.arange(400) / 5, 2 * np.pi * 0.1
    >>> lock_in = LockIn(frequency_hz=0.1)
    >>> lock_in.add_samples("power_w", times, 5 + 5 * np.cos(omega * times))
    >>> for time_s in times:
    ...     lock_in.add_frame(Picture(time_s, np.full((24, 32), 300 + 0.5 * np.cos(omega * time_s - np.radians(30)))))
    >>> found = lock_in.result()
    >>> print(f"{found.amplitude_k.mean():.2f} K, {np.degrees(found.phase_lag_rad.mean()):.0f}°")
    0.50 K, 30°
    """

    def __init__(
        self,
        frequency_hz: float | None = None,
        window_periods: float = 10.0,
        harmonics: int = 3,
        needs_power: bool = False,
    ) -> None:
        if frequency_hz is not None and not 0 < frequency_hz < math.inf:
            raise ValueError(f"frequency_hz must be positive, not {frequency_hz}")
        if not 1 <= window_periods < math.inf or harmonics < 1:
            raise ValueError("window_periods and harmonics must each be at least 1")
        self._given_hz = frequency_hz
        self._periods = window_periods
        self._harmonics = harmonics
        self._needs_power = needs_power
        self.reset()

    def reset(self) -> None:
        """Forget all data."""
        self.power = PowerLog(self._given_hz, self._periods)
        self.screen: FrameScreen | None = None
        self._form: tuple | None = None
        self._shape: tuple[int, ...] = (0, 0)
        self._kelvin_per_count = 1.0
        self._first_s, self._last_s = math.nan, -math.inf
        self._sums: RollingSums | None = None
        self._segment = 0
        self._watched: deque[WatchedBin] = deque(maxlen=_WATCHED_BINS)
        self._findings: Callable[[], Findings] | None = None

    def add_samples(self, channel: str, times_s: Array, values: Array) -> None:
        """Take readings of `power_w`. Other channels are ignored."""
        if channel == POWER_CHANNEL:
            self.power.add(times_s, values)

    def add_frame(self, picture: Picture) -> None:
        """Take one frame. Times must not run backwards."""
        self.take(picture)

    def continues(self, picture: Picture) -> bool:
        """Whether a picture has the size, type and scale of those before it. If not, the window starts again."""
        return self._form == _form(picture)

    def take(self, picture: Picture) -> list[Passed]:
        """Take one frame, and return the frames that the screen let through."""
        if not self._last_s <= picture.time_s < math.inf:
            raise ValueError(f"frame times must not run backwards, but {picture.time_s} s follows {self._last_s} s")
        self._last_s = picture.time_s
        if self.screen is None or not self.continues(picture):
            if picture.values.ndim > 2:
                raise ValueError(f"a picture is one frame of rows by columns, not of shape {picture.values.shape}")
            self._form, self._shape = _form(picture), picture.values.shape
            self._kelvin_per_count, self._first_s = picture.kelvin_per_count, picture.time_s
            self.screen, self._sums = FrameScreen(picture.values.size), None
        if self.power.tune(picture.time_s):
            self._sums = None
        frequency_hz = self.power.frequency_hz
        if frequency_hz is None:
            return self.screen.admit(picture)
        self.screen.period_s = 1 / frequency_hz
        passed = self.screen.admit(picture)
        for frame in passed:
            if self._sums is None:
                origin_s = self._first_s if self._given_hz else frame.time_s
                self._sums = RollingSums(frequency_hz, self._periods, self._harmonics, origin_s, frame)
                self._first_s = origin_s
                self._watched.clear()
            self._segment += frame.after is not Break.NONE
            if self._sums.add(frame, self._segment):
                self._watched.append(WatchedBin(frame.time_s, self._segment, frame.sample, frame.sample.astype(float)))
                self._findings = None
            else:
                self._watched[-1].add(frame.time_s, frame.sample)
        return passed

    def result(self, harmonic: int = 1) -> LockInResult:
        """The maps of the fundamental, or of a harmonic, over the present window."""
        return self._window(self._sums).result(harmonic)

    def snapshot(self) -> LockInWindow:
        """The present window, whose maps can be made in any thread. Later data do not change it."""
        return self._window(self._sums and self._sums.snapshot())

    def _window(self, sums: RollingSums | None) -> LockInWindow:
        frequency_hz = self.power.frequency_hz
        if self._findings is None and sums and frequency_hz:
            kept = [each for each in self._watched if each.time_s >= sums.first_s]
            self._findings = cache(partial(examine, kept, frequency_hz, self._harmonics, self._kelvin_per_count))
        return LockInWindow(
            shape=self._shape,
            kelvin_per_count=self._kelvin_per_count,
            frequency_hz=frequency_hz,
            periods=self._periods,
            harmonics=self._harmonics,
            origin_s=self._first_s,
            last_s=self._last_s,
            sums=sums,
            power=None if self.power.empty and not self._needs_power else self.power.bins(),
            findings=self._findings or Findings,
            warnings=self.screen.warnings(sums.first_s) if self.screen and sums else (),
        )


def _form(picture: Picture) -> tuple:
    return picture.values.shape, picture.values.dtype, picture.kelvin_per_count


def warm_up() -> None:
    """Compile or load the kernels for every type of frame."""
    for kind in kernels.FRAME_TYPES:
        lock_in = LockIn(1.0, 1.0, 1)
        for number in range(12):
            lock_in.add_frame(Picture(number / 12, np.full((2, 2), 100 + number, kind)))
        lock_in.result()
    series.warm_up()
