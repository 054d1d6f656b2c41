"""Fluid properties: the rig's own figures, and CoolProp's for the rest."""

import difflib
import functools
import importlib
import importlib.metadata
import math
import re
from typing import Any

from ...estimators.materials import Fluid
from ...stream.calibration import ZERO_CELSIUS_K
from ...stream.errors import InputError
from .number_cache import remembered
from .specimen import FluidTable

# The rig's keys in the order of Fluid's fields, each with CoolProp's name for it.
_OUTPUTS = {"density_kg_m3": "D", "heat_capacity_j_kgk": "C", "conductivity_w_mk": "L", "viscosity_pa_s": "V"}
_ALL_KEYS = ", ".join(_OUTPUTS)
_PERMANENT_GAS_K = 220.0
_RULES_VERSION = 2  # Answers are remembered on disk, and must not outlive the rules that let them through.
_INCOMPRESSIBLE = re.compile(r"INCOMP::(\w+)(-[\d.]+%|\[[\d.]+\])?", re.IGNORECASE)


def fluid_of(table: FluidTable) -> Fluid | None:
    """The properties of `[fluid]`, those of the saturated liquid if it boils, or None if it is `unknown`.

    A table that gives all four properties needs no CoolProp, and may have any name.
    """
    given = {key: value for key in _OUTPUTS if (value := getattr(table, key)) is not None}
    missing = tuple(key for key in _OUTPUTS if key not in given)
    if missing and table.name.strip().casefold() == "unknown":
        if given:
            raise InputError(f"[fluid] is unknown but has some properties: add {', '.join(missing)}, or give none")
        return None
    if missing:
        pressure_given = "pressure_kpa" in table.model_fields_set
        if table.temperature_c is None and not (table.boiling and pressure_given):
            raise InputError(f'[fluid] needs temperature_c to look up the properties of "{table.name}"')
        state = (table.name.strip(), table.temperature_c, table.pressure_kpa, pressure_given, table.boiling)
        given.update(zip(missing, _cached(missing, *state), strict=True))
    return Fluid(*(given[key] for key in _OUTPUTS))


@functools.lru_cache(maxsize=256)
def _cached(*question: Any) -> tuple[float, ...]:
    # Importing CoolProp takes seconds, which a station would pay at each start and in each process.
    key = repr((_RULES_VERSION, importlib.metadata.version("CoolProp"), question))
    return remembered("fluids", key, lambda: _look_up(*question))


def _look_up(
    keys: tuple[str, ...], name: str, celsius: float | None, kpa: float, pressure_given: bool, boiling: bool
) -> tuple[float, ...]:
    coolprop = importlib.import_module("CoolProp.CoolProp")
    fluid = _coolprop_name(coolprop, name)
    if celsius is None:
        state, words = ("P", kpa * 1e3, "Q", 0), f"boiling at pressure_kpa = {kpa:g}"
    elif boiling:
        state, words = ("T", celsius + ZERO_CELSIUS_K, "Q", 0), f"boiling at temperature_c = {celsius:g}"
    else:
        state = ("T", celsius + ZERO_CELSIUS_K, "P", kpa * 1e3)
        words = f"at temperature_c = {celsius:g} and pressure_kpa = {kpa:g}"
    pure = not fluid.startswith("INCOMP::")
    if boiling and not pure:
        raise InputError(f'[fluid] "{name}" is a liquid that CoolProp cannot boil: give {_ALL_KEYS}')
    try:
        kelvin = coolprop.PropsSI("T", *state, fluid)
        coolprop.PropsSI("D", *state, fluid)
        if pure and not coolprop.PropsSI("Tmin", fluid) - 0.02 <= kelvin <= coolprop.PropsSI("Tmax", fluid):
            raise ValueError("the temperature is outside the range of its data")
    except ValueError as error:
        reason = str(error).split(" : PropsSI")[0]
        raise InputError(
            f'[fluid] CoolProp has no "{name}" {words} ({reason}). Correct that, or give {_ALL_KEYS}'
        ) from error
    if pure and not boiling and not pressure_given and _is_vapour(coolprop, state, fluid):
        raise InputError(
            f'[fluid] "{name}" is a vapour at temperature_c = {celsius:g} and atmospheric pressure. '
            "Give its pressure_kpa, or set boiling = true"
        )
    return tuple(_property(coolprop, key, state, fluid) for key in keys)


def _is_vapour(coolprop: Any, state: tuple[Any, ...], fluid: str) -> bool:
    """Carbon dioxide counts above its critical 31 °C too, as it is used under pressure. Air does not."""
    phase = coolprop.PhaseSI(*state, fluid)
    return phase == "gas" or (phase == "supercritical_gas" and coolprop.PropsSI("Tcrit", fluid) > _PERMANENT_GAS_K)


def _property(coolprop: Any, key: str, state: tuple[Any, ...], fluid: str) -> float:
    try:
        value = float(coolprop.PropsSI(_OUTPUTS[key], *state, fluid))
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f'[fluid] CoolProp has no {key} for "{fluid}" in this state: give that key in the rig')
    return value


def _coolprop_name(coolprop: Any, name: str) -> str:
    """CoolProp's spelling. Only its own lists are accepted: other back ends load libraries or write files."""
    listed = coolprop.get_global_param_string
    known = {}
    for fluid in listed("FluidsList").split(","):
        # Chemical names hold commas of their own, so short fragments of the alias list are not names.
        aliases = [a for a in coolprop.get_fluid_param_string(fluid, "aliases").split(",") if a[:1].isalpha()]
        known.update({_plain(alias): fluid for alias in (*aliases, fluid)})
    for liquid in f"{listed('incompressible_list_pure')},{listed('incompressible_list_solution')}".split(","):
        known[_plain(f"INCOMP::{liquid}")] = f"INCOMP::{liquid}"
    solution = _INCOMPRESSIBLE.fullmatch(name)
    plain, strength = (_plain(f"INCOMP::{solution[1]}"), solution[2] or "") if solution else (_plain(name), "")
    if plain in known:
        if not strength and known[plain].removeprefix("INCOMP::") in listed("incompressible_list_solution").split(","):
            raise InputError(f'[fluid] name = "{name}" is a solution: add its strength, as in "{known[plain]}-30%"')
        return known[plain] + strength
    near = difflib.get_close_matches(plain, known, n=1)
    hint = f'Did you mean "{known[near[0]]}"?' if near else 'Names look like "water", "R134a" or "INCOMP::MEG-30%".'
    raise InputError(
        f'[fluid] name = "{name}" is not a CoolProp fluid. {hint} Otherwise write "unknown", or give {_ALL_KEYS}'
    )


def _plain(name: str) -> str:
    return re.sub(r"[\s-]", "", name).casefold()
