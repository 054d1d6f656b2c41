"""The walls' history as a few components a place, and its comparison with the model by timing alone.

Each place has its own offset, which the components are free of, and its own gain, which is solved for inside every
residual (variable projection).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bank.noise import persistence, span, take_flicker, without
from ..bank.parameters import Column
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
_GAIN_SPREAD = 0.3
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


@dataclass(frozen=True)
class Fronts:
    """The flush method's `Observations`. `courses` are those of the inlet's waveform.

    Columns of `x` past `Column`'s are that waveform's coefficients, and then the flicker in each component.
    `bluntness` raises the histories' floor, for a fit that is still far off.
    """

    histories: Histories
    courses: Array
    bluntness: float = 1.0
    coherence: float = 0.0
    """A detector's line noise is small against the floor."""
    squares: Array | float = 0.0
    """The components of the squared change, of which `Column.CURVATURE` times is seen too."""
    softness: float = 1.0

    @property
    def inlet_columns(self) -> slice:
        """The columns of the inlet's waveform."""
        return slice(len(Column), len(Column) + len(self.courses))

    @cached_property
    def by_curvature(self) -> Array:
        """The whitened `squares`."""
        return self.whiten(self.squares + np.zeros_like(self.whitened))

    @cached_property
    def by_flicker(self) -> Array:
        """The whitened change for a unit of flicker in each component, as [tube, bin, component, component]."""
        return self.whiten(np.eye(self.values.shape[-1]))

    @property
    def values(self) -> Array:
        """The components, as [tube, bin, component]."""
        return self.histories.values

    @property
    def weights(self) -> Array:
        """1 / σ of each place's components, 0 where it is unusable."""
        return self._weights

    @cached_property
    def _weights(self) -> Array:
        power = np.mean(self.values**2, axis=-1)
        power = np.maximum(power, np.median(power[self.histories.usable]) / 4)
        variance = self.histories.noise**2 + (self.bluntness * self.histories.floor) ** 2 * power
        return 1 / (self.softness * np.sqrt(variance))

    @property
    def freedom(self) -> Array:
        """How many independent values each tube has, after its gains."""
        return np.count_nonzero(self.weights, axis=1) * (self.values.shape[-1] - 1)

    def blunted(self, factor: float) -> "Fronts":
        """The same data, trusted less."""
        return replace(self, bluntness=factor)

    def softened(self, factor: float) -> "Fronts":
        """The same data, with a standard deviation that is this many times as large."""
        return replace(self, softness=factor)

    def curved(self, rough: "FlushedWalls") -> "Fronts":
        """The same data with `squares`: radiance is not linear in temperature, nor is a grey surface's reading.

        They are those of a rough fit, since those of the data would pass their own noise off as curvature.
        """
        basis = self.histories.basis
        changes = rough.plain @ (basis / self.histories.bins.counts[:, None]).T
        changes -= changes[..., :3].mean(axis=-1, keepdims=True)
        return replace(self, squares=(changes**2 @ basis * rough.gains[..., None])[:, :, None])

    def predict(self, x: Array, outer: Array) -> "FlushedWalls":
        """What would be seen of this field."""
        return FlushedWalls(self, x, outer)

    def whiten(self, values: Array) -> Array:
        """Values, as [tube, bin, any, component], in standard deviations."""
        directions, pulls = self._uncertain
        values = values * self.weights[..., None, None]
        return values - values @ directions @ pulls

    @cached_property
    def whitened(self) -> Array:
        """The components in standard deviations, as [tube, bin, 1, component]."""
        return self.whiten(self.values[:, :, None])

    @cached_property
    def _uncertain(self) -> tuple[Array, Array]:
        directions, sizes, _ = np.linalg.svd(self.histories.mixed * self.weights[..., None, None], full_matrices=False)
        return directions, (directions * (1 - 1 / np.hypot(1, sizes))[..., None, :]).swapaxes(-1, -2).copy()


class FlushedWalls:
    """The `WallPrediction` of a flush: the field driven by the fitted waveform, times each place's best gain."""

    def __init__(self, seen: Fronts, x: Array, outer: Array) -> None:
        self._seen, self._pairs = seen, np.ascontiguousarray(outer).view(np.float64)
        self._mixing = np.tensordot(x[0, seen.inlet_columns], seen.courses, 1)
        self.plain = plain = self._pairs @ self._mixing
        self._model = model = seen.whiten(plain[:, :, None])
        left = seen.whitened - model - x[0, Column.CURVATURE] * seen.by_curvature
        if (flicker := x[0, seen.inlet_columns.stop :]).any():
            left -= seen.whiten(flicker)
        size = np.sum(model**2, axis=-1, keepdims=True) + 1e-300
        gains = 1 + np.sum(left * model, axis=-1, keepdims=True) / (size + _GAIN_SPREAD**-2)
        self._gains, self._pull = gains, model * (1 - 1 / np.sqrt(1 + _GAIN_SPREAD**2 * size)) / size
        self.gains = gains[:, :, 0, 0]
        self.fitted = plain * gains[:, :, 0]
        self.residual = self._free_of_gain(left)[:, :, 0]

    def response(self, outer: Array) -> Array:
        return self._whitened(np.ascontiguousarray(outer).view(np.float64), self._from_field)

    def slope(self, column: int) -> Array:
        if column == Column.CURVATURE:
            return self._free_of_gain(self._seen.by_curvature)[:, :, 0]
        if column >= (first := self._seen.inlet_columns.stop):
            return self._by_flicker[:, :, column - first]
        return self._by_waveform[:, column - len(Column)]

    def drive_errors(self) -> Iterator[Array]:
        yield from ()

    @cached_property
    def _by_waveform(self) -> Array:
        return self._whitened(self._pairs[:, None] @ self._seen.courses, self._whitening)

    @cached_property
    def _by_flicker(self) -> Array:
        whitening = self._seen.by_flicker
        taken = np.einsum("tbi,tbk->tbik", (whitening @ self._model.swapaxes(-1, -2))[..., 0], self._pull[:, :, 0])
        return np.subtract(whitening, taken, out=taken)

    @cached_property
    def _whitening(self) -> Array:
        """Each place's matrix from a change of `plain` to that of the whitened fit."""
        return self._by_flicker * self._gains

    @cached_property
    def _from_field(self) -> Array:
        return self._mixing @ self._whitening

    @staticmethod
    def _whitened(changes: Array, matrices: Array) -> Array:
        """Changes given as [tube, any, bin, component], each times the matrix of its place."""
        whitened = np.empty((*changes.shape[:-1], matrices.shape[-1]))
        np.matmul(changes.swapaxes(1, 2), matrices, out=whitened.swapaxes(1, 2))
        return whitened

    def _free_of_gain(self, values: Array) -> Array:
        return values - (values @ self._model.swapaxes(-1, -2)) * self._pull
