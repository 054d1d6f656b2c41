"""The text of a new rig file. What only its user can know is left as a comment, so it is never taken for a fact."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import tomlkit

from ...estimators.inputs import Region

TO_FILL = "= ?"
"""Marks each line that the user must complete."""

WITH_REGIONS = ("periodic", "lock-in")

_ELECTRICAL = """\
[electrical]  # The whole bank's voltage and current, or its power.
{source}
"""
_LIVE_METER = '# driver = ?  # "scpi" or "modbus", with the keys of that driver; or "constant" with power_w.'
_LOG = 'driver = "file"\n# path = ?  # The logger\'s CSV file, in quotes.'
_FREQUENCY = """\
# frequency_hz = ?  # Of the heating power. Left out, it is found from the electrical readings.
window_periods = 10  # The longest window. With less data, the uncertainty is wider.
"""
_TUBE = """\
[tube]
# shape = ?  # "round", "slab" or "multiport"; then give that shape's sizes.
#   round: inner_diameter_mm, outer_diameter_mm
#   slab: width_mm, gap_mm, wall_mm
#   multiport: ports, port_width_mm, port_height_mm, wall_mm, web_mm
# heated_length_mm = ?  # Between the electrodes.
# view_starts_at_mm = ?  # From the upstream electrode to the upstream edge of the regions.
# flow_towards = ?  # The side of the picture that the fluid moves to: {sides}.
"""
_ROUND_TUBE = """\
[tube]
shape = "round"
# inner_diameter_mm = ?
# outer_diameter_mm = ?
# heated_length_mm = ?  # Between the electrodes.
# flow_towards = ?  # The side of the picture that the fluid moves to: {sides}.
"""
_FIN = """\
[fin]  # With no shape, the fin fills the picture.
# thickness_mm = ?
# tube_centre_px = ?  # [row, column], counted from 0.
# tube_diameter_mm = ?
"""
_STEADY_WALL = """\
[wall]
# conductivity_w_mk = ?
"""
_WALL = f"""\
{_STEADY_WALL}# density_kg_m3 = ?
# heat_capacity_j_kgk = ?
"""
_FLUID = """\
[fluid]
# name = ?  # Such as "water", "air" or "R134a".
# temperature_c = ?  # As it enters.
"""
_LIMITS = """\
[limits]  # Fractions of the bank's median: 0.15 is 15%. With no limits there is no verdict.
# flow_tolerance = ?
# htc_tolerance = ?
"""
_PICTURES = """\
# axis_px = ?  # The row or column of the tube's axis. For a map that goes round the tube, write unwrapped = true.
"""
# For each method: the rest of its own table, and the tables that it needs.
METHODS = {
    "periodic": (_FREQUENCY, (_ELECTRICAL, _TUBE, _WALL, _FLUID, _LIMITS)),
    "lock-in": (_FREQUENCY, ()),
    "cooling": ("", (_FIN, _WALL, _FLUID)),
    "fin": ("", (_FIN, _STEADY_WALL, _FLUID)),
    "inverse": (_PICTURES, (_ELECTRICAL, _ROUND_TUBE, _STEADY_WALL, _FLUID)),
}


@dataclass(frozen=True)
class Starter:
    """What is known for a new rig. `wanted` gives the `[camera]` keys that are lacking, each with a hint."""

    name: str
    method: str
    camera: Mapping[str, object]
    wanted: Mapping[str, str]
    shape: tuple[int, int]
    regions: Sequence[Region]
    log: str | None = None


def starter_text(starter: Starter) -> str:
    """A commented rig."""
    own, tables = METHODS[starter.method]
    if starter.log and _ELECTRICAL not in tables:
        tables = (_ELECTRICAL, *tables)
    source = _LOG if starter.camera["driver"] == "file" else _LIVE_METER
    if starter.log:
        source = f'driver = "file"\n{_line("path", starter.log)}'
    camera = [f"[camera]  # Frames are {starter.shape[0]} rows by {starter.shape[1]} columns."]
    camera += [_line(key, value) for key, value in starter.camera.items()]
    camera += [f"# {key} {TO_FILL}  # {hint}" for key, hint in starter.wanted.items()]
    parts = [
        "# Where a line has a question mark, put in your value and remove the # in front of it.\n"
        "# Keys carry their unit, and paths are relative to this file.\n"
        f"{_line('name', starter.name)}\n",
        "\n".join(camera) + "\n",
        f"[method]\n{_line('kind', starter.method)}\n{own}",
        *(table.format(source=source, sides=_sides(starter.regions)) for table in tables),
    ]
    if starter.method in WITH_REGIONS:
        parts += _regions(starter.regions)
    return "\n".join(parts)


def _line(key: str, value: object) -> str:
    table = tomlkit.inline_table()  # in which a value that is a table stays on one line too
    table[key] = value
    return table.as_string()[1:-1].strip()


def _sides(regions: Sequence[Region]) -> str:
    if len(regions) < 2:
        return '"top", "bottom", "left" or "right"'
    return '"top" or "bottom"' if regions[0].rows == regions[1].rows else '"left" or "right"'


def _regions(regions: Sequence[Region]) -> list[str]:
    ranges = "# Ranges are [first, one past the last], counted from 0.\n"
    if not regions:
        blank = "# [[regions]]\n# name = ?\n# rows = ?\n# columns = ?\n"
        return [
            f"# No tubes were found. Write one of these for each, or draw them on the Set-up page.\n{ranges}{blank}"
        ]
    tables = [
        f"[[regions]]\n{_line('name', region.name)}\nrows = {list(region.rows)}\ncolumns = {list(region.columns)}\n"
        for region in regions
    ]
    return [f"# The tubes that were found. Check their number against the part.\n{ranges}{tables[0]}", *tables[1:]]
