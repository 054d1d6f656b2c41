"""The simulated bank that a rig describes."""

import difflib
import math
import statistics
from typing import TYPE_CHECKING, Any

from ...drivers.simulator import sections
from ...drivers.simulator.bank import Design, Fins, Tube
from ...drivers.simulator.bank_scene import BankRig, BankScene
from ...drivers.simulator.bank_view import View
from ...drivers.simulator.faults import Fault, Production
from ...drivers.simulator.heating import Heating
from ...drivers.simulator.line import LineScene
from ...estimators.materials import Fluid, Wall
from ...stream.calibration import ZERO_CELSIUS_K
from ...stream.errors import InputError
from ...stream.state import Box
from ..fluids import fluid_of
from ..rig.simulator import FaultTable, SimulatorTable

if TYPE_CHECKING:
    from ..rig import Rig

RISE_K = 3.0
"""Where the rig gives no power, the peak is that which would hold the warmest healthy wall this far above the inlet."""
_FREQUENCY_HZ = 0.05
WATER = Fluid(density=998.2, heat_capacity=4184.0, conductivity=0.598, viscosity=1.0e-3)
"""What flows in a simulated bank whose fluid the monitor is not told."""
_MOST_TUBES = 200


def bank_scene(rig: "Rig") -> BankScene | LineScene:
    """One bank, or for a rig with `[parts]` a line of them."""
    table, bank = rig.simulator, bank_rig(rig)
    if rig.parts is None:
        return BankScene(bank, table.heating_starts_s)
    # By default the heating outlasts the monitor's time limit, so that it is the verdict that ends it.
    limit_s = table.heating_limit_s or rig.limits.time_limit_s + 2.0
    return LineScene(bank, rig.parts.trigger == "request", table.gap_s, limit_s)


def bank_rig(rig: "Rig") -> BankRig:
    """The rig in the simulator's terms. `.production.truth(part)` gives the true values of any part's tubes."""
    table = rig.simulator
    frequency = table.frequency_hz or getattr(rig.method, "frequency_hz", None) or _FREQUENCY_HZ
    view, production = _view(rig), _production(rig)
    design = _design(rig, view, frequency)
    peak = _peak_power(design, production.tubes) if table.power_w is None else table.power_w
    heating = Heating(peak, frequency, table.resistance_ohm, table.waveform, table.levels)
    between_frames = 1 / (getattr(rig.camera, "frame_rate_hz", None) or math.inf)
    step = table.step_s or min(0.005 / frequency, max(0.02, between_frames / 2), 0.25)
    return BankRig(design, production, heating, view, step)


def _view(rig: "Rig") -> View:
    if not 1 <= len(rig.regions) <= _MOST_TUBES:
        raise InputError(f"a simulated bank has one tube for each of [[regions]]: give from 1 to {_MOST_TUBES}")
    tube = rig.need("tube")
    boxes = tuple(Box(region.name, region.rows, region.columns) for region in rig.regions)
    # With no shape, the picture leaves as much room after the regions as before them.
    spans = [box.rows for box in boxes], [box.columns for box in boxes]
    rows, columns = (max(last for _, last in span) + min(first for first, _ in span) for span in spans)
    shape = getattr(rig.camera, "shape", None) or (rows, columns)
    if max(shape) > 4096:
        raise InputError("the regions reach past 4096 pixels, the most that the simulated camera has")
    celsius = rig.fluid.temperature_c if rig.fluid and rig.fluid.temperature_c is not None else rig.simulator.room_c
    return View(
        shape,
        boxes,
        tube.flow_towards,
        starts_at=(tube.view_starts_at_mm or 0.0) / 1e3,
        pixel=rig.need("camera.pixel_size_mm") / 1e3,
        fluid_k=celsius + ZERO_CELSIUS_K,
        room_k=rig.simulator.room_c + ZERO_CELSIUS_K,
        margin_px=rig.simulator.margin_px,
    )


def _design(rig: "Rig", view: View, frequency: float) -> Design:
    keys = "conductivity_w_mk", "density_kg_m3", "heat_capacity_j_kgk"
    wall = Wall(*(rig.need(f"wall.{key}") for key in keys))
    fluid = (fluid_of(rig.fluid) if rig.fluid else None) or WATER
    tube, fins, table = rig.need("tube"), rig.fins, rig.simulator
    # The mesh resolves the depth that heat reaches in a fraction of a period, or in the first moments of a part.
    spacing = math.sqrt(wall.diffusivity * min(0.5, 1 / (2 * math.pi * frequency))) / 4
    first, last = view.extent()
    return Design(
        section=_section(tube, spacing),
        heated_length=tube.heated_length_mm / 1e3,
        view=(view.starts_at, view.starts_at + (last - first) * view.pixel),
        conductivity=wall.conductivity,
        wall_capacity=wall.volumetric_capacity,
        fluid_capacity=fluid.density * fluid.heat_capacity,
        fluid_heat_capacity=fluid.heat_capacity,
        boiling=bool(rig.fluid and rig.fluid.boiling),
        entrance=table.entrance_mm / 1e3 / statistics.fmean(table.flow_kg_s),
        room_loss=table.room_loss_w_m2k,
        fins=Fins(fins.height_mm / 1e3, fins.thickness_mm * fins.depth_mm / fins.pitch_mm / 1e3) if fins else None,
    )


def _section(tube: Any, spacing: float) -> sections.Section:
    if tube.shape == "round":
        return sections.round_section(tube.inner_diameter_mm / 1e3, tube.outer_diameter_mm / 1e3, spacing)
    if tube.shape == "slab":
        return sections.slab_section(tube.width_mm / 1e3, tube.gap_mm / 1e3, tube.wall_mm / 1e3, spacing)
    width, height, wall, web = (mm / 1e3 for mm in (tube.port_width_mm, tube.port_height_mm, tube.wall_mm, tube.web_mm))
    return sections.multiport_section(tube.ports, width, height, wall, web, spacing)


def _production(rig: "Rig") -> Production:
    table, names = rig.simulator, [region.name for region in rig.regions]
    hs, flows = (_per_tube(table, key, len(names)) for key in ("h_w_m2k", "flow_kg_s"))
    tubes = tuple(
        Tube(region.name, h, flow, current=region.power_share, dry_h=table.dry_h)
        for region, h, flow in zip(rig.regions, hs, flows, strict=True)
    )
    faults = tuple(_fault(fault, names) for fault in table.faults)
    seed = getattr(rig.camera, "seed", 0)
    return Production(tubes, faults, table.spread, table.h_flow_exponent, int(table.misplace_px), seed)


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


def _peak_power(design: Design, tubes: tuple[Tube, ...]) -> float:
    def resistance(tube: Tube) -> float:
        film = 1 / (tube.h * design.section.wetted.sum() * design.heated_length)
        return film + (0.0 if design.boiling else 1 / (tube.flow * design.fluid_heat_capacity))

    return float(RISE_K * sum(tube.current for tube in tubes) / max(tube.current * resistance(tube) for tube in tubes))
