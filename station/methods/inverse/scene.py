"""The simulated scene of the inverse method."""

import math
from typing import TYPE_CHECKING

from ....stream.calibration import ZERO_CELSIUS_K

if TYPE_CHECKING:
    from ....drivers.simulator.insert import InsertScene
    from ...rig import Rig
    from .table import InverseTable

_STEEL = 7900.0, 500.0  # kg/m³ and J/kg K, where the rig gives neither
_RISE_K = 6.0  # of the wall above the fluid, where the rig gives no power


def insert_scene(rig: "Rig", method: "InverseTable") -> "InsertScene":
    """The rig's tube, with a butterfly insert if the rig says where."""
    from ....drivers.simulator.insert import Deposit, InsertScene, InsertTube, Sight
    from ...rig.fluids import fluid_of

    tube, wall, fluid, keys = rig.required.tube, rig.required.wall, rig.required.fluid, method.simulated
    pixel = rig.required.pixel_size_mm / 1e3
    inner, outer, heated = (
        tube.size_m("inner_diameter_mm"),
        tube.size_m("outer_diameter_mm"),
        rig.required.heated_length_mm / 1e3,
    )
    if shape := getattr(rig.camera, "shape", None):
        across, along = shape[::-1] if tube.flow_towards in ("top", "bottom") else shape
    else:
        across = round(math.pi * outer / pixel) if method.axis_px is None else math.ceil(2 * method.axis_px + 1)
        along = round(7 * inner / pixel)
    power = getattr(rig.electrical, "power_w", None) or keys.power_w
    power = power or _RISE_K * keys.h_w_m2k * math.pi * inner * heated
    properties = fluid_of(fluid) if fluid.flow_kg_s else None
    deposits = [
        Deposit(
            place=deposit.at_mm / 1e3,
            angle=math.radians(deposit.angle_deg),
            size=deposit.size_mm / 1e3,
            factor=deposit.h,
            from_s=deposit.from_s,
            until_s=deposit.until_s or math.inf,
            repeat_s=deposit.repeat_s or math.inf,
        )
        for deposit in keys.deposits
    ]
    physics = InsertTube(
        inner,
        outer,
        heated,
        wall.conductivity_w_mk,
        capacity=(wall.density_kg_m3 or _STEEL[0]) * (wall.heat_capacity_j_kgk or _STEEL[1]),
        power=power,
        bulk=rig.required.fluid_temperature_c + ZERO_CELSIUS_K,
        h=keys.h_w_m2k,
        length=along * pixel,
        insert=None if method.insert_at_mm is None else method.insert_at_mm / 1e3,
        warming=power / (heated * fluid.flow_kg_s * properties.heat_capacity)
        if properties and fluid.flow_kg_s
        else 0.0,
        margin=inner / 2,
        deposits=deposits,
    )
    return InsertScene(physics, Sight(across, along, method.axis_px, flow_towards=rig.required.flow_towards))
