"""Observation model from wall temperature to each tube's camera signal: fins, crosstalk, and detector and paint lag.

It is linear and works in the Laplace domain. Fields are complex, as [tube, bin, node]. A bin is a stretch of a tube,
counted in the order of its own flow, and a node is a value of the Laplace variable s. `x` is the bank's parameters as
[tube, `Column`]. Gain and emissivity are not applied here.
"""

from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from .parameters import Column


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
        walls, (own, before, after) = _staggered(x, walls), self._weights(x, walls.shape[1])
        if before is None or after is None:
            return walls * own
        seen = walls * own
        seen[1:] += before[1:] * self._aligned(walls[:-1])
        seen[:-1] += after[:-1] * self._aligned(walls[1:])
        return seen

    def seen_slopes(self, x: Array, slopes: Array) -> Array:
        """`seen` for a banded Jacobian, as [tube, neighbour, bin, node].

        The neighbour axis is centred on the tube itself. Where tubes mix, a band of one is widened to three, and a
        wider one is truncated to its width.
        """
        slopes, (own, before, after) = _staggered(x, slopes), self._weights(x, slopes.shape[2])
        if before is None or after is None:
            return slopes * own[:, None]
        if slopes.shape[1] == 1:
            slopes = np.pad(slopes, ((0, 0), (1, 1), (0, 0), (0, 0)))
        seen = slopes * own[:, None]
        seen[1:, :-1] += before[1:, None] * self._aligned(slopes[:-1, 1:])
        seen[:-1, 1:] += after[:-1, None] * self._aligned(slopes[1:, :-1])
        return seen

    def _aligned(self, values: Array) -> Array:
        """Values of one tube of each neighbouring pair, with their bins in the other's order."""
        if not (opposed := self.turned[1:] != self.turned[:-1]).any():
            return values
        values = values.copy()
        values[opposed] = values[opposed][..., ::-1, :]
        return values

    def _weights(self, x: Array, bins: int) -> tuple[Array, Array | None, Array | None]:
        """The weights of a tube's own wall, and of the walls before and after it if those are seen at all."""
        lag = 1 / (1 + (x[:, Column.LAG] + x[:, Column.PAINT_LAG])[:, None, None] * self.nodes)
        spill, skew, twist = (x[:, column, None, None] for column in (Column.SPILL, Column.SKEW, Column.TWIST))
        if len(x) == 1 or (self.fins is None and not (spill.any() or skew.any() or twist.any())):
            return lag, None, None
        along = np.linspace(-1, 1, bins)[:, None] * np.where(self.turned, -1, 1)[:, None, None]
        has_before, has_after = ((np.arange(len(x)) != end)[:, None, None] for end in (0, len(x) - 1))
        near, far = (0.0, 0.0) if self.fins is None else self.fins
        before, after = (spill - skew - twist * along) * has_before, (spill + skew + twist * along) * has_after
        sides = has_before.astype(int) + has_after
        own = 1 - 2 * self.fin_share + sides * near - before - after
        return own * lag, (before + far * has_before) * lag, (after + far * has_after) * lag


def _staggered(x: Array, values: Array) -> Array:
    """First-order shift of values [tube, ..., bin, node] along each tube, for a part that is rotated in the picture.

    The shift, in bins, runs linearly from -`STAGGER` at the first tube to +`STAGGER` at the last.
    """
    if not x[0, Column.STAGGER] or values.shape[-2] < 3:
        return values
    shifts = x[:, Column.STAGGER] * np.linspace(-1, 1, len(x))
    return values + shifts.reshape(-1, *[1] * (values.ndim - 1)) * np.gradient(values, axis=-2, edge_order=2)
