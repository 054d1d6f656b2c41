"""What the monitor needs of the outside: a clock and a transport. A test gives it fakes, and calls `Monitor.step`."""

from collections.abc import Callable
from typing import Protocol

from ...stream.messages import Message
from ...stream.raw import Control
from ...stream.requests import Reply, Request
from ...stream.wire import Report


class Clock(Protocol):
    """The host's clocks. The `time` module is one."""

    def monotonic(self) -> float:
        """Seconds from an arbitrary start, for time-outs."""
        ...

    def time_ns(self) -> int:
        """Unix time."""
        ...


class Feed(Protocol):
    """The monitor's input: drivers' messages, and in a replay the recorded controls. Only `wait` blocks."""

    live: bool
    ended: bool

    def next(self) -> Message | Control | None:
        """The next entry, if one is ready."""
        ...

    def wait(self, seconds: float) -> None:
        """Sleep until an entry may be ready, or for this long."""
        ...

    def malformed(self) -> int:
        """How many messages were dropped as malformed."""
        ...

    def close(self) -> None:
        """Release sockets and files."""
        ...


class PublishChannel(Protocol):
    """The sending end of a publish-subscribe channel."""

    def send(self, message: Report) -> bool:
        """Send to all subscribers."""
        ...

    def watched(self) -> bool:
        """Whether anyone subscribes."""
        ...

    def joined(self) -> bool:
        """Whether someone has subscribed since the last call."""
        ...


class RequestServer(Protocol):
    """The answering end of a request-reply channel."""

    def answer(self, handle: Callable[[Request], Reply]) -> None:
        """Answer one waiting request, if there is one."""
        ...


class Transport(Protocol):
    """Opens the monitor's channels, each once. Whoever made the transport closes them."""

    def requests(self) -> RequestServer:
        """Where operators' and plants' requests arrive."""
        ...

    def results(self) -> PublishChannel:
        """Where results, events and the heartbeat go."""
        ...

    def details(self) -> PublishChannel:
        """Where maps and curves go."""
        ...

    def feed(self) -> Feed:
        """Where the drivers' messages arrive."""
        ...
