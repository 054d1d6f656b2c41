"""The rig keys of the inverse method."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ....drivers.settings import NotNegative, Positive, Table
from ...rig.specimen import Index
from ..method import Method


class DepositTable(Table):
    """One of `[[method.simulated.deposits]]`: a patch of fouling, where h falls to the share `h` of its value."""

    at_mm: NotNegative
    """Its centre, along the tube."""
    angle_deg: Annotated[float, Field(strict=True)] = 0.0
    """Its centre, round the tube."""
    size_mm: Positive = 8.0
    """Its width."""
    h: Positive = 0.5
    """The share of h left at its centre."""
    from_s: NotNegative = 0.0
    """When it appears."""
    until_s: Positive | None = None
    """When it goes."""
    repeat_s: Positive | None = None
    """The period with which it returns."""


class InsertSceneTable(Table):
    """`[method.simulated]`. `h_w_m2k` is that of the plain tube."""

    h_w_m2k: Positive = 4000.0
    """Of the plain tube."""
    power_w: Positive | None = None
    """By default for a rise of 6 K."""
    deposits: Annotated[tuple[DepositTable, ...], Field(max_length=32)] = ()
    """Patches of fouling."""


class InverseTable(Method):
    """The `[method]` table. Pictures are `unwrapped`, or `[[views]]`, or one camera's with the axis at `axis_px`."""

    sharpens: ClassVar[bool] = False  # sharpened frames have coloured noise, and ring at the tube's outline

    unwrapped: Annotated[bool, Field(strict=True)] = False
    """The rows of a frame go once round the tube."""
    axis_px: NotNegative | None = None
    """For one camera, the row or column of the tube's axis."""
    half_angle_deg: Annotated[float, Field(ge=5, le=60, strict=True)] | None = None
    """How far from the camera's axis pixels are used: 30, or up to 60 to close the ring."""
    span_px: tuple[Index, Index] | None = None
    """The range used along the tube. Leave out clamps and bare metal."""
    insert_at_mm: Annotated[float, Field(strict=True)] | None = None
    """From the picture's upstream edge. Needed for Nu."""
    order: Annotated[int, Field(ge=0, le=2, strict=True)] = 2
    """Of the smoothing: 0, 1 or 2."""
    ends: Literal["open", "insulated"] = "open"
    """`"open"` fits the heat conducted through the map's ends."""
    window_s: Positive = 10.0
    """Frames are averaged over this time."""
    map_noise_k: Positive | None = None
    """Of the averaged map; by default measured. A value 20% too low ruins the map."""
    min_difference_k: Positive = 0.5
    """The least rise of the inner wall above the fluid."""
    bulk_channel: Annotated[str, Field(pattern=r"_c$")] | None = None
    """A sensor's channel that gives the bulk temperature."""
    temperature_tolerance_k: NotNegative = 0.2
    """Of the camera against the fluid's thermometer, for the budget."""
    simulated: InsertSceneTable = Field(default_factory=InsertSceneTable)
    """A heated tube, with a butterfly insert at `insert_at_mm`."""
