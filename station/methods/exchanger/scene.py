"""The simulated scene of the exchanger method."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.errors import InputError

if TYPE_CHECKING:
    from ....drivers.simulator.exchanger import Passage, PlateScene
    from ...rig import Rig
    from .table import ExchangerTable, SideTable, SpellTable

_SHAPE = (60, 120)


def exchanger_scene(rig: "Rig", method: "ExchangerTable") -> "PlateScene":
    """The rig's exchanger as an open plate, with the unknown side's stream on top."""
    from ....drivers.simulator.exchanger import Passage, PlateScene, Spell

    keys, counter = method.simulated, method.arrangement == "counter"
    names = ("hot", "cold") if method.unknown == "hot" else ("cold", "hot")
    sides: list[SideTable] = [getattr(method, name) for name in names]
    if sides[0].flow_area_mm2 is None or sides[1].inlet_region or sides[1].outlet_region:
        raise InputError(
            "to be simulated, the unknown side needs hydraulic_diameter_mm and flow_area_mm2, "
            "and the known side, which is out of view, needs channels for its temperatures"
        )
    half_wall = method.wall_mm / 2e3 / rig.required.wall.conductivity_w_mk if method.wall_mm else 0.0
    inlets = [
        getattr(keys, f"{name}_inlet_c") if side.inlet_c is None else side.inlet_c
        for name, side in zip(names, sides, strict=True)
    ]
    laws = (keys.c, keys.n, 1 / 3), (sides[1].nusselt.c, sides[1].nusselt.n, sides[1].nusselt.m)

    def passage(index: int, point: "SpellTable", mean_c: float) -> "Passage":
        side, (c, n, m) = sides[index], laws[index]
        fluid = side.side().fluid(mean_c + ZERO_CELSIUS_K)
        flow = side.flow_kg_s or getattr(point, f"{names[index]}_flow_kg_s")
        diameter, section = (side.hydraulic_diameter_mm or 1) / 1e3, (side.flow_area_mm2 or 1) / 1e6
        h = c * (flow / section * diameter / fluid.viscosity) ** n * fluid.prandtl**m * fluid.conductivity / diameter
        resistance = 1 / (side.h_w_m2k or h) + half_wall + (0.0 if index else point.fouling_m2k_w)
        return Passage(inlets[index] + ZERO_CELSIUS_K, flow, fluid.heat_capacity, 1 / resistance)

    def spell(point: "SpellTable") -> "Spell":
        """Properties belong to each stream's mean temperature, which trial runs find."""
        means, outlets = inlets, {"film_out": ("0", 1.0), "channel_out": ("1", 1.0)}
        trial = Spell(passage(0, point, means[0]), passage(1, point, means[1]), point.seconds)
        for _ in range(2):
            found = PlateScene([trial], method.area_m2, counter, _SHAPE, outlets).readings().values()
            means = [(inlet + outlet) / 2 for inlet, outlet in zip(inlets, found, strict=True)]
            trial = replace(trial, film=passage(0, point, means[0]), channel=passage(1, point, means[1]))
        return trial

    channels = {}
    for place, side, inlet in zip(("film", "channel"), sides, inlets, strict=True):
        for what, name in (("in", side.inlet_channel), ("out", side.outlet_channel), ("flow", side.flow_channel)):
            if name:
                volume = 1 / side.side().fluid(inlet + ZERO_CELSIUS_K).density if name.endswith("_m3_s") else 1.0
                channels[f"{place}_{what}"] = name, volume
    shape = getattr(rig.camera, "shape", None) or _SHAPE
    return PlateScene([spell(point) for point in keys.points], method.area_m2, counter, shape, channels)
