"""A lock-in's maps of amplitude and phase from its window's sums, or the reason why there are none."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..inputs import Array, UnusableError
from . import kernels
from .power import covering, phasors
from .series import Bins
from .sums import RollingSums
from .watched import Findings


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


@dataclass(frozen=True)
class LockInWindow:
    """All that the maps need of the stream. `power` is None if lags are taken against cos ωt from `origin_s`.

    `last_s` is the time of the last frame, usable or not.
    """

    shape: tuple[int, ...]
    kelvin_per_count: float
    frequency_hz: float | None
    periods: float
    harmonics: int
    origin_s: float
    last_s: float
    sums: RollingSums | None
    power: Bins | None
    findings: Callable[[], Findings]
    warnings: tuple[str, ...]

    def result(self, harmonic: int = 1) -> LockInResult:
        """The maps of the fundamental, or of a harmonic."""
        if not 1 <= harmonic <= self.harmonics:
            raise ValueError(f"harmonic must be from 1 to {self.harmonics}, not {harmonic}")
        try:
            return self._solved(harmonic)
        except UnusableError as reason:
            blank = np.full(self.shape, np.nan, np.float32)
            window_s = self.sums.last_s - self.sums.first_s if self.sums else 0.0
            return LockInResult(blank, blank, self.frequency_hz, window_s=window_s, problem=str(reason))

    def lowest_harmonic(self) -> LockInResult:
        """The maps at the lowest harmonic that the power holds."""
        first = self.result()
        if first.power_amplitude_w or not first.frames:
            return first
        higher = (self.result(harmonic) for harmonic in range(2, self.harmonics + 1))
        return next((found for found in higher if found.power_amplitude_w), first)

    def _solved(self, harmonic: int) -> LockInResult:
        sums, frequency_hz = self.sums, self.frequency_hz
        if frequency_hz is None:
            raise UnusableError("no periodic excitation has been found in the power yet, which takes two periods")
        if sums is None:
            raise UnusableError("too few usable frames have come")
        window_s, frames = sums.last_s - sums.first_s, sums.frames
        if self.last_s - sums.last_s > max(0.5 / frequency_hz, 3.0):
            raise UnusableError(f"the picture has been frozen or blank for {self.last_s - sums.last_s:.1f} s")
        if window_s * (1 + 1 / frames) * frequency_hz < min(0.95, 0.8 * self.periods):
            raise UnusableError(f"the frames span {window_s:.1f} s, less than one period of {1 / frequency_hz:.3g} s")
        solution = sums.solve(harmonic)
        if solution is None:
            raise UnusableError(f"the frames are too few or too far apart to resolve {harmonic * frequency_hz:.4g} Hz")
        problem, power = None, None
        try:
            power = self._power(sums, frequency_hz, harmonic)
        except UnusableError as reason:
            problem = str(reason)
        scale = complex(self.kelvin_per_count * (1.0 if power is None else power / abs(power)))
        amplitude, lag = solution.cosine, solution.sine
        kernels.to_polar(amplitude, lag, scale)
        if problem:
            lag.fill(np.nan)
        noise_k, band_k, unsettled, detuning = self.findings()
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
        warnings = self.warnings
        if breaks := sums.breaks:
            warnings += (f"The picture paused or stepped {breaks} time(s); the offsets were fitted anew each time.",)
        if unsettled:
            warnings += ("The temperature has not settled, and its drift may move the amplitudes by more than 1%.",)
        return LockInResult(
            amplitude_k=amplitude.reshape(self.shape),
            phase_lag_rad=lag.reshape(self.shape),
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
        if self.power is None:
            return None
        log = covering(self.power, frequency_hz, sums.first_s, sums.last_s)
        log = log[(log.times_s >= sums.first_s) & (log.times_s <= sums.last_s)]
        if len(log) < 4 or np.ptp(log.times_s) < 0.7 * min(1 / frequency_hz, sums.last_s - sums.first_s):
            raise UnusableError("the electrical log does not cover the frames: it holds less than a period of them")
        watts = log.values[:, 0]
        found, variance = phasors(log.times_s - self.origin_s, watts, frequency_hz, max(7, harmonic))
        size = abs(found[harmonic - 1])
        if size <= max(5 * math.sqrt(2 * variance / len(log)), 1e-5 * np.abs(watts).max()) or variance > np.sum(
            np.abs(found) ** 2
        ):
            raise UnusableError(f"no excitation: the power does not vary at {harmonic * frequency_hz:.4g} Hz")
        return complex(found[harmonic - 1])


def stands_out(amplitude: Array, std_k: float) -> bool:
    """Whether one pixel's amplitude, or all together, exceed what noise alone gives."""
    if np.fmax.reduce(amplitude, axis=None) > (math.sqrt(2 * math.log(amplitude.size)) + 3) * std_k + 1e-9:
        return True
    return bool(np.nanmean(amplitude**2) > 2 * std_k**2 * (1.5 + 6 / math.sqrt(amplitude.size)) + 1e-18)
