"""Observation model from wall temperature to each tube's camera signal: fins, crosstalk, and detector and paint lag.

It is linear and works in the Laplace domain. Fields are complex, as [tube, bin, node]. A bin is a stretch of a tube,
counted in the order of its own flow, and a node is a value of the Laplace variable s. `x` is the bank's parameters as
[tube, `Column`]. Gain and emissivity are not applied here.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..inputs import Array
from .lanes import WIDTH, inverse, kernel, read, write
from .parameters import Column

_CROSSTALK = np.array([Column.SPILL, Column.SKEW, Column.TWIST])


@dataclass(frozen=True)
class Optics:
    """Mixes each tube's wall temperature with its two neighbours', and applies a first-order lag.

    `nodes` are values of s, in 1/s. `turned` is a mask of the tubes that flow against the first.

    `fins` is what one strip of fins adds to a tube's signal, per kelvin of its own wall and of the wall beyond, as
    [2, node]; `fin_share` is that strip's share of the signal. With no `fins` only walls are seen.
    """

    nodes: Array
    turned: Array
    fins: Array | None = None
    fin_share: float = 0.0

    def seen(self, x: Array, walls: Array) -> Array:
        """The camera's signal for the outer wall temperatures `walls`, in the same shape and unit."""
        return self._observed(x, walls.reshape(len(walls), 1, *walls.shape[1:]), banded=False).reshape(walls.shape)

    def seen_slopes(self, x: Array, slopes: Array) -> Array:
        """`seen` for a banded Jacobian, as [tube, neighbour, bin, node].

        The neighbour axis is centred on the tube itself. Where tubes mix, a band of one is widened to three, and a
        wider one is truncated to its width.
        """
        return self._observed(x, slopes, banded=True)

    def _observed(self, x: Array, values: Array, banded: bool) -> Array:
        values, (tubes, band, bins, nodes) = _staggered(x, values), values.shape
        lags, crosstalk = x[:, Column.LAG] + x[:, Column.PAINT_LAG], x.take(_CROSSTALK, axis=1)
        mixes = tubes > 1 and (self.fins is not None or np.count_nonzero(crosstalk))
        if not mixes and not np.count_nonzero(lags):
            return values
        seen = np.zeros((tubes, max(band, 3) if mixes and banded else band, bins, nodes), complex)
        fins = np.zeros((2, nodes), complex) if self.fins is None else self.fins
        _observe(values, self.nodes, lags, crosstalk, self.turned, fins, self.fin_share, int(banded), seen)
        return seen


@kernel
def _observe(
    walls: Array,
    nodes: Array,
    lags: Array,
    crosstalk: Array,
    turned: Array,
    fins: Array,
    fin_share: float,
    step: int,
    seen: Array,
) -> None:
    """Add to `seen`. `step` is how far along the second axis the same thing lies in the tube before."""
    tubes, band, bins, _ = walls.shape
    rows, bin_width = seen.shape[1], 2 / (bins - 1) if bins > 1 else 0.0
    for i in range(tubes):
        for batch in range((nodes.shape[0] + WIDTH - 1) // WIDTH):
            lag = inverse(1.0 + read(nodes, (batch,)) * lags[i])
            own, near, far = lag * (1 - 2 * fin_share), read(fins, (0, batch)) * lag, read(fins, (1, batch)) * lag
            for b in range(bins):
                tilt = crosstalk[i, 1] + crosstalk[i, 2] * (b * bin_width - 1) * (1 - 2 * turned[i])
                left = own
                for side in (-1, 1, 0):  # The tube itself gets what its neighbours leave.
                    k = i + side
                    if 0 <= k < tubes:
                        spilt = lag * (crosstalk[i, 0] + side * tilt)
                        weight, left = spilt + far if side else left, left + near - spilt
                        place, shift = b if turned[k] == turned[i] else bins - 1 - b, (rows - band) // 2 + side * step
                        for row in range(rows):
                            if 0 <= row - shift < band:
                                added = weight * read(walls, (k, row - shift, place, batch))
                                write(seen, (i, row, b, batch), read(seen, (i, row, b, batch)) + added)


def _staggered(x: Array, values: Array) -> Array:
    """First-order shift of values [tube, any, bin, node] along each tube, for a part that is rotated in the picture.

    The shift, in bins, runs linearly from -`STAGGER` at the first tube to +`STAGGER` at the last.
    """
    if not x[0, Column.STAGGER] or values.shape[-2] < 3:
        return values
    pairs, (across, gradient) = values.view(np.float64), _stagger(len(x), values.shape[-2])
    moved = gradient @ pairs
    moved *= (x[:, Column.STAGGER] * across)[:, None, None, None]
    moved += pairs
    return moved.view(np.complex128)


@cache
def _stagger(tubes: int, bins: int) -> tuple[Array, Array]:
    """Each tube's share of the shift, and the matrix of the derivative along the bins."""
    return np.linspace(-1, 1, tubes), np.asarray(np.gradient(np.eye(bins), axis=0, edge_order=2))
