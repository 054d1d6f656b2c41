"""Fluid properties at any temperature, interpolated between cached look-ups."""

import contextlib
import math
from dataclasses import astuple
from functools import lru_cache
from typing import Any

from ....estimators.materials import Fluid
from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.errors import InputError
from ...rig.fluids import fluid_of
from ...rig.specimen import FluidTable

_NODE_K = 5  # properties are interpolated between multiples of this, in °C


def fluid_at(table: FluidTable, kelvin: float) -> Fluid:
    """A fluid's properties at a temperature. Only a few are ever looked up, as each look-up is kept on disk."""
    celsius = kelvin - ZERO_CELSIUS_K
    below = math.floor(celsius / _NODE_K) * _NODE_K
    try:
        ends = astuple(_node(table, below)), astuple(_node(table, below + _NODE_K))
    except InputError:  # one of them is frozen or boiling
        return _node(table, round(celsius))
    share = (celsius - below) / _NODE_K
    return Fluid(*(low * (high / low) ** share for low, high in zip(*ends, strict=True)))


def _node(table: FluidTable, celsius: int) -> Fluid:
    return _looked_up(tuple(table.model_dump(exclude_unset=True).items()), celsius)


@lru_cache(maxsize=1024)
def _looked_up(keys: tuple[tuple[str, Any], ...], celsius: int) -> Fluid:
    if celsius < -ZERO_CELSIUS_K or celsius >= 3000:
        raise InputError(f"a stream's temperature of {celsius} °C cannot be right; check its sensor")
    fluid = fluid_of(FluidTable(**dict(keys), temperature_c=float(celsius)))
    if fluid is None:
        raise InputError("an exchanger's fluid cannot be unknown; name it, or give its four properties")
    return fluid


def check_name(table: FluidTable) -> None:
    """A fluid that has no properties at any usual temperature is a mistake in the rig."""
    errors = []
    for celsius in (20, -20, 80, 200):
        try:
            _node(table, celsius)
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def look_up_usual(table: FluidTable) -> None:
    """Cache a fluid's properties between 0 and 100 °C."""
    for celsius in range(_NODE_K, 100, _NODE_K):
        with contextlib.suppress(InputError):
            _node(table, celsius)
