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
    """A slab is one flat channel between two walls."""
    heated_length_mm: Positive | None = None
    """Between the electrodes, for `periodic` and `inverse`; by default a core's length. For flushed regions, the tube's
    whole length."""
    view_starts_at_mm: NotNegative | None = None
    """From the upstream electrode, or a flushed tube's inlet, to the regions."""
    flow_towards: Literal["top", "bottom", "left", "right"] | None = None
    """The side of the picture that the fluid moves to."""
    inner_diameter_mm: Positive | None = None
    """Of a round tube."""
    outer_diameter_mm: Positive | None = None
    """Of a round tube."""
    width_mm: Positive | None = None
    """Of a slab's channel."""
    gap_mm: Positive | None = None
    """Of a slab's channel."""
    ports: Annotated[int, Field(ge=1, le=1000, strict=True)] | None = None
    """In a multiport tube."""
    port_width_mm: Positive | None = None
    """Of one port."""
    port_height_mm: Positive | None = None
    """Of one port."""
    wall_mm: Positive | None = None
    """The thickness of a flat wall."""
    web_mm: Positive | None = None
    """The thickness of the webs between ports."""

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
    """From tube to tube."""
    thickness_mm: Positive
    """Of one strip."""
    pitch_mm: Positive
    """From one strip to the next along the tube."""
    depth_mm: Positive
    """In the direction of the air."""

    @model_validator(mode="after")
    def _leaves_a_gap(self) -> Self:
        if self.thickness_mm >= self.pitch_mm:
            raise ValueError("thickness_mm must be less than pitch_mm")
        return self


class WallTable(Table):
    """`[wall]`. Steady methods need the conductivity alone."""

    conductivity_w_mk: Positive
    """The steady methods need only this."""
    density_kg_m3: Annotated[Positive, _at_least(25, "g/cm³")] | None = None
    """The other methods need these too. They also make a fin's test for steadiness exact."""
    heat_capacity_j_kgk: HeatCapacity | None = None
    """The other methods need these too. They also make a fin's test for steadiness exact."""


class FluidTable(Table):
    """`[fluid]`: a CoolProp name, or `unknown`. Properties given here replace CoolProp's."""

    name: str
    """A CoolProp name, such as `"water"`. With `"unknown"`, flows are given as ṁc and as shares."""
    temperature_c: Celsius | None = None
    """At the inlet. For `inverse`, the bulk in the middle of the view."""
    pressure_kpa: Positive = 101.325
    """Absolute. Required for a refrigerant that would otherwise be a gas."""
    boiling: bool = False
    """Two-phase flow. No flow is fitted, so tubes are judged on h."""
    flow_kg_s: Positive | None = None
    """A known flow, for methods that do not measure it."""
    density_kg_m3: Positive | None = None
    """In place of CoolProp's values."""
    heat_capacity_j_kgk: HeatCapacity | None = None
    """In place of CoolProp's values."""
    conductivity_w_mk: Positive | None = None
    """In place of CoolProp's values."""
    viscosity_pa_s: Positive | None = None
    """In place of CoolProp's values."""


class RegionTable(Table):
    """One of `[[regions]]`. `power_share` weighs its part of the current against the other regions'."""

    name: Annotated[str, Field(min_length=1, max_length=64)]
    """Different for each."""
    rows: tuple[Index, Index]
    """The box. Keep it inside the tube's edges."""
    columns: tuple[Index, Index]
    """The box. Keep it inside the tube's edges."""
    power_share: Positive = 1.0
    """Its weight in the sharing of the power."""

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
    """The recording."""
    angle_deg: float
    """Such that (row − `axis_row`) × pixel size = outer radius × sin(angle − `angle_deg`)."""
    axis_row: float
    """Such that (row − `axis_row`) × pixel size = outer radius × sin(angle − `angle_deg`)."""
