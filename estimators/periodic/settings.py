"""The periodic method's settings."""

from dataclasses import dataclass, field

from ..bank.geometry import Tolerances


@dataclass(frozen=True)
class PeriodicSettings:
    """How a periodic heating is fitted. What is None is found from the data.

    `clock_offset_s` is the meter's clock less the camera's. `laminar` says whether the fluid's profile across a port
    is resolved, or taken as one lump. `developing` says whether a lump's h falls along an entrance; setting it chooses
    the lump. `two_dimensional` says whether a multiport tube's wall is solved as such or taken as a slab.
    `gain_spread` is how far one tube's paint is expected to differ from the others'.
    """

    frequency_hz: float | None = None
    window_periods: float = 10.0
    clock_offset_s: float | None = None
    developing: bool | None = None
    gain_spread: float = 0.1
    tolerances: Tolerances = field(default_factory=Tolerances)
    two_dimensional: bool | None = None
    laminar: bool | None = None
