"""The interface between the GigE driver and its back ends."""

import contextlib
import socket
import struct
from dataclasses import dataclass
from typing import Protocol

from ...stream.calibration import Array
from ..live import Unreachable

Setting = bool | int | float | str
"""The value of a GenICam feature. An enumeration's is the name of its entry."""

CONTROL_LOST = "it has taken control away from this program"
"""A camera may stream on after that, while another program changes its settings."""
CONTROL_PORT = 3956
# A control packet: its key, "acknowledge", "read register", the length, a request id, and the version register.
_READ_VERSION = struct.pack(">BBHHHI", 0x42, 0x01, 0x0080, 4, 1, 0x0000)


class Refused(Exception):
    """The camera answers, but will not do what was asked."""


@dataclass(frozen=True)
class Buffer:
    """One block of the stream. An incomplete one has no `pixels`, and its id and ticks cannot be trusted."""

    pixels: Array | None
    frame_id: int = 0
    ticks: int = 0


class Connection(Protocol):
    """Control of one camera. Methods raise `Refused`, or `Unreachable` when the camera does not answer."""

    tick_rate_hz: int
    """The rate that the camera declares for its clock, or 0 if it has none."""

    def answers(self) -> bool:
        """Whether the camera is still there. Never raises, and takes less than a second."""
        ...

    def has(self, feature: str) -> bool:
        """Whether the camera describes this feature."""
        ...

    def entries(self, feature: str) -> list[str]:
        """The entries that an enumeration accepts now. Other features have none."""
        ...

    def read(self, feature: str) -> Setting:
        """A feature's value, from the camera and not from a cache."""
        ...

    def write(self, feature: str, value: Setting) -> None:
        """Set a feature to a value of the type that `read` gives."""
        ...

    def execute(self, command: str) -> None:
        """Send a command, without waiting for its work to end."""
        ...

    def start(self, packet_size: int | None) -> None:
        """Open the stream and start acquisition."""
        ...

    def receive(self, timeout_s: float) -> Buffer | None:
        """The next block, whose pixels are the caller's own, or None if none comes in time."""
        ...

    def close(self) -> None:
        """Stop acquisition and give up control. Never raises."""
        ...


def host_address(camera_address: str) -> str:
    """The address of the interface through which this host reaches the camera. Nothing is sent."""
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.connect((camera_address, CONTROL_PORT))
            return probe.getsockname()[0]
    except OSError as error:
        raise Unreachable(
            f"no network leads to it ({error.strerror}); give this host an address on its subnet"
        ) from error


def answers(camera_address: str) -> bool:
    """Whether a camera answers a harmless read. The libraries retry for seconds on each call to one that is gone."""
    for _ in range(3):
        with contextlib.suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.settimeout(0.3)
            probe.sendto(_READ_VERSION, (camera_address, CONTROL_PORT))
            probe.recv(64)
            return True
    return False
