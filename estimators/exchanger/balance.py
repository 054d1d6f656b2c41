"""The heat balance of a two-stream exchanger, and the coefficient of one side from the whole (Boras et al.)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from ..materials import Fluid

Arrangement = Literal["counter", "parallel"]
SideName = Literal["hot", "cold"]
HeatFrom = Literal["mean", "hot", "cold"]

TURBULENT_CHANNEL = 0.022, 0.8, 0.4
"""C, n and m of the channel between two plates (Boras et al., Eq. 3)."""


@dataclass(frozen=True)
class Stream:
    """Inlet and outlet temperatures in K, and the mass flow in kg/s."""

    inlet: float
    outlet: float
    flow: float

    @property
    def mean(self) -> float:
        """The temperature at which the fluid's properties are taken."""
        return (self.inlet + self.outlet) / 2


@dataclass(frozen=True)
class Side:
    """A fluid's properties by temperature in K, its hydraulic diameter in m and its flow section in m².

    The side that is known has an `h` in W/m²K, or else Nu = C Re^n Pr^m with `correlation` = (C, n, m).
    """

    fluid: Callable[[float], Fluid]
    diameter: float | None = None
    flow_area: float | None = None
    h: float | None = None
    correlation: tuple[float, float, float] = TURBULENT_CHANNEL

    def reynolds(self, stream: Stream) -> float | None:
        """None without the channel's size."""
        if self.diameter is None or self.flow_area is None:
            return None
        return stream.flow * self.diameter / (self.flow_area * self.fluid(stream.mean).viscosity)

    def known_h(self, stream: Stream) -> float:
        """The stated h, or the correlation's (Boras et al., Eq. 3)."""
        if self.h is not None:
            return self.h
        reynolds, fluid = self.reynolds(stream), self.fluid(stream.mean)
        if reynolds is None or self.diameter is None:
            raise ValueError("the known side needs its h, or its hydraulic diameter and flow section")
        factor, n, m = self.correlation
        return factor * reynolds**n * fluid.prandtl**m * fluid.conductivity / self.diameter


@dataclass(frozen=True)
class Balance:
    """Heat flows in W, the log-mean difference in K and UA in W/K. The last two are None if the streams cross."""

    hot_heat: float
    cold_heat: float
    log_mean: float | None
    conductance: float | None

    @property
    def imbalance(self) -> float | None:
        """The heat balance error: hot minus cold heat flow, over their mean."""
        total = self.hot_heat + self.cold_heat
        return 2 * (self.hot_heat - self.cold_heat) / total if total > 0 else None


def end_differences(hot: Stream, cold: Stream, arrangement: Arrangement) -> tuple[float, float]:
    """Terminal temperature differences, hot minus cold, at the hot stream's inlet and at its outlet."""
    if arrangement == "counter":
        return hot.inlet - cold.outlet, hot.outlet - cold.inlet
    return hot.inlet - cold.inlet, hot.outlet - cold.outlet


def log_mean(first: float, second: float) -> float | None:
    """The log-mean temperature difference (LMTD) of two terminal differences, None unless both are positive.

    >>> round(log_mean(20.0, 10.0), 3)
    14.427
    """
    if not (first > 0 and second > 0):
        return None
    return first if first == second else (first - second) / math.log1p((first - second) / second)


def heat_balance(
    hot: Stream, cold: Stream, heat_capacities: tuple[float, float], arrangement: Arrangement, heat_from: HeatFrom
) -> Balance:
    """Each side's ṁ c ΔT, with c in J/kg K for hot and cold, and UA from the heat flow named."""
    if arrangement not in get_args(Arrangement) or heat_from not in get_args(HeatFrom):
        raise ValueError(f"arrangement is one of {get_args(Arrangement)}, and heat_from one of {get_args(HeatFrom)}")
    given = hot.flow * heat_capacities[0] * (hot.inlet - hot.outlet)
    taken = cold.flow * heat_capacities[1] * (cold.outlet - cold.inlet)
    heat = {"mean": (given + taken) / 2, "hot": given, "cold": taken}[heat_from]
    difference = log_mean(*end_differences(hot, cold, arrangement))
    return Balance(given, taken, difference, heat / difference if difference and min(given, taken) > 0 else None)


@dataclass(frozen=True)
class Exchanger:
    """Two sides across a thin wall of `area` m², whose thickness over conductivity is `wall_resistance` m²K/W."""

    hot: Side
    cold: Side
    area: float
    wall_resistance: float = 0.0
    arrangement: Arrangement = "counter"
    unknown: SideName = "hot"
    heat_from: HeatFrom = "mean"

    def balance(self, hot: Stream, cold: Stream) -> Balance:
        """The heat balance of these streams."""
        capacities = self.hot.fluid(hot.mean).heat_capacity, self.cold.fluid(cold.mean).heat_capacity
        return heat_balance(hot, cold, capacities, self.arrangement, self.heat_from)

    def known_h(self, hot: Stream, cold: Stream) -> float:
        """The h of the side that is not measured, in W/m²K."""
        return self.cold.known_h(cold) if self.unknown == "hot" else self.hot.known_h(hot)

    def unknown_resistance(self, hot: Stream, cold: Stream) -> float | None:
        """1/h = 1/U - δ/k - 1/h_known (Boras et al., Eq. 4). It is not positive if the known side is underrated."""
        conductance = self.balance(hot, cold).conductance
        return self.area / conductance - self.wall_resistance - 1 / self.known_h(hot, cold) if conductance else None

    def groups(self, hot: Stream, cold: Stream, h: float | None) -> tuple[float | None, float, float | None]:
        """Re, Pr and Nu of the unknown side. Re and Nu are None without its size, and Nu without h."""
        side, stream = (self.hot, hot) if self.unknown == "hot" else (self.cold, cold)
        fluid = side.fluid(stream.mean)
        nusselt = h * side.diameter / fluid.conductivity if h and side.diameter else None
        return side.reynolds(stream), fluid.prandtl, nusselt
