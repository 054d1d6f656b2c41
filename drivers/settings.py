"""The base of every table in a rig file, and the keys that all cameras share."""

import difflib
import errno
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PrivateAttr, ValidationInfo, model_validator
from pydantic_core import PydanticCustomError

from ..stream.calibration import ZERO_CELSIUS_K

LARGEST_FILE_BYTES = 16_000_000


def _beside_the_rig(path: Path, info: ValidationInfo) -> Path:
    if not str(path).isprintable():
        raise ValueError("a backslash in double quotes starts an escape; write the path with / or in single quotes")
    # Rigs move between Windows and Linux, so either slash separates folders.
    return Path((info.context or {}).get("folder", "")) / Path(str(path).replace("\\", "/")).expanduser()


RigPath = Annotated[Path, AfterValidator(_beside_the_rig)]
"""A path relative to the rig file."""

Positive = Annotated[float, Field(gt=0, strict=True)]
NotNegative = Annotated[float, Field(ge=0, strict=True)]
Fraction = Annotated[float, Field(gt=0, lt=1, strict=True)]
Celsius = Annotated[float, Field(gt=-ZERO_CELSIUS_K, lt=3000, strict=True)]
Port = Annotated[int, Field(ge=1, le=65535, strict=True)]


def suggestion(word: str, known: Iterable[str]) -> str:
    """The cure for a misspelt name: the nearest known one, or all of them."""
    names = sorted(known)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.55)
    return f"did you mean {nearest[0]}?" if nearest else f"the known ones are {', '.join(names)}"


class Table(BaseModel):
    """A table of the rig file: unknown keys, NaN and infinity are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _knows_its_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls.model_config.get("extra") == "forbid":
            known = {field.alias or name for name, field in cls.model_fields.items()}
            for key in given:
                if key not in known:
                    context = {"key": key, "cure": suggestion(str(key), known)}
                    raise PydanticCustomError("unknown_key", "unknown key; {cure}", context)
        return given


class _Contents(dict[Path, bytes]):
    """Whether a file has been read yet makes no difference between two tables."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Contents)


class TableWithFiles(Table):
    """A table that names small files. Each is read once, so that a later change takes no effect unseen."""

    _contents: _Contents = PrivateAttr(default_factory=_Contents)

    def content(self, path: Path) -> bytes:
        """A file as it was when first asked for. Raises `OSError`."""
        if path not in self._contents:
            if not path.is_file():
                raise FileNotFoundError(errno.ENOENT, "there is no such file")
            if path.stat().st_size > LARGEST_FILE_BYTES:
                raise OSError(errno.EFBIG, "it is too large")
            self._contents[path] = path.read_bytes()
        return self._contents[path]


def _infrared(band: tuple[float, float]) -> tuple[float, float]:
    if not 1 <= band[0] < band[1] <= 30:
        raise ValueError("give the shortest and the longest wavelength, between 1 and 30")
    return band


class CameraKeys(TableWithFiles):
    """The `[camera]` keys that hold whatever the driver."""

    pixel_size_mm: Positive | None = None
    """The size of one pixel on the part."""
    kelvin_per_count: Positive | None = None
    """The scale of counts that are linear in kelvin."""
    calibration: RigPath | None = None
    """A file from `tubewatch calibrate`. Its curve replaces any other scale."""
    emissivity: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    """The surface's emissivity. It replaces a correction that the frames record."""
    reflected_temperature_c: Celsius | None = None
    """Of the surroundings that the surface mirrors."""
    band_um: Annotated[tuple[Positive, Positive], AfterValidator(_infrared)] = (8.0, 14.0)
    """The camera's band. Mid-wave is about `[3, 5]`."""
    blur_sigma_px: Positive | None = None
    """The standard deviation of the camera's Gaussian blur, which is then undone."""
    noise_k: Positive | None = None
    """The standard deviation of one pixel in one frame. By default it is measured."""
    bad_pixels: tuple[tuple[int, int], ...] = ()
    """Pixels to leave out, besides those of the calibration file."""
