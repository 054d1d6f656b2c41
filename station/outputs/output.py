"""The interface of a plant output, and its access to the station."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...stream.requests import Reply, Request
from ...stream.results import Event, Result
from ...stream.store import Store
from .outbox import Letter
from .view import PlantView


class OutputError(Exception):
    """The other end is away or refuses. The message is logged, so it holds no secret."""


@dataclass(frozen=True)
class Station:
    """The station from an output's side. `store` gives None until the monitor has made it. Any thread may call."""

    name: str
    view: Callable[[], PlantView]
    ask: Callable[[Request], Reply]
    store: Callable[[], Store | None]


class Output:
    """A plant output, driven by a thread of its own.

    The constructor raises `InputError` for what only the user can mend. After an error from any other method the
    output is closed, and opened again a little later.
    """

    name: str
    batch = 1
    """The most letters in one delivery. An output with 0 takes none."""
    retry_s = (0.25, 15.0)
    """The first and the longest pause after a failure."""
    patience_s = 30.0
    """The longest that a method may take. After that the outputs count as making no progress."""
    takes_history = True
    """Whether an output that is new to a store gets what the store held long before."""

    def open(self) -> None:
        """Connect, or begin to listen."""

    def show(self) -> None:
        """Show the present state. Called about ten times a second."""

    def wants(self, content: Result | Event) -> bool:
        """Whether this verdict or alarm event is for this output."""
        return True

    def deliver(self, letters: Sequence[Letter]) -> None:
        """Send these messages, and return only once the peer has acknowledged them."""

    def close(self) -> None:
        """Release whatever `open` acquired, even if it failed halfway."""
