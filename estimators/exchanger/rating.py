"""Rating of one operating point of an exchanger: heat balance, U, the unknown side's h, and their uncertainties."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..inputs import Array
from ..value import Value
from .balance import TURBULENT_CHANNEL, Balance, Exchanger, Stream, end_differences

_MODEL_ERROR = 0.005  # of U: properties, and so the coefficients, vary along the exchanger
_LAMINAR_REYNOLDS = 2300
_NOTABLE_IMBALANCE = 0.05
_VAGUEST = 0.5  # of the unknown side's resistance


@dataclass(frozen=True)
class Demands:
    """Acceptance criteria of an operating point: temperature differences in K, and the imbalance as a fraction."""

    least_difference: float = 0.5
    most_imbalance: float = 0.25


@dataclass(frozen=True)
class Rating:
    """U and h are in W/m²K. Where `problem` says why, h is None, and U too unless it stands."""

    hot: Stream
    cold: Stream
    balance: Balance
    problem: str | None = None
    overall: Value | None = None
    known_h: float | None = None
    h: Value | None = None
    reynolds: float | None = None
    prandtl: float | None = None
    nusselt: float | None = None


def groups_of(ratings: Iterable[Rating]) -> Array:
    """A row of Re, Pr and Nu for each, NaN where there is none."""
    return np.array([(rating.reynolds, rating.prandtl, rating.nusselt) for rating in ratings], float).reshape(-1, 3)


def streams_of(signals: Array) -> tuple[Stream, Stream]:
    """Six signals are the hot stream's inlet, outlet and flow, then the cold one's."""
    return Stream(*map(float, signals[:3])), Stream(*map(float, signals[3:]))


def balanced(exchanger: Exchanger, signals: Array, demands: Demands) -> Rating:
    """The heat balance of six signals, and what keeps it from giving a coefficient."""
    hot, cold = streams_of(signals)
    balance = exchanger.balance(hot, cold)
    return Rating(hot, cold, balance, _problem(exchanger, hot, cold, balance, demands))


def rate(exchanger: Exchanger, signals: Array, errors: Array, demands: Demands) -> Rating:
    """Rate a steady operating point from its six signals and their standard errors."""
    rating = balanced(exchanger, signals, demands)
    hot, cold, balance = rating.hot, rating.cold, rating.balance
    resistance = None if rating.problem else exchanger.unknown_resistance(hot, cold)
    if resistance is None or balance.conductance is None:
        return rating

    overall = balance.conductance / exchanger.area
    # Where both heat flows are trusted alike, the truth lies anywhere between them.
    disagreement = (balance.imbalance or 0.0) / math.sqrt(12) if exchanger.heat_from == "mean" else 0.0
    model = math.hypot(_MODEL_ERROR, disagreement) / overall
    whole, own = (math.hypot(model, *(slopes * errors)) for slopes in _slopes(exchanger, signals))
    rating = replace(rating, overall=Value(overall, whole * overall**2), known_h=exchanger.known_h(hot, cold))
    if resistance <= 0:
        why = "the wall and the known side alone would pass less heat than was measured; check the known side's h"
        return replace(rating, problem=why)
    if own > _VAGUEST * resistance:
        return replace(
            rating, problem=f"the {exchanger.unknown} side holds too little of the resistance to be measured"
        )
    reynolds, prandtl, nusselt = exchanger.groups(hot, cold, 1 / resistance)
    h = Value(1 / resistance, own / resistance**2)
    return replace(rating, h=h, reynolds=reynolds, prandtl=prandtl, nusselt=nusselt)


def doubts(exchanger: Exchanger, rating: Rating) -> list[str]:
    """Warnings about a rating's h that do not rule it out."""
    if rating.h is None:
        return []
    found = []
    if abs(imbalance := rating.balance.imbalance or 0.0) > _NOTABLE_IMBALANCE:
        way = "more" if imbalance > 0 else "less"
        found.append(f"the hot stream gives {abs(imbalance):.0%} {way} heat than the cold one takes")
    side, stream = (exchanger.cold, rating.cold) if exchanger.unknown == "hot" else (exchanger.hot, rating.hot)
    reynolds = side.reynolds(stream) if side.h is None and side.correlation == TURBULENT_CHANNEL else None
    if reynolds and reynolds < _LAMINAR_REYNOLDS:
        found.append(
            f"the known side is laminar, at Re {reynolds:.0f}, but its law is for turbulent flow; give its own"
        )
    return found


def budget(exchanger: Exchanger, rating: Rating, tolerances: Mapping[str, float]) -> dict[str, float]:
    """The uncertainty budget: the relative change of h from each tolerance.

    `temperature` is in K for each of the four temperatures. `flow`, `fluid_heat_capacity`, `known_h` and `wall`
    are shares of their own values.
    """
    if not (rating.h and rating.overall and rating.known_h):
        return {}
    signals = np.array([*vars(rating.hot).values(), *vars(rating.cold).values()])
    slopes = _slopes(exchanger, signals)[1]
    effects = {
        "temperature": math.hypot(*slopes[[0, 1, 3, 4]]),
        "flow": math.hypot(*(slopes * signals)[[2, 5]]),
        "fluid_heat_capacity": 1 / rating.overall.value,
        "known_h": 1 / rating.known_h,
        "wall": exchanger.wall_resistance,
    }
    return {source: effects[source] * size * rating.h.value for source, size in tolerances.items() if size}


def _problem(exchanger: Exchanger, hot: Stream, cold: Stream, balance: Balance, demands: Demands) -> str | None:
    if hot.inlet < cold.inlet - demands.least_difference:
        return "the hot stream enters colder than the cold one; check which side is which"
    for name, stream, change in (("hot", hot, hot.inlet - hot.outlet), ("cold", cold, cold.outlet - cold.inlet)):
        if stream.flow <= 0:
            return f"the {name} stream is not flowing"
        if change < -demands.least_difference:
            return f"the {name} stream changes temperature the wrong way; check its inlet and outlet"
        if change < demands.least_difference:
            return f"too little temperature difference: the {name} stream changes by {change:.2f} K"
    closest = min(end_differences(hot, cold, exchanger.arrangement))
    if closest < -demands.least_difference:
        return f"the temperatures cross, which {exchanger.arrangement} flow cannot do; check the arrangement"
    if closest < demands.least_difference:
        return f"too little temperature difference: the streams are {closest:.2f} K apart at one end"
    if abs(balance.imbalance or 0.0) > demands.most_imbalance:
        return f"the heat flows differ by {abs(balance.imbalance or 0.0):.0%}; check the sensors, and look for a leak"
    return None


def _slopes(exchanger: Exchanger, signals: Array) -> Array:
    """Sensitivities (partial derivatives) of 1/U and of the unknown side's 1/h to each signal."""

    def resistances(values: Array) -> Array:
        hot, cold = streams_of(values)
        conductance = exchanger.balance(hot, cold).conductance or math.nan
        return np.array([exchanger.area / conductance, exchanger.unknown_resistance(hot, cold) or math.nan])

    steps = signals * 1e-7
    here = resistances(signals)
    return np.array([resistances(signals + nudge) - here for nudge in np.diag(steps)]).T / steps
