"""One implicit time step of the fluid in a tube's ports, marched downstream past a wall of known temperature."""

import contextlib
import functools

import numba
import numpy as np

from ...stream.calibration import Array
from .grid import Grid
from .ports import Port

_NEGLIGIBLE_K = 1e-100
"""Added to every rise, so that none decays into the subnormal numbers, on which processors are slow."""


class PortFlow:
    """The fluid of one tube. `storage` is its heat capacity per volume over the time step, and `rate` is ṁ c.

    `fouling`, in m²K/W, lies between the wall and each cell that touches it: a Robin condition.
    """

    def __init__(
        self, port: Port, grid: Grid, storage: float, rate: float, conductivity: float, fouling: float
    ) -> None:
        assert len(port.areas) % 4 == 0
        self._grid = grid
        self._storage, self._rates = storage * port.areas, rate * port.shares
        self._rim = conductivity * port.rim(conductivity * fouling)
        # Cells of one length, after one of the same length, share a matrix.
        leaving = (1 + grid.reach) / grid.lengths
        _, first, self._kinds = np.unique(np.log(leaving).round(9), return_index=True, return_inverse=True)
        still = conductivity * port.inner + np.diag(self._rim + self._storage)
        self._inverses = np.linalg.inv(still + leaving[first, None, None] * np.diag(self._rates))

    def march(self, start: Array, wall: Array, inlet: float, found: Array, first: int = 0) -> Array:
        """The heat that enters the fluid in each cell along the tube, from `first` on. Its rises go into `found`."""
        grid = self._grid
        port = self._inverses, self._kinds, self._storage, self._rates, self._rim
        return _march(*port, grid.lengths, grid.reach, start, wall, inlet, found, first)

    def admittance(self) -> Array:
        """The matrix that turns the wall's temperatures into the heat that enters fluid which was at zero."""
        count = len(self._kinds)
        start, found = np.zeros((2, count, len(self._rim)))
        # Row i is the response to the wall of cell i alone, which reaches only downstream.
        return np.array([self.march(start, wall, 0.0, found, cell) for cell, wall in enumerate(np.eye(count))]).T


@functools.cache
def warm_up() -> None:
    """Compile or load the kernel, which would otherwise hold up a frame."""
    cells, one = np.ones(4), np.ones(1)
    port = np.ones((1, 4, 4)), np.zeros(1, np.intp), cells, cells, cells
    _march(*port, one, one, np.ones((1, 4)), one, 0.0, np.ones((1, 4)), 0)


@numba.njit(nogil=True, fastmath={"reassoc", "contract"})
def _march(
    inverses: Array,
    kinds: Array,
    storage: Array,
    rates: Array,
    rim: Array,
    lengths: Array,
    reach: Array,
    start: Array,
    wall: Array,
    inlet: float,
    found: Array,
    first: int,
) -> Array:
    cells = len(rim)
    heat = np.zeros(len(lengths))
    face, upstream, sources = np.full(cells, inlet), np.full(cells, inlet), np.empty(cells)
    for z in range(first, len(lengths)):
        inverse, before, now = inverses[kinds[z]], start[z], found[z]
        ahead, per_length, rim_k = reach[z], 1 / lengths[z], wall[z] + _NEGLIGIBLE_K
        for i in range(cells):
            carried = rates[i] * per_length * (face[i] + ahead * upstream[i])
            sources[i] = storage[i] * before[i] + carried + rim[i] * rim_k
        # Four rows at a time, which is several times as fast as one. Ports have a multiple of four cells.
        for i in range(0, cells, 4):
            a = b = c = d = 0.0
            for j in range(cells):
                a += inverse[i, j] * sources[j]
                b += inverse[i + 1, j] * sources[j]
                c += inverse[i + 2, j] * sources[j]
                d += inverse[i + 3, j] * sources[j]
            now[i], now[i + 1], now[i + 2], now[i + 3] = a, b, c, d
        entering = 0.0
        for i in range(cells):
            entering += rim[i] * (rim_k - now[i])
            face[i] = now[i] + ahead * (now[i] - upstream[i])
            upstream[i] = now[i]
        heat[z] = entering * lengths[z]
    return heat


with contextlib.suppress(RuntimeError):  # A read-only install may have no folder for the cache.
    _march.enable_caching()  # pyright: ignore[reportFunctionMemberAccess]
