"""The base of every table in a rig file, and the keys that all cameras share."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo


def _beside_the_rig(path: Path, info: ValidationInfo) -> Path:
    # Rigs move between Windows and Linux, so either slash separates folders.
    return Path((info.context or {}).get("folder", "")) / Path(str(path).replace("\\", "/")).expanduser()


RigPath = Annotated[Path, AfterValidator(_beside_the_rig)]
"""A path relative to the rig file."""

Positive = Annotated[float, Field(gt=0, strict=True)]
NotNegative = Annotated[float, Field(ge=0, strict=True)]
Fraction = Annotated[float, Field(gt=0, lt=1, strict=True)]
Celsius = Annotated[float, Field(gt=-273.15, lt=3000, strict=True)]
Port = Annotated[int, Field(ge=1, le=65535, strict=True)]


class Table(BaseModel):
    """A table of the rig file: unknown keys, NaN and infinity are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


class CameraKeys(Table):
    """The `[camera]` keys that hold whatever the driver."""

    pixel_size_mm: Positive | None = None
    kelvin_per_count: Positive | None = None
    calibration: RigPath | None = None
    emissivity: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    reflected_temperature_c: Celsius | None = None
    blur_sigma_px: Positive | None = None
    noise_k: Positive | None = None
    bad_pixels: tuple[tuple[int, int], ...] = ()
