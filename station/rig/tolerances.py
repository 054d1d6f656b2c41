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
    """Of the meter."""
    gain: Share = 0.01
    """Of emissivity and the camera's scale, under Joule heating."""
    clock_offset_s: NotNegative = 0.0
    """Of the clock offset under `[method]`."""
    heated_length: Share = 0.0
    """Of that size."""
    pixel_size: Share = 0.0
    """Of that size."""
    view_start_mm: NotNegative = 0.0
    """Of `view_starts_at_mm`."""
    channel_size: Share = 0.0
    """Of the bore, the gap or the ports."""
    wall_thickness: Share = 0.0
    """Of that size."""
    wall_conductivity: Share = 0.0
    """Of that property."""
    wall_heat_capacity: Share = 0.0
    """Of the wall's ρc."""
    fluid_heat_capacity: Share = 0.0
    """Of that property."""
