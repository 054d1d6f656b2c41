"""What steps a bank in time, and the headers that join its passes."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ...stream.calibration import Array
from .design import Design, Tube
from .grid import Grid
from .lumped import LumpedSolver


class Solver(Protocol):
    """Takes backward Euler steps of a bank, whose state is a vector of `size` rises.

    A tube's cells are in the order of its own flow, and those of the fins in that of the first pass.
    """

    size: int

    def prepare(self, tubes: Sequence[Tube]) -> None:
        """Take the tubes' values."""
        ...

    def solve(self, start: Array, power: float, inlets: Array) -> Array:
        """The state one step after `start`."""
        ...

    def outer(self, state: Array) -> Array:
        """The outer surface of each tube in each cell."""
        ...

    def fluid(self, state: Array) -> Array:
        """The bulk of the fluid in each tube and cell."""
        ...

    def fins(self, state: Array) -> Array:
        """The cells across each strip."""
        ...


class MultiPassSolver:
    """Feeds each later pass with the mixed outflow of the one before. A state ends with the headers between them.

    A step is linear in the headers' rises. So it is taken with those at 0, and the response to each is added.
    """

    def __init__(self, tubes: Solver, grid: Grid, headers: int, lag_steps: float) -> None:
        self._tubes, self._grid, self._headers, self._lag = tubes, grid, headers, lag_steps
        self.size = tubes.size + headers

    def prepare(self, tubes: Sequence[Tube]) -> None:
        """Find the response of the tubes to each header."""
        self._tubes.prepare(tubes)
        members = np.equal.outer(np.arange(self._headers + 1), [tube.in_pass for tube in tubes])
        flows = members[:-1] * np.array([tube.flow for tube in tubes])
        self._first, self._mixing = members[0], flows / np.maximum(flows.sum(axis=1, keepdims=True), 1e-300)
        rest = np.zeros(self._tubes.size)
        self._responses = np.array([self._tubes.solve(rest, 0.0, 1.0 * fed) for fed in members[1:]])
        fed_back = np.column_stack([self._outflows(response) for response in self._responses])
        self._settling = np.linalg.inv((1 + self._lag) * np.eye(self._headers) - fed_back)

    def solve(self, start: Array, power: float, inlets: Array) -> Array:
        """The state one backward step after `start`. Only the inlets of the first pass count."""
        unfed = self._tubes.solve(start[: -self._headers], power, inlets * self._first)
        headers = self._settling @ (self._lag * start[-self._headers :] + self._outflows(unfed))
        return np.concatenate([unfed + headers @ self._responses, headers])

    def outer(self, state: Array) -> Array:
        """The outer surface of each tube in each cell."""
        return self._tubes.outer(state[: -self._headers])

    def fluid(self, state: Array) -> Array:
        """The bulk of the fluid in each tube and cell."""
        return self._tubes.fluid(state[: -self._headers])

    def fins(self, state: Array) -> Array:
        """The cells across each strip."""
        return self._tubes.fins(state[: -self._headers])

    def _outflows(self, tubes: Array) -> Array:
        return self._mixing @ self._grid.outflow(self._tubes.fluid(tubes))


def load_kernels(tubes: Sequence[Tube]) -> None:
    """Load what these tubes' solver needs, which can take seconds."""
    if any(tube.laminar for tube in tubes):
        from .port_flow import warm_up

        warm_up()


def solver_of(design: Design, grid: Grid, tubes: Sequence[Tube], step_s: float) -> Solver:
    """The solver that suits these tubes."""
    if any(tube.laminar for tube in tubes):
        from .resolved import ResolvedSolver  # It loads numba, which mixed ports do without.

        solver = ResolvedSolver(design, grid, len(tubes), step_s)
    else:
        solver = LumpedSolver(design, grid, len(tubes), step_s)
    headers = max(tube.in_pass for tube in tubes)
    return MultiPassSolver(solver, grid, headers, design.turn_lag / step_s) if headers else solver
