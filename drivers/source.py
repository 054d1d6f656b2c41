"""The driver interface: a table of the rig file with a `messages` generator."""

import importlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar, Protocol

from ..stream.errors import InputError
from ..stream.messages import Message
from ..stream.state import State
from .settings import CameraKeys, Table

if TYPE_CHECKING:
    from .simulator.scene import Scene


class Link(Protocol):
    """A running driver's access to its station: the stop signal and the monitor's heartbeat."""

    def wait(self, seconds: float) -> bool:
        """Sleep, and say whether to go on. False comes at once when the station stops; `wait(0)` only asks."""
        ...

    def state(self) -> State | None:
        """The monitor's latest heartbeat, or None if there is none younger than `STALE_S`."""
        ...


@dataclass(frozen=True)
class Bench:
    """A driver's context: what it may know of the rest of the rig. `source` is the name that its messages carry.

    `checking` is set under `tubewatch check`.
    """

    source: str
    camera: "Camera"
    frequency_hz: float | None = None
    scene: "Callable[[], Scene] | None" = None
    checking: bool = False


class Driver(Table):
    """A device's table in the rig file. Subclasses add their keys and `messages`."""

    driver: str
    """The driver, whose own keys follow. A plug-in's name works too."""

    live: ClassVar[bool] = True
    """A live source is never held up, and its losses are counted. Any other waits for its reader."""

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """Open the device and yield its messages in time order, until it ends or `link` says to stop.

        Settings that can never work raise `InputError`. A device that is merely away yields a `fault` notice and
        is tried again. Release it in `finally`: the iterator is closed on every exit. The station paces
        recordings and sends their `End`.
        """
        raise NotImplementedError

    @property
    def actuates(self) -> bool:
        """Whether it works a heater or a valve, which must not stay on when its process is gone."""
        return False

    def switch_off(self) -> bool:
        """Switch off what it works, with no station running. False unless the device confirms it."""
        return True

    def duration_s(self) -> float | None:
        """The length of a recording, for progress bars."""
        return None


class Camera(Driver, CameraKeys):
    """A driver that stands in `[camera]` and yields frames."""


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'this needs the "{extra}" extra ({error}). In the tubewatch folder run: pip install ".[{extra}]"'
        ) from error
