"""The simulated tubes that a rig describes, whatever drives them."""

import difflib
import math
import statistics
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ....drivers.simulator import ports, sections
from ....drivers.simulator.design import Clamps, Design, FinStrips, Tube
from ....drivers.simulator.faults import Fault, Production, continuity
from ....drivers.simulator.film import laminar_tube
from ....estimators.materials import Fluid
from ....stream.errors import InputError
from ...rig.fluids import fluid_of
from ...rig.simulator import FaultTable, SimulatorTable

if TYPE_CHECKING:
    from ...rig import Rig

WATER = Fluid(density=998.2, heat_capacity=4184.0, conductivity=0.598, viscosity=1.0e-3)
"""What flows in a simulated bank whose fluid the monitor is not told."""
LAMINAR_REYNOLDS = 2300.0
QUICKEST_S = 0.5
"""The wall's mesh resolves the depth that heat reaches in this time, the first moments of a part, at least."""


def design_of(rig: "Rig", length: float, view: tuple[float, float], quickest_s: float = QUICKEST_S) -> Design:
    """What the rig's tubes share. `view` is the range of z that the camera sees, in metres like `length`."""
    wall = rig.required.wall_material
    tube, table, fluid = rig.required.tube, rig.simulator, _fluid(rig)
    section, port = _meshes(tube, spacing=math.sqrt(wall.diffusivity * quickest_s) / 4)
    return Design(
        section=section,
        length=length,
        view=view,
        conductivity=wall.conductivity,
        wall_capacity=wall.volumetric_capacity,
        fluid_capacity=fluid.density * fluid.heat_capacity,
        fluid_heat_capacity=fluid.heat_capacity,
        boiling=bool(rig.fluid and rig.fluid.boiling),
        entrance=table.entrance_mm / 1e3 / statistics.fmean(table.flow_kg_s),
        room_loss=table.room_loss_w_m2k,
        fins=_fins(rig),
        port=port,
        fluid_conductivity=fluid.conductivity,
        cells=table.cells,
        clamps=Clamps(table.clamp_heat, table.clamp_capacity_j_k),
        turn_lag=table.turn_lag_s,
    )


def production_of(rig: "Rig", design: Design) -> Production:
    """The rig's healthy tubes, and how parts differ from them."""
    table, names = rig.simulator, [region.name for region in rig.regions]
    hs, flows = (_per_tube(table, key, len(names)) for key in ("h_w_m2k", "flow_kg_s"))
    passes = [index for index, count in enumerate(passes_of(rig)) for _ in range(count)]
    tubes = [
        Tube(region.name, h, flow, region.power_share, dry_h=table.dry_h, mixing=table.mixing, in_pass=in_pass)
        for region, h, flow, in_pass in zip(rig.regions, hs, flows, passes, strict=True)
    ]
    flows = [tube.flow * factor for tube, factor in zip(tubes, continuity(tubes), strict=True)]
    tubes = [
        replace(tube, flow=flow, laminar=laminar)
        for tube, flow, laminar in zip(tubes, flows, _laminar(rig, design, flows), strict=True)
    ]
    if (missing := -sum(min(fault.extra_tubes, 0) for fault in table.faults)) >= passes_of(rig)[-1]:
        raise InputError(f"[[simulator.faults]] extra_tubes take away {missing} tubes, which leaves a pass with none")
    return Production(
        design=design,
        tubes=tuple(laminar_tube(design, tube) if tube.laminar else tube for tube in tubes),
        faults=tuple(_fault(fault, names) for fault in table.faults),
        spread=table.spread,
        h_flow_exponent=table.h_flow_exponent,
        seed=getattr(rig.camera, "seed", 0) if table.seed is None else table.seed,
        current_spread=table.current_spread,
    )


def passes_of(rig: "Rig") -> tuple[int, ...]:
    """The number of tubes in each pass."""
    return rig.core.passes if rig.core and rig.core.passes else (len(rig.regions),)


def _fins(rig: "Rig") -> FinStrips | None:
    if (fins := rig.fins) is None:
        return None
    face = fins.depth_mm / fins.pitch_mm  # Area of one face, per metre of tube and of height.
    return FinStrips(fins.height_mm / 1e3, face * fins.thickness_mm / 1e3, 2 * face * rig.simulator.fin_loss_w_m2k)


def _fluid(rig: "Rig") -> Fluid:
    return (fluid_of(rig.fluid) if rig.fluid else None) or WATER


def _laminar(rig: "Rig", design: Design, flows: list[float]) -> list[bool]:
    """Whether each tube's ports are resolved, by its healthy flow."""
    table, viscosity = rig.simulator, _fluid(rig).viscosity
    if table.flow_model == "laminar":
        if design.boiling:
            raise InputError('[simulator] flow_model = "laminar" cannot simulate a boiling fluid; use "lumped"')
        return [True] * len(flows)
    # A rig whose method asks for one of the lumps of release 1.0 was written for mixed ports.
    asks_for_a_lump = getattr(rig.method, "flow_model", None) in ("developed", "developing")
    if table.flow_model == "lumped" or table.lumped_keys or design.boiling or asks_for_a_lump:
        return [False] * len(flows)
    return [bool(4 * flow / (design.section.wetted.sum() * viscosity) < LAMINAR_REYNOLDS) for flow in flows]


def _meshes(tube: Any, spacing: float) -> tuple[sections.SectionMesh, ports.Port]:
    if tube.shape == "round":
        inner, outer = tube.inner_diameter_mm / 1e3, tube.outer_diameter_mm / 1e3
        return sections.round_section(inner, outer, spacing), ports.round_port(inner)
    if tube.shape == "slab":
        width, gap = tube.width_mm / 1e3, tube.gap_mm / 1e3
        return sections.slab_section(width, gap, tube.wall_mm / 1e3, spacing), ports.plates_port(width, gap)
    width, height, wall, web = (mm / 1e3 for mm in (tube.port_width_mm, tube.port_height_mm, tube.wall_mm, tube.web_mm))
    section = sections.multiport_section(tube.ports, width, height, wall, web, spacing)
    return section, ports.rectangular_port(tube.ports, width, height)


def _per_tube(table: SimulatorTable, key: str, count: int) -> tuple[float, ...]:
    values = getattr(table, key)
    if len(values) not in (1, count):
        raise InputError(f"[simulator] {key} has {len(values)} values for {count} regions: give one, or one for each")
    return values * (count // len(values))


def _fault(table: FaultTable, names: list[str]) -> Fault:
    for name in table.tubes:
        if name not in names:
            nearest = difflib.get_close_matches(name, names, n=1, cutoff=0)[0]
            raise InputError(f'[[simulator.faults]] tubes: no region is named "{name}". Did you mean "{nearest}"?')
    dry_out = None if table.dry_out_mm is None else table.dry_out_mm / 1e3
    return Fault(dry_out=dry_out, **table.model_dump(exclude={"dry_out_mm"}))
