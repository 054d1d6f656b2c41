"""An open plate exchanger, stepped in time: a film on top, a channel below, and the plate between."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...stream.calibration import ZERO_CELSIUS_K, Array

_CELLS = 100
_STEP_S = 0.1
_HELD_KG_M2 = 0.5  # of each fluid on the plate
_PLATE_J_M2K = 2000.0
_TROUGH = 0.15  # of the picture's width, at each end of the plate
_ROOM_K = 295.15


@dataclass(frozen=True)
class Passage:
    """One stream at one operating point: inlet in K, flow in kg/s, c in J/kg K, and W/m²K to the plate's middle."""

    inlet: float
    flow: float
    heat_capacity: float
    coefficient: float


@dataclass(frozen=True)
class Spell:
    """An operating point, held for a time. The `film` is in view and runs from left to right."""

    film: Passage
    channel: Passage
    seconds: float


class PlateScene:
    """Goes through its spells again and again, from the first one's steady state.

    `channels` names a reading for each of `film_in`, `film_out`, `film_flow` and the same of `channel`, with the
    factor that turns a mass flow into the channel's unit.
    """

    def __init__(
        self,
        spells: Sequence[Spell],
        area: float,
        counter: bool,
        shape: tuple[int, int],
        channels: Mapping[str, tuple[str, float]],
    ) -> None:
        self._spells, self._counter, self._shape, self._channels = spells, counter, shape, channels
        self._area = area / _CELLS
        self._ends_s = list(itertools.accumulate(spell.seconds for spell in spells))
        self._steps = 0
        self._spell = spells[0]
        _, exchange, self._inflow = self._equations()
        self._kelvin = splu(exchange).solve(self._inflow)
        self._enter(spells[0])

    def advance(self, time_s: float) -> None:
        """Step to this time."""
        while (self._steps + 1) * _STEP_S <= time_s:
            within = (self._steps + 0.5) * _STEP_S % self._ends_s[-1]
            spell = self._spells[int(np.searchsorted(self._ends_s, within))]
            if spell is not self._spell:
                self._enter(spell)
            self._kelvin = self._factor.solve(self._storage * self._kelvin + self._inflow)
            self._steps += 1

    def picture(self) -> Array:
        """The film from above, between its inlet and outlet troughs, in K."""
        rows, columns = self._shape
        place = ((np.arange(columns) + 0.5) / columns - _TROUGH) / (1 - 2 * _TROUGH)
        film = np.interp(place, np.linspace(0, 1, _CELLS + 1), [self._spell.film.inlet, *self._kelvin[:_CELLS]])
        picture = np.tile(film, (rows, 1))
        picture[: rows // 10] = picture[rows - rows // 10 :] = _ROOM_K
        return picture

    def readings(self) -> Mapping[str, float]:
        """Temperatures in °C and flows, under the rig's channel names."""
        film, channel = self._spell.film, self._spell.channel
        values = {
            "film_in": film.inlet - ZERO_CELSIUS_K,
            "film_out": self._kelvin[_CELLS - 1] - ZERO_CELSIUS_K,
            "film_flow": film.flow,
            "channel_in": channel.inlet - ZERO_CELSIUS_K,
            "channel_out": self._kelvin[2 * _CELLS - 1] - ZERO_CELSIUS_K,
            "channel_flow": channel.flow,
        }
        return {name: float(values[what] * factor) for what, (name, factor) in self._channels.items()}

    def _enter(self, spell: Spell) -> None:
        self._spell = spell
        capacities, exchange, self._inflow = self._equations()
        self._storage = capacities / _STEP_S
        self._factor = splu((exchange + sparse.diags_array(self._storage)).tocsc())

    def _equations(self) -> tuple[Array, sparse.csc_array, Array]:
        """Unknowns are what leaves each cell of the film, the same of the channel, and the plate's cells.

        A stream meets the plate at the mean of what enters and what leaves a cell.
        """
        size, cells = 3 * _CELLS, np.arange(_CELLS)
        exchange, inflow = np.zeros((size, size)), np.zeros(size)
        capacities = np.full(size, _PLATE_J_M2K * self._area)
        for index, passage in enumerate((self._spell.film, self._spell.channel)):
            own = cells + index * _CELLS
            plate = 2 * _CELLS + (cells[::-1] if index and self._counter else cells)
            rate, half = passage.flow * passage.heat_capacity, passage.coefficient * self._area / 2
            capacities[own] = _HELD_KG_M2 * passage.heat_capacity * self._area
            exchange[own, own] += rate + half
            exchange[own[1:], own[:-1]] += half - rate
            exchange[own, plate] -= 2 * half
            exchange[plate, plate] += 2 * half
            exchange[plate, own] -= half
            exchange[plate[1:], own[:-1]] -= half
            inflow[own[0]] += (rate - half) * passage.inlet
            inflow[plate[0]] += half * passage.inlet
        return capacities, sparse.csc_array(exchange), inflow
