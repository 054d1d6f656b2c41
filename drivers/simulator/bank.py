"""A bank of tubes, driven by electrical heating or by its inlet temperature, and stepped in time by finite volumes.

Unknowns are rises above the fluid's first temperature, in the wall's section and the fluid at each place along each
tube, and across each fin strip. Steps are second-order backward differences, and the fluid is carried by
second-order upwinding. No formula here is shared with the estimators, so that an error in one shows in the other.
"""

from collections.abc import Sequence

import numpy as np

from ...stream.calibration import Array
from .design import Design, Tube
from .grid import Grid, turned
from .solver import solver_of


class SimulatedBank:
    """The temperatures of a bank, which starts evenly `warm` above the fluid's. `z` runs along the first pass."""

    def __init__(self, design: Design, tubes: Sequence[Tube], step_s: float, warm: float = 0.0) -> None:
        grid = Grid(design)
        self.z, self.tubes = grid.z, tuple(tubes)
        # A second-order step is a backward Euler step two thirds as long, from an extrapolated state.
        self._solver = solver_of(design, grid, tubes, step_s / 1.5)
        self._prepared, self._at_rest = False, warm == 0
        self._now = self._before = np.full(self._solver.size, float(warm))
        self._last_power, self._last_inlets = 0.0, np.full(len(tubes), float(warm))

    def change(self, tubes: Sequence[Tube]) -> None:
        """Give the tubes other values from the next step on."""
        if tuple(tubes) != self.tubes:
            self.tubes, self._prepared = tuple(tubes), False

    def step(self, power: float = 0.0, inlet: float | Array = 0.0) -> None:
        """Advance one step, given its means of the whole bank's power and of the inlet's rise, or each tube's."""
        inlets = np.full(len(self.tubes), inlet, float)
        self._at_rest = self._at_rest and power == 0 and not inlets.any()
        if self._at_rest:
            return
        if not self._prepared:
            self._solver.prepare(self.tubes)
            self._prepared = True
        start = self._now - self._before
        start /= 3
        start += self._now
        # Weighing the drive as the temperatures are weighed keeps the energy exact across a switching edge.
        drive = 1.5 * power - 0.5 * self._last_power, 1.5 * inlets - 0.5 * self._last_inlets
        self._before, self._now = self._now, self._solver.solve(start, *drive)
        self._last_power, self._last_inlets = power, inlets

    def outer(self) -> Array:
        """The rise of each tube's outer surface at each of `z`."""
        return turned(self._solver.outer(self._now), self.tubes)

    def fluid(self) -> Array:
        """The rise of the fluid's bulk in each tube at each of `z`."""
        return turned(self._solver.fluid(self._now), self.tubes)

    def fins(self) -> Array:
        """The rise of each strip, at each of `z`, in `FIN_CELLS` cells from one tube to the next."""
        return self._solver.fins(self._now)
