"""The rig's fin, as the simulator takes it."""

import math
from typing import TYPE_CHECKING

from ....drivers.simulator.faults import Fault
from ....drivers.simulator.plate import FaultPatch, Plate
from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.errors import InputError
from ...rig.simulator import FaultTable
from .wiring import radiation_of

if TYPE_CHECKING:
    from ...rig import Rig

_SHAPE = (120, 160)
_ALUMINIUM_J_M3K = 2.43e6
_TIMING = {"h", "from_s", "until_s", "ramp_s", "repeat_s"}


def plate_of(rig: "Rig") -> Plate:
    """The fin that the rig describes. Without a density and heat capacity it has aluminium's."""
    fin, wall, radiation = rig.required.fin, rig.required.wall, radiation_of(rig)
    shape = getattr(rig.camera, "shape", None) or _SHAPE
    plate = Plate(
        shape=shape,
        pixel=rig.required.pixel_size_mm / 1000,
        thickness=rig.required.fin_thickness_mm / 1000,
        conductivity=wall.conductivity_w_mk,
        volumetric_capacity=(wall.density_kg_m3 or 0) * (wall.heat_capacity_j_kgk or 0) or _ALUMINIUM_J_M3K,
        air_k=rig.required.fluid_temperature_c + ZERO_CELSIUS_K,
        tube_centre=fin.tube_centre_px or (shape[0] / 2, shape[1] / 2),
        tube_radius=(fin.tube_diameter_mm or 0) / 2000,
        outer_radius=fin.outer_diameter_mm / 2000 if fin.outer_diameter_mm else None,
        sides=((fin.width_mm or 0) / 1000, (fin.height_mm or 0) / 1000) if fin.shape == "rectangular" else None,
        centre=fin.centre_px,
        rotation=math.radians(fin.rotation_deg),
        flow_towards=fin.flow_towards or "right",
        emissivity=radiation.emissivity if radiation else 0.0,
        surroundings_k=radiation.surroundings_k if radiation else 0.0,
        patches=tuple(patch for table in rig.simulator.faults for patch in _patches(rig, table, shape)),
    )
    if plate.metal().sum() < 16:
        raise InputError(f"the fin lies outside the simulated {shape[0]} x {shape[1]} picture; check [fin]")
    return plate


def _patches(rig: "Rig", table: FaultTable, shape: tuple[int, int]) -> list[FaultPatch]:
    if foreign := sorted(table.model_fields_set - _TIMING - {"tubes"}):
        raise InputError(
            f"[[simulator.faults]] {foreign[0]} has no meaning on a fin; use h, a factor on the regions' h"
        )
    fault = Fault(**table.model_dump(include=_TIMING))
    boxes = {region.name: (region.rows, region.columns) for region in rig.regions}
    if unknown := [name for name in table.tubes if name not in boxes]:
        raise InputError(f'[[simulator.faults]] tubes: no region is named "{unknown[0]}"; add it under [[regions]]')
    everywhere = ((-shape[0], 2 * shape[0]), (-shape[1], 2 * shape[1]))
    return [FaultPatch(*box, fault) for box in [boxes[name] for name in table.tubes] or [everywhere]]
