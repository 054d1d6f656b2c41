"""What a simulated camera looks at."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from ...stream.calibration import Array
from ...stream.state import State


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


@runtime_checkable
class Follower(Protocol):
    """A scene that reacts to the monitor, as a production line does. A live camera tells it before every frame."""

    def follow(self, state: State | None, seen_s: float | None) -> None:
        """Take the monitor's heartbeat, and the scene's time up to which it has seen. Either may be unknown."""
        ...
