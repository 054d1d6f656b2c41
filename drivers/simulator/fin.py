"""A fin on a hot tube in a cross flow, stepped in time by finite volumes."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...stream.calibration import Array
from .plate import Plate, to_pixels

_STEP_S = 0.25
_SETTLED_K = 1e-6
_MOST_CELLS = 1_500_000


def cross_flow_h(plate: Plate, h: float) -> Array:
    """Highest at the upstream rim and lowest in the tube's wake."""
    reach = plate.radius()[plate.metal()].max()
    along, out = plate.downstream() / reach, plate.radius() / reach
    return h * (1 - 0.25 * along + 0.2 * (out**2 - 0.55))


class FinScene:
    """The root is held `excess_k` above the air, and the rim is insulated. `h` is given for each cell.

    The fin starts settled, and takes its own time to follow any change in its fouling.
    """

    def __init__(self, plate: Plate, h: Array, excess_k: float) -> None:
        self._plate, self._clean_h, self._excess_k = plate, h, excess_k
        self._metal, self._tube = plate.metal(), plate.tube()
        if np.count_nonzero(self._metal) > _MOST_CELLS:
            raise ValueError("the simulated fin has too many pixels; choose a smaller shape under [camera]")
        self._conduction, self._to_root = self._conductances()
        if not self._to_root.any():
            raise ValueError("the simulated fin needs its tube in the picture; check tube_centre_px under [fin]")
        self._strengths = plate.strengths(0.0)
        self._h = plate.fouled(h, self._strengths)
        self._excess = np.zeros(self._to_root.size)
        settle = self._solver(0.0)
        for _ in range(30 if plate.emissivity else 1):
            self._excess = settle(self._excess)
        self._stepper: Callable[[Array], Array] | None = None
        self._time_s = 0.0
        self._picture: Array | None = None

    def advance(self, time_s: float) -> None:
        """Take backward Euler steps while the fin is unsettled."""
        plate = self._plate
        while self._time_s + _STEP_S <= time_s:
            self._time_s += _STEP_S
            if (strengths := plate.strengths(self._time_s)) != self._strengths:
                self._strengths, self._h = strengths, plate.fouled(self._clean_h, strengths)
                self._stepper = self._solver(plate.volumetric_capacity * plate.thickness / _STEP_S)
            if self._stepper:
                before, self._excess, self._picture = self._excess, self._stepper(self._excess), None
                if np.abs(self._excess - before).max() < _SETTLED_K:
                    self._stepper = None

    def picture(self) -> Array:
        """The fin, its tube, and the air behind them."""
        if self._picture is None:
            cells = np.where(self._tube, self._excess_k, 0.0)
            cells[self._metal] = self._excess
            self._picture = self._plate.air_k + to_pixels(cells)
        return self._picture

    def readings(self) -> Mapping[str, float]:
        """There is no meter."""
        return {}

    def truth(self) -> Array:
        """The convective h in each pixel now."""
        return to_pixels(self._h)

    def root_heat(self) -> float:
        """The heat that enters the fin from the tube, in W."""
        return float(self._to_root @ (self._excess_k - self._excess)) * self._plate.cell**2

    def _conductances(self) -> tuple[sparse.csc_array, Array]:
        """Between cells, and from each cell to the root, in W/K for each m² of fin."""
        plate, size = self._plate, np.count_nonzero(self._metal)
        face = plate.conductivity * plate.thickness / plate.cell**2
        numbers = np.full(self._metal.shape, -1)
        numbers[self._metal] = np.arange(size)
        beyond = plate.radius() - plate.tube_radius
        links, to_root = sparse.csc_array((size, size)), np.zeros(size)
        for turns in range(4):
            number, tube, gap = np.rot90(numbers, turns), np.rot90(self._tube, turns), np.rot90(beyond, turns)
            joined = (number[:-1] >= 0) & (number[1:] >= 0)
            links += sparse.csc_array(
                (np.full(joined.sum(), face), (number[:-1][joined], number[1:][joined])), (size, size)
            )
            # The tube's wall cuts the line between two cell centres, so the path to it is shorter than a cell.
            rooted = (number[:-1] >= 0) & tube[1:]
            near, far = gap[:-1][rooted], gap[1:][rooted]
            to_root[number[:-1][rooted]] += face / np.maximum(near / (near - far), 1e-3)
        return sparse.csc_array(sparse.diags_array(links.sum(axis=1) + to_root) - links), to_root

    def _solver(self, inertia: float) -> Callable[[Array], Array]:
        """One implicit step. Radiation is taken from the step before, damped by its slope at the root."""
        plate = self._plate
        hottest = np.array(plate.air_k + max(self._excess_k, 0.0))
        held = inertia + 2 * float(plate.radiated(hottest + 1) - plate.radiated(hottest))
        matrix = self._conduction + sparse.diags_array(2 * self._h[self._metal] + held)
        factors = splu(sparse.csc_array(matrix), permc_spec="MMD_AT_PLUS_A")
        return lambda excess: factors.solve(
            self._to_root * self._excess_k + held * excess - 2 * plate.radiated(plate.air_k + excess)
        )
