"""The rig keys of the inverse method."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from ....drivers.settings import NotNegative, Positive, Table
from ...rig.specimen import Index
from ..method import Method


class DepositTable(Table):
    """One of `[[method.simulated.deposits]]`: a patch of fouling, where h falls to the share `h` of its value."""

    at_mm: NotNegative
    angle_deg: Annotated[float, Field(strict=True)] = 0.0
    size_mm: Positive = 8.0
    h: Positive = 0.5
    from_s: NotNegative = 0.0
    until_s: Positive | None = None
    repeat_s: Positive | None = None


class InsertSceneTable(Table):
    """`[method.simulated]`. `h_w_m2k` is that of the plain tube."""

    h_w_m2k: Positive = 4000.0
    power_w: Positive | None = None
    deposits: Annotated[tuple[DepositTable, ...], Field(max_length=32)] = ()


class InverseTable(Method):
    """The `[method]` table. Pictures are `unwrapped`, or `[[views]]`, or one camera's with the axis at `axis_px`."""

    sharpens: ClassVar[bool] = False  # sharpened frames have coloured noise, and ring at the tube's outline

    unwrapped: Annotated[bool, Field(strict=True)] = False
    axis_px: NotNegative | None = None
    half_angle_deg: Annotated[float, Field(ge=5, le=60, strict=True)] | None = None
    span_px: tuple[Index, Index] | None = None
    insert_at_mm: Annotated[float, Field(strict=True)] | None = None
    order: Annotated[int, Field(ge=0, le=2, strict=True)] = 2
    ends: Literal["open", "insulated"] = "open"
    window_s: Positive = 10.0
    map_noise_k: Positive | None = None
    min_difference_k: Positive = 0.5
    bulk_channel: Annotated[str, Field(pattern=r"_c$")] | None = None
    temperature_tolerance_k: NotNegative = 0.2
    simulated: InsertSceneTable = Field(default_factory=InsertSceneTable)
