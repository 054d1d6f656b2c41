"""The template that `tubewatch init` writes. What only its user can know is left as a comment, never guessed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import tomlkit

from ...estimators.inputs import Region

WITH_REGIONS = ("periodic", "flush", "lock-in")
WITH_TUBES = ("periodic", "flush")

_ELECTRICAL = """\
[electrical]  # The whole bank's voltage and current, or its power.
{source}
"""
_LIVE_METER = '# driver = ?  # "scpi" or "modbus", with the keys of that driver; or "constant" with power_w.'
_LOG = 'driver = "file"\n# path = ?  # The logger\'s CSV file, in quotes.'
_WINDOW = """\
# frequency_hz = ?  # {frequency}
window_periods = 10  # The longest window. With less data, the uncertainty is wider.
"""
_FOUND_FREQUENCY = "Optional. Of the heating power; left out, it is found from the electrical readings."
_GIVEN_FREQUENCY = "Of the heating power. With an [electrical] table, it can be found instead."
_SECTION = """\
[tube]
# shape = ?  # "round", "slab" or "multiport"; then add a line for each of that shape's sizes:
#   round: inner_diameter_mm, outer_diameter_mm
#   slab: width_mm, gap_mm, wall_mm
#   multiport: ports, port_width_mm, port_height_mm, wall_mm, web_mm
"""
_FLUSHED_TUBE = f"""\
{_SECTION}# view_starts_at_mm = ?  # Optional. From the tubes' inlet to the upstream edge of the regions.
# flow_towards = ?  # The side of the picture that the fluid moves to: {{sides}}.
"""
_TUBE = f"""\
{_SECTION}# heated_length_mm = ?  # Between the electrodes.
# view_starts_at_mm = ?  # From the upstream electrode to the upstream edge of the regions.
# flow_towards = ?  # The side of the picture that the fluid moves to: {{sides}}.
"""
_CORE = """\
[core]
{tubes}
# pitch_mm = ?  # From one tube's axis to the next.
# length_mm = ?  # Of a tube, between its two corners.
# [row, column] on the tubes' axes: the first tube's inlet end, its other end, then the same two ends of the last tube.
{corners}
# passes = ?  # Optional. The tubes in each pass, from the first tube on, such as [9, 7].
"""
_FINS = """\
# [fins]  # If the core has fins, remove the # here and fill in these four lines, or the flows will be wrong.
# height_mm = ?  # With fins. From one tube to the next.
# thickness_mm = ?  # With fins.
# pitch_mm = ?  # With fins. Along the tube, from one fin to the next.
# depth_mm = ?  # With fins. In the direction of the air.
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
# tube_centre_px = ?  # Optional. Of a tube in the picture: [row, column], counted from 0.
# tube_diameter_mm = ?  # Optional. Of that tube.
"""
_STEADY_WALL = """\
[wall]
# conductivity_w_mk = ?  # Aluminium has about 200, copper 390.
"""
_WALL = f"""\
{_STEADY_WALL}# density_kg_m3 = ?  # Aluminium has about 2700, copper 8930.
# heat_capacity_j_kgk = ?  # Aluminium has about 900, copper 385.
"""
_FLUID = """\
[fluid]
# name = ?  # Such as "water", "air" or "R134a".
# temperature_c = ?  # As it enters.
"""
_AIR = """\
[fluid]
# name = ?  # Such as "air".
# temperature_c = ?  # Of the air that reaches the fin.
"""
_TIMING_ONLY = "# To find and time the coolings with no h, delete [fin], [wall] and [fluid] below.\n"
_LIMITS = """\
[limits]  # Fractions of the bank's median: 0.15 is 15%. With no limits there is no verdict.
# flow_tolerance = ?  # Optional.
# htc_tolerance = ?  # Optional.
"""
_PICTURES = """\
# axis_px = ?  # The row or column of the tube's axis. For a map that goes round the tube, write unwrapped = true.
"""
# For each method: the rest of its own table, and the tables that it needs.
METHODS = {
    "periodic": (_WINDOW, (_ELECTRICAL, _TUBE, _WALL, _FLUID, _LIMITS)),
    "flush": ("", (_FLUSHED_TUBE, _WALL, _FLUID, _LIMITS)),
    "lock-in": (_WINDOW, ()),
    "cooling": (_TIMING_ONLY, (_FIN, _WALL, _AIR)),
    "fin": ("", (_FIN, _STEADY_WALL, _AIR)),
    "inverse": (_PICTURES, (_ELECTRICAL, _ROUND_TUBE, _STEADY_WALL, _FLUID)),
}


@dataclass(frozen=True)
class CoreGuess:
    """What is known of a core: its number of tubes and its corners, either of which may be lacking."""

    tubes: int | None = None
    corners: Sequence[tuple[float, float]] | None = None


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
    core: CoreGuess | None = None


def starter_text(starter: Starter) -> str:
    """A commented rig."""
    own, tables = METHODS[starter.method]
    if starter.core:
        tables = tuple(_SECTION if table in (_TUBE, _FLUSHED_TUBE) else table for table in tables)
    if starter.log and _ELECTRICAL not in tables:
        tables = (_ELECTRICAL, *tables)
    own = own.format(frequency=_FOUND_FREQUENCY if _ELECTRICAL in tables else _GIVEN_FREQUENCY)
    source = _LOG if starter.camera["driver"] == "file" else _LIVE_METER
    if starter.log:
        source = f'driver = "file"\n{_line("path", starter.log)}'
    camera = [f"[camera]  # Frames are {starter.shape[0]} rows by {starter.shape[1]} columns."]
    camera += [_line(key, value) for key, value in starter.camera.items()]
    camera += [f"# {key} = ?  # {hint}" for key, hint in starter.wanted.items()]
    parts = [
        "# Where a line has a question mark, put your value in its place and remove the # at the start.\n"
        "# Text goes in quotes, keys carry their unit, and paths are relative to this file.\n"
        f"{_line('name', starter.name)}\n",
        "\n".join(camera) + "\n",
        f"[method]\n{_line('kind', starter.method)}\n{own}",
        *(table.format(source=source, sides=_sides(starter.regions)) for table in tables),
    ]
    if starter.core:
        parts += [_core(starter.core), _FINS]
    elif starter.regions or starter.method in WITH_TUBES:
        parts += _regions(starter.regions)
    return "\n".join(parts)


def needed_blanks(text: str) -> int:
    """How many lines of a new rig its user must complete."""
    return len(re.findall(r"^# \w+ = \?(?!  # (?:Optional|With fins))", text, re.MULTILINE))


def _line(key: str, value: object) -> str:
    table = tomlkit.inline_table()  # in which a value that is a table stays on one line too
    table[key] = value
    return table.as_string()[1:-1].strip()


def _sides(regions: Sequence[Region]) -> str:
    if len(regions) < 2:
        return '"top", "bottom", "left" or "right"'
    return '"top" or "bottom"' if regions[0].rows == regions[1].rows else '"left" or "right"'


def _core(core: CoreGuess) -> str:
    tubes = f"tubes = {core.tubes}  # Check this number against the part." if core.tubes else "# tubes = ?"
    points = [[round(row, 1), round(column, 1)] for row, column in core.corners or ()]
    corners = f"corners_px = {points}  # Check that the first is at the inlet." if points else "# corners_px = ?"
    return _CORE.format(tubes=tubes, corners=corners)


def _regions(regions: Sequence[Region]) -> list[str]:
    ranges = "# Ranges are [first, one past the last], counted from 0.\n"
    if not regions:
        blank = "# [[regions]]\n# name = ?\n# rows = ?\n# columns = ?\n"
        return [
            f"# No tubes were found. Write one of these for each, or draw them in the Set-up view.\n{ranges}{blank}"
        ]
    tables = [
        f"[[regions]]\n{_line('name', region.name)}\nrows = {list(region.rows)}\ncolumns = {list(region.columns)}\n"
        for region in regions
    ]
    return [f"# The tubes that were found. Check their number against the part.\n{ranges}{tables[0]}", *tables[1:]]
