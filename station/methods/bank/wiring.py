"""A rig's tubes, view and tolerances in the terms of the bank model, for both methods that use it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from ....estimators.bank.geometry import Bank, BankView, CoreView, Fins, Tolerances
from ....estimators.bank.sections import Multiport, Round, Section, Slab
from ....stream.errors import InputError
from ...rig.fluids import fluid_of

if TYPE_CHECKING:
    from ...rig import Rig

_LEAST_PIXELS = 3


def bank_of(rig: "Rig", length: float, room_loss: float, fin_loss: float) -> Bank:
    """The rig's tubes, modelled over `length` metres. The losses are in W/m²K."""
    fluid, fins = rig.required.fluid, None
    if table := rig.fins:
        sizes = (table.height_mm / 1e3, table.thickness_mm / 1e3, table.pitch_mm / 1e3, table.depth_mm / 1e3)
        fins = Fins(*sizes, fin_loss)
    return Bank(
        section=_section_of(rig),
        wall=rig.required.wall_material,
        heated_length=length,
        fluid=fluid_of(fluid),
        boiling=fluid.boiling,
        fins=fins,
        room_loss=room_loss,
    )


def camera_view_of(rig: "Rig") -> BankView | CoreView:
    """Where the rig's tubes lie in the picture."""
    if core := rig.core:
        pitch, length = core.pitch_mm / 1e3, core.length_mm / 1e3
        return CoreView(
            tubes=core.tubes,
            pitch=pitch,
            length=length,
            corners=core.corners_px,
            passes=core.passes,
            starts_at=_starts_at(rig),
            most_shift_px=core.most_shift_px,
        )
    return regions_view_of(rig)


def regions_view_of(rig: "Rig") -> BankView:
    """The rig's regions. A core's are the boxes round its tubes' nominal axes."""
    regions = tuple(table.region() for table in rig.regions)
    if core := rig.core:
        view = BankView(regions, 1.0, _starts_at(rig), core.flow_towards)
        return replace(view, pixel_size=core.length_mm / 1e3 / view.length)
    shares = tuple(table.power_share for table in rig.regions)
    return BankView(regions, rig.required.pixel_size_mm / 1e3, _starts_at(rig), rig.required.flow_towards, shares)


def check_lengths(view: BankView) -> None:
    """Refuse a region that is too short to show a flow."""
    for region in view.regions:
        first, end = region.rows if view.vertical else region.columns
        if end - first < _LEAST_PIXELS:
            raise InputError(
                f'region "{region.name}" is {end - first} pixel(s) long in the direction of flow, and the flow '
                f"needs {_LEAST_PIXELS} or more; lengthen it, or correct tube.flow_towards"
            )


def tolerances_of(rig: "Rig") -> Tolerances:
    """The rig's own standard uncertainties."""
    stated = rig.tolerances.model_dump()
    stated["clock_offset"], stated["view_start"] = stated.pop("clock_offset_s"), stated.pop("view_start_mm") / 1e3
    return Tolerances(**stated)


def _starts_at(rig: "Rig") -> float:
    return (rig.required.tube.view_starts_at_mm or 0.0) / 1e3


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
