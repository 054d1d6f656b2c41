"""The seeded parts of the verdict study, as simulator rigs.

A design is a draw of tubes, fluid, layout and bench. It is built once healthy and once with a fault. Each view of
either is a draw of surfaces, pose and camera, none of which changes its temperatures.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import tomlkit

from tubewatch.estimators import correlations

METHODS = ("flush", "periodic")
TIME_LIMIT_S = 12.0
TOLERANCE = 0.15
QUARTER_SHORT, NEAR_THE_LIMIT = "25% short", "15 to 25% short"
MISFITS = ("another number of tubes", "one tube off")
"""Faults whose right verdict is `unknown`."""
_FAULTS = {QUARTER_SHORT: 0.5, NEAR_THE_LIMIT: 0.25, "fouled": 0.08, "blocked": 0.05, "overfed": 0.05}
_FAULTS |= dict.fromkeys(MISFITS, 0.035)
_METALS = {"aluminium": (200.0, 2700.0, 900.0), "copper": (390.0, 8930.0, 385.0), "steel": (15.0, 7900.0, 500.0)}
_FLUIDS = {"water": (998.2, 4184.0, 0.598, 1.0e-3), "glycol": (1038.0, 3718.0, 0.465, 2.17e-3)}
_FLUID_KEYS = "density_kg_m3", "heat_capacity_j_kgk", "conductivity_w_mk", "viscosity_pa_s"
_LAYOUTS = {
    "flush": {"finned core": 0.5, "finned core in two passes": 0.25, "painted core": 0.1, "regions": 0.15},
    "periodic": {"regions": 0.7, "painted core": 0.15, "finned core": 0.15},
}
_BORDER_PX = 14
Tables = dict[str, Any]
Random = np.random.Generator


@dataclass(frozen=True)
class Part:
    """One view of one of a design's two builds."""

    method: str
    design: int
    faulty: bool
    view: int

    def __str__(self) -> str:
        return f"{self.method}-{self.design}-{'faulty' if self.faulty else 'healthy'}-{self.view}"

    @classmethod
    def named(cls, name: str) -> Self:
        """The part with a name such as flush-17-faulty-2."""
        if not (found := re.fullmatch(rf"({'|'.join(METHODS)})-(\d+)-(healthy|faulty)-(\d+)", name)):
            raise ValueError(f"{name} is not a part's name, such as flush-17-faulty-2")
        return cls(found[1], int(found[2]), found[3] == "faulty", int(found[4]))


@dataclass(frozen=True)
class Drawn:
    """A part's rig, and its layout and fault in words. `tube` has the fault, unless the whole part has."""

    text: str
    layout: str
    fault: str | None
    tube: str | None


def draw(part: Part, update_s: float, without: Collection[str] = ()) -> Drawn:
    """A part's rig, less the keys of `[simulator]` and `[camera]` that are named in `without`."""
    seed = [METHODS.index(part.method), part.design]
    random = np.random.default_rng([*seed, 0])
    layout = _pick(random, _LAYOUTS[part.method])
    tables, names, one_tube_px = _design(random, part.method, layout)
    keys = tables["simulator"]
    keys |= _bench(random, part.method, layout) | {"seed": 2 * part.design + part.faulty}
    fault, table = _fault(random, names, one_tube_px) if part.faulty else (None, {})
    keys["faults"] = [table] if table else []
    random = np.random.default_rng([*seed, 1 + part.faulty, part.view])
    keys |= _look(random, painted=part.method == "periodic" or "finned" not in layout)
    tables["camera"] |= _camera(random, part.method)
    tables["method"]["update_s"] = update_s
    for name in ("simulator", "camera"):
        tables[name] = {key: value for key, value in tables[name].items() if key not in without}
    return Drawn(tomlkit.dumps({"name": f"Simulated: {part}"} | tables), layout, fault, table.get("tubes"))


def _pick(random: Random, chances: dict[str, float]) -> str:
    return random.choice(list(chances), p=list(chances.values())).item()


