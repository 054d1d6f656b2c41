"""Simulator rigs for a bank of tubes."""

from pathlib import Path

import tomlkit

from tubewatch.station.rig import parse_rig

MULTIPORT = {
    "shape": "multiport",
    "ports": 7,
    "port_width_mm": 2.0,
    "port_height_mm": 1.2,
    "wall_mm": 0.4,
    "web_mm": 0.4,
}
ROUND = {"shape": "round", "inner_diameter_mm": 6.0, "outer_diameter_mm": 8.0}
SLAB = {"shape": "slab", "width_mm": 16.0, "gap_mm": 1.0, "wall_mm": 0.5}
ALUMINIUM = {"conductivity_w_mk": 200.0, "density_kg_m3": 2700.0, "heat_capacity_j_kgk": 900.0}
COPPER = {"conductivity_w_mk": 390.0, "density_kg_m3": 8930.0, "heat_capacity_j_kgk": 385.0}
STEEL = {"conductivity_w_mk": 15.0, "density_kg_m3": 7900.0, "heat_capacity_j_kgk": 500.0}
FINS = {"height_mm": 8.0, "thickness_mm": 0.1, "pitch_mm": 1.25, "depth_mm": 16.0}
PAINTED = {"tube_emissivity": 1.0, "fin_emissivity": 1.0, "patchy_paint": 0.0, "patchy_fins": 0.0}
"""Keys of `[simulator]` for a finned core, which is otherwise bare."""
# Given in full, so that no test waits for CoolProp.
WATER = {"density_kg_m3": 998.2, "heat_capacity_j_kgk": 4184.0, "conductivity_w_mk": 0.598, "viscosity_pa_s": 0.001}


def bank_text(tubes=4, section=MULTIPORT, **tables):
    """A rig as TOML: tubes T01... down 60 rows. A keyword adds keys to its table, or replaces a list."""
    rig = {
        "name": "Simulated: a test bank",
        "camera": {"driver": "simulator", "pixel_size_mm": 3.0},
        "electrical": {"driver": "simulator"},
        "method": {"kind": "periodic", "frequency_hz": 0.05},
        "tube": section | {"heated_length_mm": 300.0, "view_starts_at_mm": 60.0, "flow_towards": "bottom"},
        "wall": ALUMINIUM,
        "fluid": {"name": "water", "temperature_c": 20.0} | WATER,
        "limits": {"flow_tolerance": 0.15, "htc_tolerance": 0.15},
        "regions": [{"name": f"T{i + 1:02}", "rows": [0, 60], "columns": [2 + 7 * i, 7 + 7 * i]} for i in range(tubes)],
        "simulator": {"flow_model": "lumped"},
    }
    return _text(rig, tables)


def bank(tubes=4, section=MULTIPORT, **tables):
    """The same, as a `Rig`."""
    return parse_rig(bank_text(tubes, section, **tables), Path("bank.toml"))


def flush_text(tubes=4, section=MULTIPORT, **tables):
    """A flush rig as TOML: a core whose 400 mm tubes run to the right, at 3 mm a pixel. Keywords are as above.

    With `fins` the pitch is 10 mm, at 2 mm a pixel. With `regions` there is no core, and the tubes run downwards.
    """
    pitch_mm, pixel_mm = (10.0, 2.0) if "fins" in tables else (21.0, 3.0)
    rows, columns = (7.0, 7.0 + (tubes - 1) * pitch_mm / pixel_mm), (4.5, 4.5 + 400.0 / pixel_mm)
    corners = [[row, column] for row in rows for column in columns]
    rig = {
        "name": "Simulated: a flushed test bank",
        "camera": {"driver": "simulator"},
        "method": {"kind": "flush"},
        "tube": dict(section),
        "wall": ALUMINIUM,
        "fluid": {"name": "water", "temperature_c": 20.0} | WATER,
        "limits": {"flow_tolerance": 0.15, "htc_tolerance": 0.2},
    }
    if "regions" in tables:
        rig["camera"]["pixel_size_mm"], rig["tube"]["flow_towards"] = 3.0, "bottom"
    else:
        rig["core"] = {"tubes": tubes, "pitch_mm": pitch_mm, "length_mm": 400.0, "corners_px": corners}
    return _text(rig, tables)


def flush(tubes=4, section=MULTIPORT, **tables):
    """The same, as a `Rig`."""
    return parse_rig(flush_text(tubes, section, **tables), Path("flush.toml"))


def _text(rig, tables):
    for name, keys in tables.items():
        rig[name] = rig.get(name, {}) | keys if isinstance(keys, dict) else keys
    return tomlkit.dumps(rig)
