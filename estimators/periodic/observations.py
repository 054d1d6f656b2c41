"""The periodic method's observations, a few components a bin, and the model's prediction of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..bank.parameters import Column
from ..inputs import Array
from ..lockin.series import Bins
from .courses import PowerCourses
from .inlet import Inlet

_GAIN_COLUMNS = list(range(Column.GAIN, Column.SHADE_3 + 1))


@dataclass(frozen=True)
class Projections:
    """`values[tube, bin, component]` are the projections on `basis`, whose columns are orthonormal in time.

    `weights[tube, bin]` are 1 / their standard deviation, 0 where a bin is unusable. `flicker` is the standard
    deviation that all bins share, and `texture` the paint's relative scatter from bin to bin. The first `heated`
    components follow the power. The rest are for the `inlet`, which only a fit from rest has. `stripes` is the
    standard deviation that a tube's bins share.
    """

    power: PowerCourses
    bins: Bins
    nuisance: Array
    basis: Array
    values: Array
    weights: Array
    noise_k: float
    flicker: float
    texture: float
    offset_s: float
    steps: int
    heated: int
    inlet: Inlet | None
    stripes: float = 0.0
    coherence: float = 0.0
    changed: tuple[int, ...] = ()
    """The tubes that did not stay the same through a steady window."""

    @property
    def inlet_columns(self) -> slice:
        """The columns of the inlet's waveform. They follow `Column`'s, and those of each component's flicker follow."""
        return slice(len(Column), len(Column) + (len(self.inlet.spreads) if self.inlet else 0))

    @cached_property
    def inlet_courses(self) -> Array:
        """The waveform's courses, as [coefficient, pair of real numbers, component]."""
        assert self.inlet
        return self.inlet.spline.courses(self.bins, self._projector)

    @property
    def freedom(self) -> Array:
        """How many independent values each tube has."""
        return np.count_nonzero(self.weights, axis=1) * self.values.shape[-1]

    def softened(self, factor: float) -> "Projections":
        """The same data, with a standard deviation that is this many times as large."""
        return replace(self, weights=self.weights / factor, stripes=self.stripes * factor)

    def predict(self, x: Array, outer: Array) -> "HeatedWalls":
        """What the camera would see of this field."""
        return HeatedWalls(self, x, outer)

    def projected(self, courses: Array) -> Array:
        """The components of courses given as [time, course], as [course, component]."""
        return courses.T @ self._projector

    @cached_property
    def _projector(self) -> Array:
        return self.basis * np.sqrt(self.bins.counts)[:, None]

    def mixing(self, offset_s: float, lead_s: float) -> Array:
        """The matrix from the transfer function at the nodes, as pairs of real numbers, to the components."""
        return self.projected(self.power.courses_at(self.bins, offset_s, lead_s))

    def whiten(self, values: Array) -> Array:
        """Residuals or derivatives, as [tube, any, bin, component], in standard deviations."""
        return self.without_texture(self.across_bins[:, None] @ values)

    @cached_property
    def across_bins(self) -> Array:
        """The first step of `whiten`, as [tube, bin, bin]: the weights, less what stripes may explain."""
        size = np.sum(self.weights**2, axis=1, keepdims=True) + 1e-300
        pull = self.weights * (1 - 1 / np.sqrt(1 + self.stripes**2 * size)) / size
        return (np.eye(pull.shape[1]) - pull[..., None] * self.weights[:, None]) * self.weights[:, None]

    def without_texture(self, values: Array) -> Array:
        """The second step of `whiten`, which is made in place."""
        if self.texture:
            signal, pull = self._painted
            values -= np.einsum("tab,tbk->tabk", np.einsum("tabk,tbk->tab", values, signal), pull)
        return values

    @cached_property
    def _painted(self) -> tuple[Array, Array]:
        # Paint scales a bin's signal and leaves its timing alone, so only that one direction is less certain.
        signal = self.across_bins @ self.values
        size = np.sum(signal**2, axis=-1, keepdims=True) + 1e-300
        return signal, signal * (1 - 1 / np.sqrt(1 + self.texture**2 * size)) / size

    @cached_property
    def by_flicker(self) -> Array:
        """The whitened change for a unit of flicker in each component, as [tube, component, bin, component]."""
        _, bins, components = self.values.shape
        return self.whiten(np.eye(components)[None, :, None].repeat(bins, axis=2))


