"""Lock-in thermography: each pixel's amplitude and phase over a rolling window."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..inputs import Array, Picture, UnusableError
from . import kernels
from .band_noise import WatchedBin, band_noise
from .detuning import Detuning, find_detuning
from .power import POWER_CHANNEL, PowerLog, covering, phasors, waves
from .screen import Break, FrameScreen, Passed
from .series import BinnedSeries
from .sums import RollingSums

_WATCHED_BINS = 400


@dataclass(frozen=True)
class LockInResult:
    """Maps of one harmonic, NaN where there is no value. `problem` says why they are missing or mean nothing.

    Amplitudes are zero to peak. The lag is positive when temperature follows power, and with no power signal it is
    taken against cos ωt from the first frame. `noise_k` is one frame's, and `amplitude_std_k` one pixel's.
    `unsettled` says that the picture drifts in a way that moves the amplitudes by more than 1%.
    """

    amplitude_k: Array
    phase_lag_rad: Array
    frequency_hz: float | None = None
    power_amplitude_w: float | None = None
    noise_k: float | None = None
    amplitude_std_k: float | None = None
    window_s: float = 0.0
    frames: int = 0
    unsettled: bool = False
    warnings: tuple[str, ...] = ()
    problem: str | None = None


class LockIn:
    """Fits harmonics, offset and drift to every pixel by least squares on the frames' real times.

    With no `frequency_hz` it is found from the channel `power_w`, and the window opens once it is known.
    With `needs_power`, a lag is given against the power or not at all.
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
        self._watching: tuple[float | None, float | None, bool, Detuning | None] | None = None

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
                self._sums = RollingSums(frequency_hz, self._periods, self._harmonics, origin_s)
                self._first_s = origin_s
                self._watched.clear()
            self._segment += frame.after is not Break.NONE
            if self._sums.add(frame, self._segment):
                self._watched.append(WatchedBin(frame.time_s, self._segment, frame.sample, frame.sample.astype(float)))
                self._watching = None
            else:
                self._watched[-1].add(frame.time_s, frame.sample)
        return passed

    def result(self, harmonic: int = 1) -> LockInResult:
        """The maps of the fundamental, or of a harmonic, over the present window."""
        if not 1 <= harmonic <= self._harmonics:
            raise ValueError(f"harmonic must be from 1 to {self._harmonics}, not {harmonic}")
        try:
            return self._solved(harmonic)
        except UnusableError as reason:
            blank = np.full(self._shape, np.nan, np.float32)
            window_s = self._sums.last_s - self._sums.first_s if self._sums else 0.0
            return LockInResult(blank, blank, self.power.frequency_hz, window_s=window_s, problem=str(reason))

    def _solved(self, harmonic: int) -> LockInResult:
        sums, frequency_hz = self._sums, self.power.frequency_hz
        if frequency_hz is None:
            raise UnusableError("no periodic excitation has been found in the power yet, which takes two periods")
        if sums is None or self.screen is None:
            raise UnusableError("too few usable frames have come")
        window_s, frames = sums.last_s - sums.first_s, sums.frames
        if self._last_s - sums.last_s > max(0.5 / frequency_hz, 3.0):
            raise UnusableError(f"the picture has been frozen or blank for {self._last_s - sums.last_s:.1f} s")
        if window_s * (1 + 1 / frames) * frequency_hz < min(0.95, 0.8 * self._periods):
            raise UnusableError(f"the frames span {window_s:.1f} s, less than one period of {1 / frequency_hz:.3g} s")
        solution = sums.solve(harmonic)
        if solution is None:
            raise UnusableError(f"the frames are too few or too far apart to resolve {harmonic * frequency_hz:.4g} Hz")
        problem, power = None, None
        try:
            power = self._power(sums, frequency_hz, harmonic)
        except UnusableError as reason:
            problem = str(reason)
        scale = complex(self._kelvin_per_count * (1.0 if power is None else power / abs(power)))
        amplitude, lag = kernels.polar(solution.cosine, solution.sine, scale)
        if problem:
            lag.fill(np.nan)
        self._watching = self._watching or self._watch(sums.first_s, frequency_hz)
        noise_k, band_k, unsettled, detuning = self._watching
        std_k = None if band_k is None else band_k * solution.noise_gain
        strongest = float(np.fmax.reduce(amplitude))
        if math.isnan(strongest):
            problem = "no pixel was usable all through the window"
        elif detuning and (problem is None or problem.startswith("no excitation")):
            problem = (
                f"the picture varies at {detuning.frequency_hz:.4g} Hz and not at {frequency_hz:.4g} Hz, which makes "
                f"the amplitudes {detuning.loss:.0%} too low; correct frequency_hz, or the frames' times"
            )
        elif problem is None and harmonic == 1 and not stands_out(amplitude, std_k or 0.0):
            problem = f"no excitation: nothing in the picture varies at {frequency_hz:.4g} Hz"
        warnings = self.screen.warnings(sums.first_s)
        if breaks := len({each.segment for each in self._watched if each.time_s >= sums.first_s}) - 1:
            warnings += (f"The picture paused or stepped {breaks} time(s); the offsets were fitted anew each time.",)
        if unsettled:
            warnings += ("The temperature has not settled, and its drift may move the amplitudes by more than 1%.",)
        return LockInResult(
            amplitude_k=amplitude.reshape(self._shape),
            phase_lag_rad=lag.reshape(self._shape),
            frequency_hz=frequency_hz,
            power_amplitude_w=None if power is None else abs(power),
            noise_k=noise_k,
            amplitude_std_k=std_k,
            window_s=window_s,
            frames=frames,
            unsettled=unsettled,
            warnings=warnings,
            problem=problem,
        )

    def _power(self, sums: RollingSums, frequency_hz: float, harmonic: int) -> complex | None:
        if self.power.empty and not self._needs_power:
            return None
        log = covering(self.power.bins(), frequency_hz, sums.first_s, sums.last_s)
        log = log[(log.times_s >= sums.first_s) & (log.times_s <= sums.last_s)]
        if len(log) < 4 or np.ptp(log.times_s) < 0.7 * min(1 / frequency_hz, sums.last_s - sums.first_s):
            raise UnusableError("the electrical log does not cover the frames: it holds less than a period of them")
        watts = log.values[:, 0]
        found, variance = phasors(log.times_s - self._first_s, watts, frequency_hz, max(7, harmonic))
        size = abs(found[harmonic - 1])
        if size <= max(5 * math.sqrt(2 * variance / len(log)), 1e-5 * np.abs(watts).max()) or variance > np.sum(
            np.abs(found) ** 2
        ):
            raise UnusableError(f"no excitation: the power does not vary at {harmonic * frequency_hz:.4g} Hz")
        return complex(found[harmonic - 1])

    def _watch(self, first_s: float, frequency_hz: float) -> tuple[float | None, float | None, bool, Detuning | None]:
        """From the watched pixels: a frame's noise, that near the fundamental, an unsettled drift, and detuning."""
        kept = [each for each in self._watched if each.time_s >= first_s]
        if len(kept) < 12:
            return None, None, False, None
        times, segments, samples = (
            np.array(column) for column in zip(*((b.time_s, b.segment, b.first) for b in kept), strict=True)
        )
        samples = samples[:, np.isfinite(samples).all(axis=0)]
        if not samples.size:
            return None, None, False, None
        samples = (samples - samples[0]) * self._kelvin_per_count
        periods = np.ptp(times) * frequency_hz
        harmonics = max(1, min(self._harmonics, int(0.4 * len(times) / periods)))
        drift = np.polynomial.legendre.legvander(2 * (times - times[0]) / np.ptp(times) - 1, 6)[:, 1:]
        fixed = np.column_stack([waves(times, frequency_hz, harmonics), segments[:, None] == np.unique(segments)])
        used = 2 if periods > 2.5 else 1
        fits = []
        for degree in (used, min(6, max(used + 1, int(1.5 * periods)))):
            design = np.column_stack([fixed, drift[:, :degree]])
            solver = np.linalg.pinv(design.T @ design, 1e-10, hermitian=True) @ design.T
            fits.append((design, solver, solver @ samples))
        (_, stiff_solver, stiff), (design, solver, free) = fits
        squares = np.sum((samples - design @ free) ** 2, axis=0)
        noise = math.sqrt(np.median(squares) / max(len(times) - design.shape[1], 1))
        moved = np.sum((free[:2] - stiff[:2]) ** 2)
        scale, degree = self._kelvin_per_count, design.shape[1] - fixed.shape[1]
        in_band = scale * band_noise(kept[:-1], frequency_hz, harmonics, degree, noise / scale)  # whole bins only
        by_chance = noise**2 * np.sum((solver[:2] - stiff_solver[:2]) ** 2) * samples.shape[1]
        unsettled = bool(moved - 4 * by_chance > 0.007**2 * np.sum(free[:2] ** 2) + 1e-18)
        return noise, in_band, unsettled, find_detuning(times, samples, design[:, 2 * harmonics :], frequency_hz)


def stands_out(amplitude: Array, std_k: float) -> bool:
    """Whether one pixel's amplitude, or all together, exceed what noise alone gives."""
    if np.fmax.reduce(amplitude, axis=None) > (math.sqrt(2 * math.log(amplitude.size)) + 3) * std_k + 1e-9:
        return True
    return bool(np.nanmean(amplitude**2) > 2 * std_k**2 * (1.5 + 6 / math.sqrt(amplitude.size)) + 1e-18)


def _form(picture: Picture) -> tuple:
    return picture.values.shape, picture.values.dtype, picture.kelvin_per_count


def warm_up() -> None:
    """Compile or load the kernels for every type of frame."""
    for kind in kernels.FRAME_TYPES:
        lock_in = LockIn(1.0, 1.0, 1)
        for number in range(12):
            lock_in.add_frame(Picture(number / 12, np.full((2, 2), 100 + number, kind)))
        lock_in.result()
    BinnedSeries(1, 2, 1.0).add(np.array([0.0, 0.1, 0.2, 1.0]), np.ones((4, 1)))
