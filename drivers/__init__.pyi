from .live import Reporter, Unreachable, keep_connected
from .publishing import FramePublisher
from .source import Bench, Camera, Driver, Link

__all__ = ["Bench", "Camera", "Driver", "FramePublisher", "Link", "Reporter", "Unreachable", "keep_connected"]
