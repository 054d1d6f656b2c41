"""The table of a bank's parameters. A set of values is an array [tube, column]."""

import enum
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..inputs import Array
from .geometry import Bank

WATER_CAPACITY = 4.18e6
"""J/m³K. The fluid's ρc is fitted as a fraction of this, which no common fluid exceeds."""
BOILING_RATE = 1e9
"""W/K: so much that the fluid does not warm."""
NUDGE = 1e-5
"""The step of finite differences."""
_UNKNOWN_FILL = 0.7
_USUAL_CLAMP_LAG_S = 2.0


class Column(enum.IntEnum):
    """A parameter's place in a tube's row. `PARAMETERS` describes each."""

    H = 0
    RATE = enum.auto()
    LAMINAR = enum.auto()
    FOULING = enum.auto()
    LAYER = enum.auto()
    ENTRANCE = enum.auto()
    DROP = enum.auto()
    PLACE = enum.auto()
    TILT = enum.auto()
    MIXING = enum.auto()
    FILL = enum.auto()
    AIR = enum.auto()
    APPROACH = enum.auto()
    TIGHT_MASS = enum.auto()
    CLAMP_MASS = enum.auto()
    CLAMP_LAG = enum.auto()
    CLAMP_WIDTH = enum.auto()
    CLAMP_HEAT = enum.auto()
    SHARE = enum.auto()
    DELAY = enum.auto()
    SMEAR = enum.auto()
    ASYMMETRY = enum.auto()
    TAIL = enum.auto()
    LAG = enum.auto()
    PAINT_LAG = enum.auto()
    SPILL = enum.auto()
    SKEW = enum.auto()
    TWIST = enum.auto()
    STAGGER = enum.auto()
    GAIN = enum.auto()
    COMMON = enum.auto()
    FADE = enum.auto()
    BOW = enum.auto()
    SHADE_1 = enum.auto()
    SHADE_2 = enum.auto()
    SHADE_3 = enum.auto()
    CURVATURE = enum.auto()
    OFFSET = enum.auto()
    LEAD = enum.auto()


class Tie(enum.IntEnum):
    """How a parameter is fitted: not at all, for its own tube, or as one value for all tubes that share it."""

    FIXED = 0
    OWN = 1
    SHARED = 2


@dataclass(frozen=True)
class Parameter:
    """One row of the table. `prior` is the standard deviation of a normal prior, and `stride` the longest step.

    Where the unit names a scale, the four figures are multiples of it, and the method supplies its size.
    """

    name: str
    unit: str
    scope: Tie
    low: float
    high: float
    prior: float
    stride: float