def _design(random: Random, method: str, layout: str) -> tuple[Tables, list[str], list[int]]:
    """The rig of a healthy part on an ideal bench, its tubes' names, and the shift from one tube to the next."""
    fluid, length_mm = _pick(random, {"water": 0.8, "glycol": 0.2}), random.uniform(250, 400)
    shapes = (
        {"multiport": 0.55, "slab": 0.15, "round": 0.3} if method == "periodic" else {"multiport": 0.8, "slab": 0.2}
    )
    shape = "multiport" if "finned" in layout else _pick(random, shapes)
    tube, metal, flow_keys = _tube(random, shape, _FLUIDS[fluid], length_mm)
    count = int(random.integers(10, 13) if "passes" in layout else random.integers(6, 10))
    names = [f"T{i + 1:02}" for i in range(count)]
    tables: Tables = {
        "camera": {"driver": "simulator"},
        "method": {"kind": method},
        "tube": tube,
        "wall": dict(zip(("conductivity_w_mk", "density_kg_m3", "heat_capacity_j_kgk"), _METALS[metal], strict=True)),
        "fluid": {"name": fluid, "temperature_c": 20.0} | dict(zip(_FLUID_KEYS, _FLUIDS[fluid], strict=True)),
        "limits": {"flow_tolerance": TOLERANCE, "htc_tolerance": 0.2, "time_limit_s": TIME_LIMIT_S},
        "parts": {"trigger": "request"},
        "simulator": flow_keys | {"spread": 0.03, "cells": 80, "step_s": 0.04},
    }
    if method == "periodic":
        tables["electrical"] = {"driver": "simulator"}
        tables["method"]["frequency_hz"] = random.choice([0.05, 0.1, 0.2]).item()
    if method == "periodic" or layout == "regions":
        tube["heated_length_mm"] = length_mm
    if layout == "regions":
        return tables, names, _regions(random, tables, names, length_mm)
    return tables, names, _core(random, tables, layout, count, length_mm)


def _tube(random: Random, shape: str, fluid: tuple[float, ...], length_mm: float) -> tuple[Tables, str, Tables]:
    """A tube's section and metal, and its flow: turbulent in a round tube, and laminar in the others."""
    uniform, (_, capacity, conductivity, viscosity) = random.uniform, fluid
    metal = "aluminium" if shape == "multiport" else random.choice(list(_METALS)).item()
    if shape == "round":
        bore, re = uniform(4, 9), uniform(3000, 9000)
        tube = {"shape": shape, "inner_diameter_mm": bore, "outer_diameter_mm": bore + 2 * uniform(0.4, 1.0)}
        nusselt = correlations.gnielinski(re, viscosity * capacity / conductivity, bore, length_mm).nusselt
        keys = {"h_w_m2k": nusselt * conductivity / bore * 1e3, "h_flow_exponent": 0.8}
        return tube, metal, keys | {"flow_kg_s": re * viscosity * math.pi * bore / 4e3}
    if shape == "multiport":
        ports, width, height = int(random.integers(5, 11)), uniform(1.2, 2.5), uniform(0.9, 1.5)
        tube = {"ports": ports, "port_width_mm": width, "port_height_mm": height, "web_mm": uniform(0.25, 0.5)}
        area_mm2 = ports * width * height
    else:
        tube = {"width_mm": uniform(10, 20), "gap_mm": uniform(0.7, 1.3)}
        area_mm2 = tube["width_mm"] * tube["gap_mm"]
    keys = {"flow_model": "laminar", "flow_kg_s": uniform(0.35, 0.8) * area_mm2 / 1e3}  # That many metres a second.
    return {"shape": shape, "wall_mm": uniform(0.25, 0.5)} | tube, metal, keys


def _regions(random: Random, tables: Tables, names: list[str], length_mm: float) -> list[int]:
    starts_mm, ends_mm, rows = random.uniform(0.1, 0.2) * length_mm, random.uniform(0.75, 0.9) * length_mm, 60
    tables["camera"] |= {"pixel_size_mm": (ends_mm - starts_mm) / rows, "shape": [rows, 7 * len(names) + 22]}
    tables["tube"] |= {"view_starts_at_mm": starts_mm, "flow_towards": "bottom"}
    tables["regions"] = [
        {"name": name, "rows": [0, rows], "columns": [12 + 7 * i, 17 + 7 * i]} for i, name in enumerate(names)
    ]
    return [0, 7]


