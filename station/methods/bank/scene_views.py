"""How the simulated camera sees the tubes of a rig."""

import math
from typing import TYPE_CHECKING, Any

from ....drivers.simulator.bank_view import CameraView
from ....drivers.simulator.core_view import CoreCameraView
from ....drivers.simulator.pose import Fixture
from ....drivers.simulator.surface import Surfaces
from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.errors import InputError
from ....stream.state import Box
from ...rig.core import MOST_TUBES

if TYPE_CHECKING:
    from ...rig import Rig

_MOST_PIXELS = 4096
_MOST_OF_PITCH = 0.8
"""Bare flat tubes show their broad side, but leave the rest of the pitch between them."""
_PAINTED = {"tube_emissivity": 1.0, "fin_emissivity": 1.0, "patchy_paint": 0.0, "patchy_fins": 0.0}
_BARE = {"tube_emissivity": 0.18, "fin_emissivity": 0.75, "patchy_paint": 0.35, "patchy_fins": 0.15}
"""Brazed aluminium, whose noses come to about 0.15, and its fins, deep cavities, to about 0.7."""


def view_of(rig: "Rig") -> CameraView | CoreCameraView:
    """The view of the rig's `[core]` or its `[[regions]]`."""
    return _core_view(rig) if rig.core else _regions_view(rig)


def surfaces_of(rig: "Rig") -> Surfaces:
    """The surfaces of a finned core are bare, and all others painted, unless `[simulator]` says otherwise."""
    table = rig.simulator
    usual = _BARE if rig.core and rig.fins else _PAINTED
    keys = usual | table.model_dump(include=set(usual), exclude_none=True)
    fluid_c = rig.fluid.temperature_c if rig.fluid and rig.fluid.temperature_c is not None else table.room_c
    return Surfaces(
        fluid_k=fluid_c + ZERO_CELSIUS_K,
        room_k=table.room_c + ZERO_CELSIUS_K,
        tubes=keys["tube_emissivity"],
        fins=keys["fin_emissivity"],
        patchy_tubes=keys["patchy_paint"],
        patchy_fins=keys["patchy_fins"],
        patch=table.paint_patch_mm / 1e3,
        slope=table.emissivity_slope,
        paint_lag_s=(min(table.paint_lag_s), max(table.paint_lag_s)),
        detector_lag_s=table.detector_lag_s,
        exponent=table.radiance_exponent,
        seed=getattr(rig.camera, "seed", 0),
    )


def fixture_of(rig: "Rig") -> Fixture:
    """How the rig's parts are out of place."""
    table, seed = rig.simulator, getattr(rig.camera, "seed", 0)
    turn_rad = math.radians(table.misplace_deg)
    return Fixture(table.misplace_px, turn_rad, table.perspective, table.distortion, rig.core is None, seed)


def _regions_view(rig: "Rig") -> CameraView:
    """The view of one tube for each of `[[regions]]`."""
    if not 1 <= len(rig.regions) <= MOST_TUBES:
        raise InputError(f"a simulated bank has one tube for each of [[regions]]: give from 1 to {MOST_TUBES}")
    boxes = tuple(Box(region.name, region.rows, region.columns) for region in rig.regions)
    # With no shape, the picture leaves as much room after the regions as before them.
    spans = [box.rows for box in boxes], [box.columns for box in boxes]
    rows, columns = (max(last for _, last in span) + min(first for first, _ in span) for span in spans)
    return CameraView(
        _shape(rig, rows, columns, "the regions"),
        boxes,
        rig.required.flow_towards,
        starts_at=(rig.required.tube.view_starts_at_mm or 0.0) / 1e3,
        pixel=rig.required.pixel_size_mm / 1e3,
        margin_px=rig.simulator.margin_px,
    )


def _core_view(rig: "Rig") -> CoreCameraView:
    """The view of `[core]`. Tubes between fins are seen edge on."""
    core = rig.required.core
    thickness_mm, breadth_mm = _outside_mm(rig.required.tube)
    if core.tubes > 1 and thickness_mm >= core.pitch_mm:
        raise InputError(f"tubes that are {thickness_mm:g} mm thick overlap; raise pitch_mm under [core]")
    width_mm = thickness_mm if rig.fins else max(thickness_mm, min(breadth_mm, _MOST_OF_PITCH * core.pitch_mm))
    # With no shape, the picture leaves as much room after the corners as before them.
    rows, columns = (max(math.ceil(max(at) + max(min(at), 0)), 0) + 1 for at in zip(*core.corners_px, strict=True))
    return CoreCameraView(
        _shape(rig, rows, columns, "the core's corners"),
        core.corners_px,
        core.tubes,
        pitch=core.pitch_mm / 1e3,
        length=core.length_mm / 1e3,
        width=width_mm / 1e3,
        finned=rig.fins is not None,
        starts_at=(rig.required.tube.view_starts_at_mm or 0.0) / 1e3,
    )


def _shape(rig: "Rig", rows: int, columns: int, what: str) -> tuple[int, int]:
    shape = getattr(rig.camera, "shape", None) or (rows, columns)
    if max(shape) > _MOST_PIXELS:
        raise InputError(f"{what} reach past {_MOST_PIXELS} pixels, the most that the simulated camera has")
    return shape


def _outside_mm(tube: Any) -> tuple[float, float]:
    """A tube's outer thickness and breadth."""
    if tube.shape == "round":
        return tube.outer_diameter_mm, tube.outer_diameter_mm
    if tube.shape == "slab":
        return tube.gap_mm + 2 * tube.wall_mm, tube.width_mm
    return tube.port_height_mm + 2 * tube.wall_mm, tube.ports * (tube.port_width_mm + tube.web_mm)