_TUBE, _BANK = Tie.OWN, Tie.SHARED
PARAMETERS: Mapping[Column, Parameter] = {
    Column.H: Parameter("a lump's mean h in view", "log W/m²K", _TUBE, 0.0, math.log(2e6), 5.0, 0.7),
    Column.RATE: Parameter("capacity rate ṁc", "log W/K", _TUBE, math.log(1e-6), math.log(BOILING_RATE), 10.0, 1.0),
    Column.LAMINAR: Parameter("the ports are resolved, not a lump", "0 or 1", Tie.FIXED, 0.0, 1.0, 1.0, 1.0),
    Column.FOULING: Parameter("1 + R h∞, for a laminar port's fouling R", "log", _TUBE, -0.03, 7.0, 2.0, 0.5),
    Column.LAYER: Parameter("the part of that which the port's streams hold", "log", Tie.FIXED, 0.0, 7.0, 1.0, 1.0),
    Column.ENTRANCE: Parameter("a / (a + z) at mid-view, in h ∝ (1 + a/z)^(1/3)", "1", _BANK, 0.0, 0.995, 1.0, 0.3),
    Column.DROP: Parameter("h after a step against h before it", "log", _TUBE, -7.0, 7.0, 3.0, 0.7),
    Column.PLACE: Parameter("where that step is", "views", _TUBE, 0.0, 1.0, 1.0, 0.05),
    Column.TILT: Parameter("change of h across the view", "log", _TUBE, -4.0, 4.0, 2.0, 0.5),
    Column.MIXING: Parameter("factor on the conductivity across a laminar port", "log", _BANK, -2.5, 4.0, 1.0, 0.4),
    Column.FILL: Parameter("the fluid's ρc against water's", "1", _BANK, 0.0, 1.1, 0.5, 0.4),
    Column.AIR: Parameter("loss from the fins to forced air", "W/m²K", _BANK, 0.0, 600.0, 100.0, 60.0),
    Column.APPROACH: Parameter("a factor on the length before the electrode", "log", _BANK, -5.0, 2.0, 1.5, 0.5),
    Column.TIGHT_MASS: Parameter("heat capacity fixed to each end, against the wall's", "1", _BANK, 0, 4, 0.15, 0.15),
    Column.CLAMP_MASS: Parameter("the same of a clamp or header in loose contact", "1", _BANK, 0, 8, 0.5, 0.3),
    Column.CLAMP_LAG: Parameter("the time constant of its contact", "s", _BANK, 0.0, 20.0, 2.0, 0.5),
    Column.CLAMP_WIDTH: Parameter("its width against 10 mm", "log", _BANK, -1.0, 1.5, 0.7, 0.3),
    Column.CLAMP_HEAT: Parameter("a clamp's own heat against the tube's", "1", _TUBE, -0.05, 0.5, 0.05, 0.05),
    Column.SHARE: Parameter("the tube's power against what the rig says", "log", _TUBE, -6.0, 2.0, 0.3, 0.5),
    Column.DELAY: Parameter("the inlet step's mean delay at this tube", "time scales", _TUBE, -1.0, 6.0, 1.0, 0.3),
    Column.SMEAR: Parameter(
        "the variance that a lag adds to it, over the time scale", "time scales", _TUBE, 0, 9, 0.5, 0.15
    ),
    Column.ASYMMETRY: Parameter("half the skewness of that lag, less 0.6", "1", _TUBE, -0.55, 1.0, 0.25, 0.2),
    Column.TAIL: Parameter("a correction of its fourth moment", "1", _TUBE, -3.0, 3.0, 0.3, 0.5),
    Column.LAG: Parameter("the time constant of the detector and the paint", "s", _BANK, 0.0, 0.2, 0.015, 0.02),
    Column.PAINT_LAG: Parameter("the tube's own, against that", "s", _TUBE, -0.03, 0.2, 0.008, 0.02),
    Column.SPILL: Parameter("each neighbour's share of the signal, by blur", "1", _BANK, -0.1, 0.3, 0.04, 0.05),
    Column.SKEW: Parameter("how much more of it is the next tube's", "1", _BANK, -0.3, 0.3, 0.03, 0.05),
    Column.TWIST: Parameter("the change of that to each end of the view", "1", _BANK, -0.3, 0.3, 0.03, 0.05),
    Column.STAGGER: Parameter(
        "how far downstream the last tube is seen, and the first upstream", "bins", _BANK, -4, 4, 0.7, 1
    ),
    Column.GAIN: Parameter("the tube's gain against the bank's", "log", _TUBE, -6.0, 6.0, 0.1, 0.4),
    Column.COMMON: Parameter("the bank's gain", "log", _BANK, -4.0, 4.0, 0.5, 0.4),
    Column.FADE: Parameter("its own gain at the view's end against the middle", "log", _TUBE, -1, 1, 0.025, 0.1),
    Column.BOW: Parameter("the curvature of its own gain along the view", "log", _TUBE, -1, 1, 0.01, 0.1),
    Column.SHADE_1: Parameter("the bank's gain along the view: slope", "log", _BANK, -1, 1, 0.04, 0.1),
    Column.SHADE_2: Parameter("the bank's gain along the view: curvature", "log", _BANK, -1, 1, 0.04, 0.1),
    Column.SHADE_3: Parameter("the bank's gain along the view: cubic term", "log", _BANK, -1, 1, 0.01, 0.1),
    Column.CURVATURE: Parameter("the quadratic part of the apparent rise", "1/K", _BANK, -0.05, 0.05, 0.005, 0.01),
    Column.OFFSET: Parameter("the meter's clock less the camera's", "time scales", _BANK, -0.3, 0.3, 0.25, 0.04),
    Column.LEAD: Parameter("how long the heating was on before the log began", "s", _BANK, -0.2, 2.0, 1.0, 0.3),
}
HEAT_COLUMNS = (Column.CLAMP_HEAT, Column.SHARE)
INLET_COLUMNS = (Column.DELAY, Column.SMEAR, Column.ASYMMETRY, Column.TAIL)
OPTICAL_COLUMNS = (Column.LAG, Column.PAINT_LAG, Column.SPILL, Column.SKEW, Column.TWIST, Column.STAGGER)
MODEL_COLUMNS = tuple(column for column in Column if column < Column.GAIN)
"""Parameters of the bank model. The rest belong to a method's observations."""


def flicker_row(std: float) -> Parameter:
    """The row for what a wavering offset of the whole picture adds to one component of every bin."""
    return Parameter("flicker in one component", "K", Tie.SHARED, -math.inf, math.inf, std, math.inf)


def rate_scale(bank: Bank) -> float:
    """The ṁc, in W/K, that carries off a tube's own heat capacity in 10 s. Flows are searched for around it."""
    return bank.wall_capacity * bank.heated_length / 10


def blank(bank: Bank, tubes: int, columns: int = len(Column)) -> Array:
    """Parameters of plain lumped tubes, but for h and the rate."""
    x = np.zeros((tubes, columns))
    x[:, Column.FILL] = bank.fluid.density * bank.fluid.heat_capacity / WATER_CAPACITY if bank.fluid else _UNKNOWN_FILL
    x[:, Column.RATE] = math.log(BOILING_RATE)
    x[:, Column.CLAMP_LAG] = _USUAL_CLAMP_LAG_S
    return x
