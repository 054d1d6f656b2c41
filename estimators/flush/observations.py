"""The flush method's observations, and their comparison with the model by timing alone.

Each place has its own gain, which is solved for inside every residual (variable projection).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..bank.parameters import Column
from ..inputs import Array
from .histories import Histories

_GAIN_SPREAD = 0.3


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
