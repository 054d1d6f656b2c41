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
    totals, segments = finite_columns(np.array([each.total for each in bins])), np.array([b.segment for b in bins])
    span_s, weights = float(times[-1] - times[0]), np.sqrt(frames)[:, None]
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
    lines = max(math.ceil((_BAND[1] - _BAND[0]) * frequency_hz * span_s), 1)
    turns = np.exp(2j * math.pi * (_BAND[0] * frequency_hz - 1 / span_s) * times)[:, None]
    band = (turns * waves(times, 1 / span_s, lines).view(complex)).view(float) * (weights / math.sqrt(frames.sum() / 2))
    band -= design @ (pseudo_inverse(design) @ band)
    squares, directions = np.linalg.eigh(band.T @ band)
    free = band @ (directions[:, (kept := squares > 0.3**2)] / np.sqrt(squares[kept]))
    if not free.size or not totals.size:
        return white
    # The totals' level would swamp their noise in what rounding leaves of it.
    parts, freedom = (free / weights).T @ (totals - frames[:, None] * (totals[0] / frames[0])), free.shape[1]
    powers = np.einsum("ij,ij->j", parts, parts) / freedom
    found = math.sqrt(median(powers) / (1 - 2 / (9 * freedom)) ** 3)  # the median of a chi-square
    return found if found > white * (1 + _LEAST_EXCESS + 2 / math.sqrt(freedom * powers.size)) else white


def finite_columns(values: Array) -> Array:
    """The columns that have no gap; `values` itself if that is all of them."""
    whole = np.isfinite(np.ones(len(values)) @ values)
    return values if whole.all() else values[:, whole]


def pseudo_inverse(design: Array) -> Array:
    """Of a tall matrix, from its normal matrix: several times quicker than by its singular values."""
    squares, directions = np.linalg.eigh(design.T @ design)
    directions = directions[:, kept := squares > 1e-10 * squares[-1]]
    return directions / squares[kept] @ (design @ directions).T


def median(values: Array) -> float:
    """As numpy's, whose checks take longer than sorting a few hundred values."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2
