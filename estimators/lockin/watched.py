"""What a few hundred watched pixels say of a lock-in's window: its noise, an unsettled drift, and detuning."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .band_noise import WatchedBin, band_noise, finite_columns, median, pseudo_inverse
from .detuning import Detuning, find_detuning
from .power import waves

_FEWEST_BINS = 12
_HIGHEST_DEGREE = 6


class Findings(NamedTuple):
    """`noise_k` is one frame's, and `band_k` the white noise that would match what lies near the fundamental."""

    noise_k: float | None = None
    band_k: float | None = None
    unsettled: bool = False
    detuning: Detuning | None = None


def examine(bins: Sequence[WatchedBin], frequency_hz: float, harmonics: int, kelvin_per_count: float) -> Findings:
    """Of the last bin, which may still be filling, only the first frame is read."""
    if len(bins) < _FEWEST_BINS:
        return Findings()
    times, segments = np.array([each.time_s for each in bins]), np.array([each.segment for each in bins])
    samples = finite_columns(np.array([each.first for each in bins]))
    if not samples.size:
        return Findings()
    samples -= samples[0].copy()
    span_s = times[-1] - times[0]
    periods = span_s * frequency_hz
    harmonics = max(1, min(harmonics, int(0.4 * len(times) / periods)))
    used = 2 if periods > 2.5 else 1
    degree = min(_HIGHEST_DEGREE, max(used + 1, int(1.5 * periods)))
    drift = np.polynomial.legendre.legvander(2 * (times - times[0]) / span_s - 1, degree)[:, 1:]
    design = np.hstack([waves(times, frequency_hz, harmonics), segments[:, None] == np.unique(segments), drift])
    # The maps' own drift is stiff. If a freer one gives other amplitudes, the picture has not settled.
    solver = pseudo_inverse(design)
    apart = solver[:2] - pseudo_inverse(design[:, : used - degree])[:2]
    free = solver @ samples
    misfit = design @ free
    misfit -= samples
    noise = math.sqrt(median(np.einsum("ij,ij->j", misfit, misfit)) / max(len(times) - design.shape[1], 1))
    moved, by_chance = np.sum((apart @ samples) ** 2), noise**2 * np.sum(apart**2) * samples.shape[1]
    return Findings(
        noise * kelvin_per_count,
        band_noise(bins[:-1], frequency_hz, harmonics, degree, noise) * kelvin_per_count,
        bool(moved - 4 * by_chance > 0.007**2 * np.sum(free[:2] ** 2) + 1e-18 / kelvin_per_count**2),
        find_detuning(times, samples, design[:, 2 * harmonics :], frequency_hz),
    )
