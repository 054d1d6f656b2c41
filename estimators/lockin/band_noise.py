"""The noise near the lock-in frequency, which smoothing or resampling in time raises above a single frame's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from .power import waves

_BAND = 0.4, 2.5  # of the fundamental
_LEAST_EXCESS = 0.1


@dataclass(slots=True)
class WatchedBin:
    """A few pixels over one bin of time: its `first` frame, and the sums of all its frames and their times."""

    time_s: float
    segment: int
    first: Array
    total: Array
    frames: int = 1
    ages: float = 0.0
    squared_ages: float = 0.0

    def add(self, time_s: float, sample: Array) -> None:
        """Take a further frame."""
        self.total += sample
        self.frames += 1
        self.ages += time_s - self.time_s
        self.squared_ages += (time_s - self.time_s) ** 2


def band_noise(bins: Sequence[WatchedBin], frequency_hz: float, harmonics: int, degree: int, white: float) -> float:
    """The white noise of a frame that would leave as much in the residuals near the fundamental, or else `white`."""
    first_s, frames, ages, squares = np.array([(b.time_s, b.frames, b.ages, b.squared_ages) for b in bins]).T
    times, variances = first_s - first_s[0] + ages / frames, squares / frames - (ages / frames) ** 2
    means = np.array([each.total for each in bins]) / frames[:, None]
    means = means[:, np.isfinite(means).all(axis=0)]
    segments, span_s, weights = (
        np.array([each.segment for each in bins]),
        float(np.ptp(times)),
        np.sqrt(frames)[:, None],
    )
    # Averaging over a bin shrinks a wave by the variance of the bin's phases.
    fundamental = waves(times, frequency_hz, 1) * np.exp(-((2 * math.pi * frequency_hz) ** 2) * variances / 2)[:, None]
    drift = np.polynomial.legendre.legvander(2 * times / span_s - 1, degree)[:, 1:]
    fitted = [
        fundamental,
        waves(times, frequency_hz, harmonics)[:, 2:],
        drift,
        segments[:, None] == np.unique(segments),
    ]
    design = np.column_stack(fitted) * weights
    phases = 2 * math.pi * np.outer(times, np.arange(_BAND[0] * frequency_hz, _BAND[1] * frequency_hz, 1 / span_s))
    band = np.column_stack([np.cos(phases), np.sin(phases)]) * weights / math.sqrt(frames.sum() / 2)
    directions, sizes, _ = np.linalg.svd(band - design @ np.linalg.lstsq(design, band)[0], full_matrices=False)
    free = directions[:, sizes > 0.3]
    if not free.size or not means.size:
        return white
    powers, freedom = np.mean((free.T @ ((means - means[0]) * weights)) ** 2, axis=0), free.shape[1]
    found = math.sqrt(float(np.median(powers)) / (1 - 2 / (9 * freedom)) ** 3)  # the median of a chi-square
    return found if found > white * (1 + _LEAST_EXCESS + 2 / math.sqrt(freedom * powers.size)) else white
