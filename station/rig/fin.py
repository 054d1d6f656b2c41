"""The `[fin]` and `[body]` tables of the cooling and fin methods."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...drivers.settings import Celsius, Positive, Table

Length = Annotated[float, Field(ge=1e-3, le=1e5, strict=True)]
Coordinate = Annotated[float, Field(ge=-1e5, le=1e5, strict=True)]

_SHAPE_KEYS = {
    None: (),
    "annular": ("outer_diameter_mm", "tube_diameter_mm"),
    "rectangular": ("width_mm", "height_mm"),
    "pin": ("diameter_mm", "length_mm"),
    "straight": ("thickness_mm", "length_mm"),
}
RODS = ("pin", "straight")
"""The shapes of constant cross-section, which stand on a base and not round a tube."""
_ONLY_FOR = {
    "outer_diameter_mm": ("annular",),
    "width_mm": ("rectangular", "straight"),
    "height_mm": ("rectangular",),
    "centre_px": ("rectangular",),
    "rotation_deg": ("rectangular",),
    "diameter_mm": ("pin",),
    "length_mm": RODS,
    "base_px": RODS,
    "tip_px": RODS,
}


class FinTable(Table):
    """`[fin]`. With no `shape` the fin fills the picture."""

    thickness_mm: Length | None = None
    """The whole thickness."""
    shape: Literal["annular", "rectangular", "pin", "straight"] | None = None
    """With none, the fin fills the picture."""
    diameter_mm: Length | None = None
    """Of a pin."""
    length_mm: Length | None = None
    """Of a pin or straight fin."""
    base_px: tuple[Coordinate, Coordinate] | None = None
    """The ends of a pin's or straight fin's axis in the picture. They also give its scale."""
    tip_px: tuple[Coordinate, Coordinate] | None = None
    """The ends of a pin's or straight fin's axis in the picture. They also give its scale."""
    outer_diameter_mm: Length | None = None
    """Of an annular fin."""
    width_mm: Length | None = None
    """Of a rectangular fin. A straight one has only a width."""
    height_mm: Length | None = None
    """Of a rectangular fin. A straight one has only a width."""
    centre_px: tuple[Coordinate, Coordinate] | None = None
    """Of a rectangular fin; by default the tube's."""
    rotation_deg: Annotated[float, Field(ge=-360, le=360, strict=True)] = 0.0
    """Of a rectangular fin, anticlockwise."""
    tube_centre_px: tuple[Coordinate, Coordinate] | None = None
    """Of the tube through the fin."""
    tube_diameter_mm: Length | None = None
    """Of the tube through the fin."""
    flow_towards: Literal["top", "bottom", "left", "right"] | None = None
    """For a cooling's centre line; by default away from the highest h."""
    emissivity: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    """With both known, radiation is subtracted from h. By default they are the camera's."""
    surroundings_temperature_c: Celsius | None = None
    """With both known, radiation is subtracted from h. By default they are the camera's."""

    @model_validator(mode="after")
    def _fits_its_shape(self) -> Self:
        if missing := [key for key in _SHAPE_KEYS[self.shape] if getattr(self, key) is None]:
            raise ValueError(f'shape = "{self.shape}" needs {", ".join(missing)}')
        for key, shapes in _ONLY_FOR.items():
            if key in self.model_fields_set and self.shape not in shapes:
                named = " or ".join(f'"{shape}"' for shape in shapes)
                raise ValueError(f"{key} needs shape = {named}; set that, or remove the key")
        if self.shape in RODS and (self.tube_centre_px or self.tube_diameter_mm):
            raise ValueError(f"a {self.shape} fin has no tube; remove tube_centre_px and tube_diameter_mm")
        if self.base_px and self.base_px == self.tip_px:
            raise ValueError("base_px and tip_px are the two ends of the fin's axis, and must differ")
        if self.shape != "annular" and (self.tube_centre_px is None) != (self.tube_diameter_mm is None):
            raise ValueError("tube_centre_px and tube_diameter_mm go together; give both or neither")
        if self.shape == "rectangular" and not (self.centre_px or self.tube_centre_px):
            raise ValueError("a rectangular fin needs centre_px, or a tube to be centred on")
        for key in ("outer_diameter_mm", "width_mm", "height_mm"):
            if (size := getattr(self, key)) and size <= (self.tube_diameter_mm or 0):
                raise ValueError(f"{key} must be more than tube_diameter_mm")
        return self


class BodyTable(Table):
    """`[body]`: a solid of any shape that cools or warms as one lump. `area_mm2` is the surface that the fluid wets."""

    volume_mm3: Positive
    """The body's volume."""
    area_mm2: Positive
    """Its wetted surface."""

    @model_validator(mode="after")
    def _is_a_solid(self) -> Self:
        # One face of a plate may be all that is wetted, so only a slip of units is refused.
        if self.area_mm2 < 0.02 * (36 * math.pi * self.volume_mm3**2) ** (1 / 3):
            raise ValueError("area_mm2 is under 2% of that of a sphere of this volume; check both units")
        return self