def _core(random: Random, tables: Tables, layout: str, count: int, length_mm: float) -> list[int]:
    tube = tables["tube"]
    if "finned" in layout:
        height_mm, depth_mm = random.uniform(6, 10), tube["ports"] * (tube["port_width_mm"] + tube["web_mm"])
        tables["fins"] = {"height_mm": height_mm, "thickness_mm": 0.1, "pitch_mm": random.uniform(1, 2)}
        tables["fins"]["depth_mm"] = depth_mm
        pitch_mm, pitch_px = height_mm + tube["port_height_mm"] + 2 * tube["wall_mm"], random.uniform(5, 7)
    else:
        breadth_mm = tube.get("outer_diameter_mm") or tube.get("width_mm")
        pitch_mm, pitch_px = 1.4 * (breadth_mm or tube["ports"] * (tube["port_width_mm"] + tube["web_mm"])), 7.0
    far = (count - 1) * pitch_px, length_mm * pitch_px / pitch_mm
    corners = [[_BORDER_PX + row, _BORDER_PX + column] for row in (0.0, far[0]) for column in (0.0, far[1])]
    tables["core"] = {"tubes": count, "pitch_mm": pitch_mm, "length_mm": length_mm, "corners_px": corners}
    if "passes" in layout:
        first = count // 2 + int(random.integers(2))
        tables["core"]["passes"] = [first, count - first]
    return [round(pitch_px), 0]


def _bench(random: Random, method: str, layout: str) -> Tables:
    """What changes a part's temperatures."""

    def sometimes(low: float, high: float) -> float:
        return random.uniform(low, high) * (random.random() < 0.5)

    uniform = random.uniform
    keys = {
        "room_c": uniform(18, 26),
        "arrives_warm_k": sometimes(0, 6),
        "inlet_cycle_k": sometimes(0, 0.1),
        "inlet_cycle_s": uniform(5, 30),
        "clamp_capacity_j_k": sometimes(0, 3),
        "fin_loss_w_m2k": sometimes(10, 60) if "finned" in layout else 0.0,
    }
    if method == "periodic":
        return keys | {
            "heating_starts_s": uniform(1.9, 2.1),
            "waveform": random.choice(["sine", "square", "sine-voltage"]).item(),
            "current_spread": sometimes(0, 0.05),
            "clamp_heat": sometimes(0, 0.04),
        }
    return keys | {
        "valve_opens_s": uniform(1.9, 2.1) if keys["arrives_warm_k"] else uniform(0.9, 1.1),
        "inlet_step_k": uniform(8, 15) * random.choice([-1, 1]).item(),
        "valve_lag_s": uniform(0.03, 0.2),
        "hose_lag_s": uniform(0.05, 0.4),
        "header_delay_s": uniform(0, 0.4),
        "header_lag_s": uniform(0, 0.2),
        "turn_lag_s": uniform(0.03, 0.3),
    }


def _fault(random: Random, names: list[str], one_tube_px: list[int]) -> tuple[str, Tables]:
    fault, tube, sign = _pick(random, _FAULTS), random.choice(names).item(), random.choice([-1, 1]).item()
    return fault, {
        QUARTER_SHORT: {"tubes": tube, "flow": 0.75},
        NEAR_THE_LIMIT: {"tubes": tube, "flow": random.uniform(0.75, 0.84)},
        "fouled": {"tubes": tube, "h": random.uniform(0.5, 0.7)},
        "blocked": {"tubes": tube, "flow": 0.0},
        "overfed": {"tubes": tube, "flow": random.uniform(1.3, 1.5)},
        MISFITS[0]: {"extra_tubes": sign},
        MISFITS[1]: {"shift_px": [sign * step for step in one_tube_px]},
    }[fault]


def _look(random: Random, painted: bool) -> Tables:
    """A part's surfaces, and how it may lie."""
    uniform = random.uniform
    keys = {
        "misplace_px": 2.0,
        "misplace_deg": 2.0,
        "perspective": 0.03,
        "distortion": uniform(-0.03, 0.01),
        "detector_lag_s": uniform(0, 0.012),
        "radiance_exponent": 4.7,
    }
    if not painted:
        return keys | {"tube_emissivity": uniform(0.12, 0.25), "fin_emissivity": uniform(0.65, 0.85)}
    paint = {"tube_emissivity": 1.0, "fin_emissivity": 1.0, "patchy_paint": 0.0, "patchy_fins": 0.0}
    return keys | paint | {"emissivity_slope": uniform(0, 0.03), "paint_lag_s": [0.003, 0.025]}


def _camera(random: Random, method: str) -> Tables:
    uniform = random.uniform
    keys = {
        "seed": int(random.integers(2**31)),
        "noise_k": uniform(0.02, 0.05),
        "blur_sigma_px": uniform(0.3, 0.9),
        "stripes_k": uniform(0, 0.02),
        "flicker_k": uniform(0, 0.015),
    }
    return keys | ({"meter_ahead_s": uniform(-0.03, 0.03)} if method == "periodic" else {})
