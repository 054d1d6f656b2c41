"""The walls' history during a flush as a few components a place, free of offsets, and with their noise."""

from dataclasses import dataclass

import numpy as np

from ..bank.noise import persistence, span, take_flicker, without
from ..bank.profiles import Profiles
from ..bank.waveform import warped
from ..inputs import Array, UnusableError
from ..lockin.series import Bins

_CAMERA_COMPONENTS, _PROBE_COMPONENTS = 24, 72
_LEAST_FRAMES = 12
_MOST_MISSING = 0.2
_CAMERA_FLOOR, _PROBE_FLOOR = 1.4e-3, 1e-2
"""The rms share of a place's signal that no model is expected to explain."""
_NEAR_HEADER = 4.0
"""The factor on that for a camera's first and last bins, which may feel a header whose shape is unknown."""
_OPENING, _DECAYS = 0.15, np.array([0.15, 0.4, 1.0])  # time scales
_UNMODELLED = 0.3
_PATCHY_ACROSS, _PATCHY_ALONG = 0.02, 0.01
"""How much of a neighbouring place's history uneven emissivity mixes in, as a standard deviation."""


@dataclass(frozen=True)
class Histories:
    """`series[time, tube, bin]` in kelvin, without gaps, and `values[tube, bin, component]`, its projections.

    The columns of `basis` take a history to its components.
    `noise[tube, bin]` is their standard deviation, infinite where a place is unusable, and `floor[bin]` the share of
    its signal that is added to that. `mixed[tube, bin]` holds, as columns, the histories of which one standard
    deviation may be mixed into a place. `flicker` is the standard deviation that a component has alike in all places.
    """

    bins: Bins
    series: Array
    basis: Array
    values: Array
    noise: Array
    floor: Array
    mixed: Array
    noise_k: float
    flicker: float = 0.0

    @property
    def usable(self) -> Array:
        """Which places were seen."""
        return np.isfinite(self.noise)


def histories_of(profiles: Profiles, settling_s: float | None) -> Histories:
    """Project each place's history on cosines of a clock that runs fast while the front passes.

    `settling_s` is the time scale of a decay that was still going on when the record began.
    """
    bins, shape = profiles.bins, profiles.pixels.shape
    if len(bins) < _LEAST_FRAMES:
        raise UnusableError("the step has only just begun")
    series, usable = _filled(bins)
    usable &= profiles.pixels.ravel() > 0
    if not usable.any():
        raise UnusableError("no pixel of any tube is usable, or none of them changes")
    root = np.sqrt(bins.counts)[:, None]
    ends = (series * usable).reshape(-1, *shape).sum(axis=1)
    clock = warped(
        bins.times_s, np.column_stack([part.mean(axis=1) for part in np.array_split(ends, min(shape[1], 4), 1)])
    )
    count = min(_PROBE_COMPONENTS if profiles.points else _CAMERA_COMPONENTS, len(bins) // 2)
    offsets = span((bins.segments[:, None] == np.unique(bins.segments)) * root, 1e-6)
    # The lines let the cosines follow a history that does not end level.
    shapes = np.column_stack([np.cos(np.pi * np.outer(clock, np.arange(1, count - 1))), clock, clock**2])
    basis = span(without(offsets, shapes * root), 1e-6)
    left = without(np.column_stack([offsets, basis]), series * root)
    room = len(bins) - offsets.shape[1] - basis.shape[1]
    pixels = np.maximum(profiles.pixels.ravel(), 1)
    flicker = 0.0 if profiles.points else take_flicker(left, pixels * usable, room)
    own = np.sum(left**2, axis=0) / room * pixels
    pooled = float(np.median(own[usable]))
    variance = np.maximum(own, pooled) / pixels * persistence(left[:, np.flatnonzero(usable)[:200]], room)
    values = (series.T @ (basis * root)).reshape(*shape, -1)
    noise = np.where(usable, np.sqrt(variance + 1e-12), np.inf).reshape(shape)
    floor = np.full(shape[1], _PROBE_FLOOR if profiles.points else _CAMERA_FLOOR)
    floor[[0, -1]] *= 1.0 if profiles.points else _NEAR_HEADER
    mixed = _mixed(values * usable.reshape(*shape, 1), profiles)
    if settling_s:
        decays = _decays(bins.times_s, series, settling_s)
        mixed = np.concatenate([mixed, np.einsum("tpd,tk->pkd", decays, basis * root).reshape(*values.shape, -1)], -1)
    return Histories(
        bins,
        series=series.reshape(-1, *shape),
        basis=basis * root,
        values=values,
        noise=noise,
        floor=floor,
        mixed=mixed,
        noise_k=float(np.sqrt(pooled)),
        flicker=flicker,
    )


def _filled(bins: Bins) -> tuple[Array, Array]:
    """The values with short gaps bridged, and which columns have no long ones and ever change."""
    series, missing = bins.values.copy(), np.isnan(bins.values)
    usable = missing.mean(axis=0) <= _MOST_MISSING
    usable &= ~missing[-2:].all(axis=0) & ~missing[:2].all(axis=0)
    series[:, ~usable] = 0.0
    for column in np.flatnonzero(usable & missing.any(axis=0)):
        known = ~missing[:, column]
        series[:, column] = np.interp(bins.times_s, bins.times_s[known], series[known, column])
    return series, usable & (np.ptp(series, axis=0) > 0)


def _decays(times: Array, series: Array, settling_s: float) -> Array:
    """How each place's decay may go on differently from the model's, as [time, place, shape]."""
    opening = slice(max(int(np.searchsorted(times, times[0] + _OPENING * settling_s)), 3))
    slopes = np.polyfit(times[opening], series[opening], 1)[0]
    constants = _DECAYS * settling_s
    return _UNMODELLED * np.exp(-(times - times[0])[:, None, None] / constants) * constants * slopes[:, None]


def _mixed(values: Array, profiles: Profiles) -> Array:
    """How the neighbouring places' histories differ in shape from each place's own."""
    if profiles.points:
        return np.zeros((*values.shape, 0))
    sizes = np.linalg.norm(values, axis=-1, keepdims=True)
    shapes = values / np.maximum(sizes, 0.1 * np.median(sizes) + 1e-300)
    others = [_PATCHY_ALONG * 2 * np.gradient(shapes, axis=1)]
    if profiles.fin_weights is not None and len(values) > 1:
        opposed = (np.diff(profiles.pass_numbers) != 0)[:, None, None]
        before = np.concatenate([shapes[:1], np.where(opposed, shapes[:-1, ::-1], shapes[:-1])])
        after = np.concatenate([np.where(opposed, shapes[1:, ::-1], shapes[1:]), shapes[-1:]])
        others += [_PATCHY_ACROSS * (before - shapes), _PATCHY_ACROSS * (after - shapes)]
    return np.stack(others, axis=-1) * sizes[..., None]
