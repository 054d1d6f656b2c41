"""The tables of the specimen: `[tube]`, `[fins]`, `[wall]`, `[fluid]`, `[[regions]]` and `[[views]]`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ...drivers.settings import Celsius, NotNegative, Positive, RigPath, Table
from ...estimators.inputs import Region


def _at_least(least: float, likely_unit: str) -> AfterValidator:
    def check(value: float) -> float:
        if value < least:
            raise ValueError(f"no material has {value:g}; if that is in {likely_unit}, multiply it by 1000")
        return value

    return AfterValidator(check)


Index = Annotated[int, Field(ge=0, strict=True)]
HeatCapacity = Annotated[Positive, _at_least(25, "kJ/kg K")]
SectionKey = Literal[
    "inner_diameter_mm",
    "outer_diameter_mm",
    "width_mm",
    "gap_mm",
    "port_width_mm",
    "port_height_mm",
    "wall_mm",
    "web_mm",
]

_SHAPE_KEYS = {
    "round": ("inner_diameter_mm", "outer_diameter_mm"),
    "slab": ("width_mm", "gap_mm", "wall_mm"),
    "multiport": ("ports", "port_width_mm", "port_height_mm", "wall_mm", "web_mm"),
}


class TubeTable(Table):
    """`[tube]`. A slab is a flat channel `width_mm` by `gap_mm` between two walls."""

    shape: Literal["round", "slab", "multiport"]
    heated_length_mm: Positive | None = None
    view_starts_at_mm: NotNegative | None = None
    flow_towards: Literal["top", "bottom", "left", "right"] | None = None
    inner_diameter_mm: Positive | None = None
    outer_diameter_mm: Positive | None = None
    width_mm: Positive | None = None
    gap_mm: Positive | None = None
    ports: Annotated[int, Field(ge=1, le=1000, strict=True)] | None = None
    port_width_mm: Positive | None = None
    port_height_mm: Positive | None = None
    wall_mm: Positive | None = None
    web_mm: Positive | None = None

    @model_validator(mode="after")
    def _fits_its_shape(self) -> Self:
        needed = _SHAPE_KEYS[self.shape]
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"a {self.shape} tube needs {', '.join(missing)}")
        others = {key for keys in _SHAPE_KEYS.values() for key in keys} - set(needed)
        if foreign := sorted(others & self.model_fields_set):
            raise ValueError(f"a {self.shape} tube has no {', '.join(foreign)}; remove that, or change the shape")
        if self.inner_diameter_mm and self.outer_diameter_mm and self.inner_diameter_mm >= self.outer_diameter_mm:
            raise ValueError("inner_diameter_mm must be less than outer_diameter_mm")
        return self

    def size_m(self, key: SectionKey) -> float:
        """A dimension that this shape has, in metres."""
        return getattr(self, key) / 1e3


class FinsTable(Table):
    """`[fins]`: the strips brazed between neighbouring tubes."""

    height_mm: Positive
    thickness_mm: Positive
    pitch_mm: Positive
    depth_mm: Positive

    @model_validator(mode="after")
    def _leaves_a_gap(self) -> Self:
        if self.thickness_mm >= self.pitch_mm:
            raise ValueError("thickness_mm must be less than pitch_mm")
        return self


class WallTable(Table):
    """`[wall]`. Steady methods need the conductivity alone."""

    conductivity_w_mk: Positive
    density_kg_m3: Annotated[Positive, _at_least(25, "g/cm³")] | None = None
    heat_capacity_j_kgk: HeatCapacity | None = None


class FluidTable(Table):
    """`[fluid]`: a CoolProp name, or `unknown`. Properties given here replace CoolProp's."""

    name: str
    temperature_c: Celsius | None = None
    pressure_kpa: Positive = 101.325
    boiling: bool = False
    flow_kg_s: Positive | None = None
    density_kg_m3: Positive | None = None
    heat_capacity_j_kgk: HeatCapacity | None = None
    conductivity_w_mk: Positive | None = None
    viscosity_pa_s: Positive | None = None


class RegionTable(Table):
    """One of `[[regions]]`. `power_share` weighs its part of the current against the other regions'."""

    name: Annotated[str, Field(min_length=1, max_length=64)]
    rows: tuple[Index, Index]
    columns: tuple[Index, Index]
    power_share: Positive = 1.0

    @model_validator(mode="after")
    def _has_pixels(self) -> Self:
        if self.rows[0] >= self.rows[1] or self.columns[0] >= self.columns[1]:
            raise ValueError("rows and columns are [first, one past the last], so the second must be the larger")
        return self

    def region(self) -> Region:
        """The region as the estimators take it."""
        return Region(self.name, self.rows, self.columns)


class ViewTable(Table):
    """One of `[[views]]`: a recording of a horizontal tube from one side."""

    path: RigPath
    angle_deg: float
    axis_row: float
