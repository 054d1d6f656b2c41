"""What a simulated camera looks at."""

from collections.abc import Mapping
from typing import Protocol

from ...stream.calibration import Array


class Scene(Protocol):
    """A piece of simulated physics. The simulator adds the camera's and the meter's noise and troubles."""

    def advance(self, time_s: float) -> None:
        """Step to this time. Times start at 0 and only rise."""
        ...

    def picture(self) -> Array:
        """The temperatures that a perfect camera would see now, in kelvin."""
        ...

    def readings(self) -> Mapping[str, float]:
        """What perfect meters would read now, by channel."""
        ...