class HeatedWalls:
    """The `WallPrediction` of the periodic method: the field driven by the measured power, times each tube's gain."""

    def __init__(self, seen: Projections, x: Array, outer: Array) -> None:
        self._seen, self._outer, self._times = seen, outer, x[0, Column.OFFSET : Column.LEAD + 1]
        self._mixing = seen.mixing(*self._times)
        if outer.shape[-1] > len(seen.power.nodes):
            self._mixing = np.vstack([self._mixing, np.tensordot(x[0, seen.inlet_columns], seen.inlet_courses, 1)])
        self._shapes = _gain_shapes(outer.shape[1])
        self.gain = np.exp(x[:, _GAIN_COLUMNS] @ self._shapes)
        """As [tube, bin]."""
        self.fitted = self.components(outer)
        flicker = x[:, None, seen.inlet_columns.stop :] if seen.flicker else 0.0
        self.residual = self._whitened(seen.values - self.fitted - flicker)

    def components(self, outer: Array, mixing: Array | None = None) -> Array:
        """What the camera would see of a field, or of its derivatives."""
        mixing = self._mixing if mixing is None else mixing
        pairs = np.ascontiguousarray(outer).view(np.float64)
        mixed = (pairs.reshape(-1, len(mixing)) @ mixing).reshape(*outer.shape[:-1], -1)
        mixed *= self.gain.reshape(len(outer), *[1] * (outer.ndim - 3), -1, 1)
        return mixed

    def response(self, outer: Array) -> Array:
        pairs = np.ascontiguousarray(outer).view(np.float64)
        mixed = (pairs.reshape(-1, len(self._mixing)) @ self._mixing).reshape(*outer.shape[:-1], -1)
        return self._seen.without_texture(self._across_bins @ mixed)

    def slope(self, column: int) -> Array:
        seen = self._seen
        if column in _GAIN_COLUMNS:
            return self._whitened(self.fitted * self._shapes[_GAIN_COLUMNS.index(column), :, None])
        if column >= (first := seen.inlet_columns.stop):
            return seen.by_flicker[:, column - first]
        if column >= len(Column):
            return self._by_inlet[:, column - len(Column)]
        step_s = seen.power.courses.step_s
        nudge = np.eye(2)[column - Column.OFFSET] * step_s / 2
        change = (seen.mixing(*(self._times + nudge)) - seen.mixing(*(self._times - nudge))) / step_s
        return self._by_heating(change[None])[:, 0]

    def drive_errors(self) -> Iterator[Array]:
        yield from self._drive_errors

    @cached_property
    def _drive_errors(self) -> list[Array]:
        if not (errors := self._seen.power.meter_errors):
            return []
        mixings = self._seen.projected(errors.at(self._seen.bins, self._times[0]))
        mixings = mixings.reshape(-1, 2 * len(self._seen.power.nodes), mixings.shape[-1])
        return list(self._by_heating(mixings).swapaxes(0, 1))

    @cached_property
    def _across_bins(self) -> Array:
        return (self._seen.across_bins * self.gain[:, None])[:, None]

    @cached_property
    def _pairs(self) -> Array:
        """The field with its gain and the first step of whitening, as [tube, 1, bin, pair of real numbers]."""
        return self._across_bins @ np.ascontiguousarray(self._outer).view(np.float64)[:, None]

    def _by_heating(self, mixings: Array) -> Array:
        return self._seen.without_texture(self._pairs[..., : mixings.shape[1]] @ mixings)

    @cached_property
    def _by_inlet(self) -> Array:
        seen = self._seen
        return seen.without_texture(self._pairs[..., 2 * len(seen.power.nodes) :] @ seen.inlet_courses)

    def _whitened(self, values: Array) -> Array:
        return self._seen.whiten(values[:, None])[:, 0]


@cache
def _gain_shapes(bins: int) -> Array:
    """The Legendre polynomial along the view that each of `_GAIN_COLUMNS` multiplies."""
    return np.polynomial.legendre.legvander((2 * np.arange(bins) + 1) / bins - 1, 3).T[[0, 0, 1, 2, 1, 2, 3]]
