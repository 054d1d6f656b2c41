"""Converting an estimator's arrays to a plot `Series`."""

from typing import Literal

from ...estimators.inputs import Array
from ...stream.results import Series


def curve(name: str, x: Array, y: Array, style: Literal["line", "dashed", "points"] = "line") -> Series:
    """A series of plain floats, as messages need them."""
    return Series(name, tuple(x.tolist()), tuple(y.tolist()), style)
