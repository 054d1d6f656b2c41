"""What ImageJ writes in a TIFF's description: a calibration of the values, channels, and the frame interval."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...stream.calibration import Array, Calibration
from ...stream.errors import InputError
from .recording import in_unit
from .units import unit_named

_MOST_CHANNELS = 4
_POLYNOMIALS = range(4)
# By ImageJ's number for each, with coefficients a and b: exponential, power and logarithm.
_FUNCTIONS: dict[int, Callable[[Array, float, float], Array]] = {
    4: lambda x, a, b: a * np.exp(b * x),
    5: lambda x, a, b: a * x**b,
    6: lambda x, a, b: a * np.log(b * x),
}


@dataclass(frozen=True)
class ImageJ:
    """`function` and its `coefficients` turn stored integers into values, which are in `unit` if one is stated."""

    channels: int = 1
    rate_hz: float | None = None
    unit: Calibration | None = None
    function: int | None = None
    coefficients: tuple[float, ...] = ()

    def values(self, stored: Array) -> Array:
        """A frame as ImageJ shows it, NaN where the stored integer is at its limit."""
        if self.function is None:
            return stored
        x = np.where(stored < np.iinfo(stored.dtype).max, stored, np.nan)
        with np.errstate(all="ignore"):
            if self.function in _POLYNOMIALS:
                return np.polyval(self.coefficients[: self.function + 2][::-1], x)
            return _FUNCTIONS[self.function](x, *self.coefficients[:2])


def describe_imagej(path: Path, stated: Mapping[str, Any], dtype: np.dtype) -> ImageJ:
    """The facts in a description, which tifffile has split into keys."""
    if int(stated.get("slices", 1)) > 1 and int(stated.get("frames", 1)) > 1:
        raise InputError(f"{path} has both slices and frames. In ImageJ, duplicate one slice and save that.")
    tick = unit_named(_unescaped(stated.get("tunit", "s")))
    interval_s = float(stated.get("finterval", 0)) * tick.scale if tick and tick.suffix == "s" else 0.0
    function = int(stated["cf"]) if "cf" in stated and dtype.kind in "ui" else None
    coefficients = tuple(float(stated[f"c{i}"]) for i in range(5) if f"c{i}" in stated)
    if function is not None:
        needed = function + 2 if function in _POLYNOMIALS else 2
        if function not in (*_POLYNOMIALS, *_FUNCTIONS) or len(coefficients) < needed:
            raise InputError(
                f"{path} has an ImageJ calibration that we cannot apply (function {function}). In ImageJ, convert it "
                "with Image > Type > 32-bit, which applies it, and save it again."
            )
    channels = int(stated.get("channels", 1))
    is_scaled = "vunit" in stated and (function is not None or dtype.kind == "f")
    return ImageJ(
        # tifffile calls the only axis of a plain stack its channels.
        1 if _MOST_CHANNELS < channels == int(stated.get("images", 0)) else channels,
        1 / interval_s if 1e-6 < interval_s < 1e6 else None,
        in_unit(_unescaped(stated["vunit"])) if is_scaled else None,
        function,
        coefficients,
    )


def _unescaped(text: object) -> str:
    return re.sub(r"\\u([0-9A-Fa-f]{4})", lambda match: chr(int(match[1], 16)), str(text))
