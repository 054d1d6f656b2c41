"""The `[fin]` table of the cooling and fin methods."""

from typing import Literal

from ...drivers.settings import Positive, Table


class FinTable(Table):
    """`[fin]`. With no `shape` the fin fills the picture."""

    thickness_mm: Positive
    shape: Literal["annular", "rectangular"] | None = None
    outer_diameter_mm: Positive | None = None
    tube_centre_px: tuple[float, float] | None = None
    tube_diameter_mm: Positive | None = None
