"""Tables that stand for a source but start no process of their own."""

from .settings import Positive
from .source import Camera, Driver


class ExternalCamera(Camera):
    """Frames come from the user's own program, through a `FramePublisher`."""


class SimulatedMeter(Driver):
    """The readings come from the simulated camera's scene."""


class ConstantPower(Driver):
    """The heating is steady and known."""

    power_w: Positive
