"""The `[tolerances]` table: how well the rig's own figures are known."""

from typing import Annotated

from pydantic import Field

from ...drivers.settings import NotNegative, Table

Share = Annotated[float, Field(ge=0, lt=0.5, strict=True)]


class TolerancesTable(Table):
    """`[tolerances]`: standard uncertainties, as fractions of the value unless the key names a unit.

    They make a budget of their own, reported beside the measurement's uncertainty. They are the same for every
    tube, so they drop out of limits against the bank's median.
    """

    power: Share = 0.0
    gain: Share = 0.01
    clock_offset_s: NotNegative = 0.0
    heated_length: Share = 0.0
    pixel_size: Share = 0.0
    view_start_mm: NotNegative = 0.0
    channel_size: Share = 0.0
    wall_thickness: Share = 0.0
    wall_conductivity: Share = 0.0
    wall_heat_capacity: Share = 0.0
    fluid_heat_capacity: Share = 0.0
