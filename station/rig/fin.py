"""The `[fin]` table of the cooling and fin methods."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...drivers.settings import Celsius, Table

Length = Annotated[float, Field(ge=1e-3, le=1e5, strict=True)]
Coordinate = Annotated[float, Field(ge=-1e5, le=1e5, strict=True)]

_SHAPE_KEYS = {
    None: (),
    "annular": ("outer_diameter_mm", "tube_centre_px", "tube_diameter_mm"),
    "rectangular": ("width_mm", "height_mm"),
}
_ONLY_FOR = {
    "outer_diameter_mm": "annular",
    "width_mm": "rectangular",
    "height_mm": "rectangular",
    "centre_px": "rectangular",
    "rotation_deg": "rectangular",
}


class FinTable(Table):
    """`[fin]`. With no `shape` the fin fills the picture."""

    thickness_mm: Length | None = None
    shape: Literal["annular", "rectangular"] | None = None
    outer_diameter_mm: Length | None = None
    width_mm: Length | None = None
    height_mm: Length | None = None
    centre_px: tuple[Coordinate, Coordinate] | None = None
    rotation_deg: Annotated[float, Field(ge=-360, le=360, strict=True)] = 0.0
    tube_centre_px: tuple[Coordinate, Coordinate] | None = None
    tube_diameter_mm: Length | None = None
    flow_towards: Literal["top", "bottom", "left", "right"] | None = None
    emissivity: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    surroundings_temperature_c: Celsius | None = None

    @model_validator(mode="after")
    def _fits_its_shape(self) -> Self:
        if missing := [key for key in _SHAPE_KEYS[self.shape] if getattr(self, key) is None]:
            raise ValueError(f'shape = "{self.shape}" needs {", ".join(missing)}')
        for key, shape in _ONLY_FOR.items():
            if key in self.model_fields_set and shape != self.shape:
                raise ValueError(f'{key} needs shape = "{shape}"; set that, or remove the key')
        if (self.tube_centre_px is None) != (self.tube_diameter_mm is None):
            raise ValueError("tube_centre_px and tube_diameter_mm go together; give both or neither")
        if self.shape == "rectangular" and not (self.centre_px or self.tube_centre_px):
            raise ValueError("a rectangular fin needs centre_px, or a tube to be centred on")
        for key in ("outer_diameter_mm", "width_mm", "height_mm"):
            if (size := getattr(self, key)) and size <= (self.tube_diameter_mm or 0):
                raise ValueError(f"{key} must be more than tube_diameter_mm")
        return self
