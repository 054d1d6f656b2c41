"""Tables that stand for a source but start no process of their own."""

from typing import Self

from pydantic import model_validator

from .settings import Positive
from .source import Camera, Driver


class ExternalCamera(Camera):
    """Frames come from the user's own program, through a `FramePublisher`."""

    @model_validator(mode="after")
    def _leaves_the_scale_to_the_publisher(self) -> Self:
        if self.kelvin_per_count:
            raise ValueError("an external camera's frames bring their scale; give kelvin_per_count to FramePublisher")
        return self


class SimulatedMeter(Driver):
    """The readings come from the simulated camera's scene."""


class ConstantPower(Driver):
    """The heating is steady and known."""

    power_w: Positive
    """Steady and known heating."""
