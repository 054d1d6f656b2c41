"""A rig's tubes, view and tolerances in the terms of the bank model, for both methods that use it."""

from typing import TYPE_CHECKING

from ....estimators.bank.geometry import Bank, BankView, CoreView, Fins, Tolerances
from ....estimators.bank.sections import Multiport, Round, Section, Slab
from ...rig.fluids import fluid_of

if TYPE_CHECKING:
    from ...rig import Rig


def bank_of(rig: "Rig", length: float, room_loss: float, fin_loss: float) -> Bank:
    """The rig's tubes, modelled over `length` metres. The losses are in W/m²K."""
    fluid, fins = rig.required.fluid, None
    if table := rig.fins:
        sizes = (table.height_mm / 1e3, table.thickness_mm / 1e3, table.pitch_mm / 1e3, table.depth_mm / 1e3)
        fins = Fins(*sizes, fin_loss)
    return Bank(_section_of(rig), rig.required.wall_material, length, fluid_of(fluid), fluid.boiling, fins, room_loss)


def camera_view_of(rig: "Rig") -> BankView | CoreView:
    """Where the rig's tubes lie in the picture."""
    starts_at = (rig.required.tube.view_starts_at_mm or 0.0) / 1e3
    if core := rig.core:
        return CoreView(core.tubes, core.pitch_mm / 1e3, core.length_mm / 1e3, core.corners_px, core.passes)
    return BankView(
        tuple(table.region() for table in rig.regions),
        rig.required.pixel_size_mm / 1e3,
        starts_at,
        rig.required.flow_towards,
        tuple(table.power_share for table in rig.regions),
    )


def tolerances_of(rig: "Rig") -> Tolerances:
    """The rig's own standard uncertainties."""
    stated = rig.tolerances.model_dump()
    stated["clock_offset"], stated["view_start"] = stated.pop("clock_offset_s"), stated.pop("view_start_mm") / 1e3
    return Tolerances(**stated)


def _section_of(rig: "Rig") -> Section:
    tube = rig.required.tube
    if tube.shape == "round":
        return Round(tube.size_m("inner_diameter_mm"), tube.size_m("outer_diameter_mm"))
    if tube.shape == "slab":
        return Slab(tube.size_m("width_mm"), tube.size_m("gap_mm"), tube.size_m("wall_mm"))
    return Multiport(
        tube.ports or 1,
        tube.size_m("port_width_mm"),
        tube.size_m("port_height_mm"),
        tube.size_m("wall_mm"),
        tube.size_m("web_mm"),
    )
