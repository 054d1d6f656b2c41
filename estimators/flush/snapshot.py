"""The flush method's settings, and the window of data that one fit gets."""

from dataclasses import dataclass, field
from typing import Literal

from ..bank.geometry import Tolerances
from ..bank.profiles import FrameLayout
from ..inputs import Array
from ..lockin.series import Bins


@dataclass(frozen=True)
class FlushSettings:
    """How a flush is fitted.

    `window_s` is the longest time after a step that is used: 20 s for a camera, 12 h for probes.
    `flow_model` says whether the fluid's profile across a port is resolved or taken as one lump.
    """

    window_s: float | None = None
    flow_model: Literal["auto", "laminar", "lumped"] = "auto"
    tolerances: Tolerances = field(default_factory=Tolerances)

    def __post_init__(self) -> None:
        if self.flow_model not in ("auto", "laminar", "lumped"):
            raise ValueError(f"flow_model is auto, laminar or lumped, not {self.flow_model!r}")
        if self.window_s is not None and not self.window_s > 0:
            raise ValueError("window_s must be above 0")


@dataclass(frozen=True)
class FlushSnapshot:
    """All that a fit needs of the stream. It shares nothing that the estimator will change.

    `bins` hold what the `layout` keeps of the frames around one step, in kelvin, and `pixels` stand behind each column.
    With a `problem` there is nothing to fit.
    """

    layout: FrameLayout
    bins: Bins
    pixels: Array
    shape: tuple[int, ...]
    step_at_s: float
    warnings: tuple[str, ...] = ()
    problem: str | None = None
