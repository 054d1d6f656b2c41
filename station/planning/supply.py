"""The amperes and volts that Joule heating needs, and whether a bench can give them."""

import math
from collections.abc import Iterator

from ..rig import Rig
from .expectation import Expectation, bank_of, excitation_of

_MOST_CURRENT_A = 500.0
"""Above this the supply, its cables and the clamps are no longer bench equipment."""
_MOST_VOLTAGE_V = 30.0
"""The most that wet, bare metal should carry where people handle it."""
_LEAST_EMISSIVITY = 0.6


def supply_for(rig: Rig, expected: Expectation, power_w: float) -> tuple[float, float]:
    """The current and voltage that put this power into the tubes, all in parallel, without clamps and cables."""
    bank = bank_of(rig, "periodic")
    resistance = expected.resistivity_ohm_m * bank.heated_length / (len(rig.regions) * bank.section.metal_area)
    return math.sqrt(power_w / resistance), math.sqrt(power_w * resistance)


def obstacles_to_heating(rig: Rig, expected: Expectation, current_a: float, voltage_v: float) -> Iterator[str]:
    """Why Joule heating would be impractical. A current that the rig's own supply gives never is."""
    supply = excitation_of(rig)
    if current_a > max(_MOST_CURRENT_A, supply.max_current_a if supply else 0.0):
        yield f"Bench supplies and clamps carry about {_MOST_CURRENT_A:.0f} A at most."
    if voltage_v > _MOST_VOLTAGE_V:
        yield f"A wet, bare part should carry {_MOST_VOLTAGE_V:.0f} V at most."
    if expected.emissivity < _LEAST_EMISSIVITY:
        yield f"At an emissivity of {expected.emissivity:.2f} the part would have to be painted."


def supply_warnings(rig: Rig, current_a: float, voltage_v: float) -> Iterator[str]:
    """A warning if the rig's own supply falls short."""
    if (supply := excitation_of(rig)) and (current_a > supply.max_current_a or voltage_v > supply.max_voltage_v):
        limits = f"{supply.max_current_a:g} A and {supply.max_voltage_v:g} V"
        yield f"The rig's supply is limited to {limits}, less than this plan needs: lower --max-rise."
