"""A plan for both methods, Joule heating and a flush, and the choice between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from ..rig import Rig
from ..rig.fluids import fluid_of
from .expectation import Expectation
from .flush import Flush, flush_warnings, plan_flush
from .heating import Heater, Setting, heating_warnings
from .supply import obstacles_to_heating, supply_for, supply_warnings


@dataclass(frozen=True)
class Plan:
    """`power_w`, `current_a` and `voltage_v` are the whole bank's peaks. A setting is None where none can be had.

    `impractical` says what speaks against Joule heating. `warnings` are about the rig's own method.
    """

    expected: Expectation
    power_w: float
    current_a: float
    voltage_v: float
    part: Setting | None
    continuous: Setting | None
    impractical: tuple[str, ...]
    flush: Flush | None
    recommended: Literal["periodic", "flush"] | None
    reason: str
    warnings: tuple[str, ...]


def make_plan(rig: Rig, expected: Expectation, precision: float, max_rise_k: float) -> Plan:
    """The shortest heating within this rise, and the smallest flush, that give this precision."""
    heated, heater = rig.method.kind == "periodic", Heater(rig, expected, precision, max_rise_k)
    part, continuous = heater.shortest_part(), heater.shortest_window() if heated else None
    current_a, voltage_v = supply_for(rig, expected, heater.power_w)
    impractical = tuple(obstacles_to_heating(rig, expected, current_a, voltage_v))
    flush = plan_flush(rig, expected, precision)
    if heated:
        own = (*heating_warnings(rig, part, continuous, precision), *supply_warnings(rig, current_a, voltage_v))
    else:
        own = tuple(flush_warnings(rig, flush, precision))
    recommended, reason = _choice(heated, part, bool(impractical), flush)
    return Plan(
        expected=expected,
        power_w=heater.power_w,
        current_a=current_a,
        voltage_v=voltage_v,
        part=part,
        continuous=continuous,
        impractical=impractical,
        flush=flush,
        recommended=recommended,
        reason=reason,
        warnings=(*own, *_warnings(rig, precision)),
    )


def _choice(
    heated: bool, part: Setting | None, impractical: bool, flush: Flush | None
) -> tuple[Literal["periodic", "flush"] | None, str]:
    if part is None or flush is None:
        only = "periodic" if part else "flush" if flush else None
        return only, "only it gives a measurement" if only else "neither gives a measurement"
    if impractical:
        return "flush", "Joule heating is impractical" + ("" if flush.met else ", though a flush misses the precision")
    if part.met and flush.met:
        return "periodic" if heated else "flush", "both give the precision, and the rig is built for this one"
    better = "periodic" if part.worst < flush.worst else "flush"
    return better, "only it gives the precision" if part.met or flush.met else "it comes nearer to the precision"


def _warnings(rig: Rig, precision: float) -> Iterator[str]:
    tolerances = [tolerance for tolerance in (rig.limits.flow_tolerance, rig.limits.htc_tolerance) if tolerance]
    if tolerances and precision > min(tolerances) / 4:
        yield f"Limits of {min(tolerances):.0%} need a --precision of {min(tolerances) / 4:.3g} or less to be called."
    if rig.fluid and not rig.fluid.boiling and fluid_of(rig.fluid) is None:
        yield "The fluid is unknown, and was taken to be like water."
