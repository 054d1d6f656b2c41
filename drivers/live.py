"""What all live drivers share: stamps on the host's clock, faults that stand until cleared, and reconnection."""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Literal

from ..stream.messages import SECOND_NS, Message, Notice, Quality, Stamp, Stamper
from . import precise_time
from .source import Link

Session = Generator[Message, None, None]
"""The messages of one connection. Closing it releases the device."""

RETRY_S = 1.0
REPEAT_WARNING_S = 60.0
CLOCK_STEP_NS = SECOND_NS // 4
"""The host's clock counts as set, and not merely steered, when it moves this far against the steady clock."""


class Unreachable(Exception):
    """The device is away or has stopped making sense. It is opened again after `retry_s`."""

    def __init__(self, text: str, retry_s: float = RETRY_S) -> None:
        super().__init__(text)
        self.retry_s = retry_s


class Reporter:
    """Stamps one live source's messages. Within a segment, their times only rise."""

    def __init__(self, source: str) -> None:
        self._stamper = Stamper(source)
        self._latest_ns: int | None = None
        self._epoch_ns = precise_time.time_ns() - precise_time.monotonic_ns()
        self._faults: dict[str, str] = {}
        self._warned_at: dict[str, float] = {}

    def stamp(self, time_ns: int, flags: Quality = Quality.GOOD, lost: int = 0) -> Stamp:
        """The stamp of the next frame or batch of samples."""
        self._latest_ns = time_ns if self._latest_ns is None else max(time_ns, self._latest_ns + 1)
        return self._stamper.stamp(self._latest_ns, flags, lost)

    def restart(self) -> None:
        """Begin a new segment."""
        self._stamper.restart()
        self._latest_ns = None

    def host_clock_was_set(self) -> bool:
        """Whether the host's clock has jumped since this was last asked."""
        before, wall, after = precise_time.monotonic_ns(), precise_time.time_ns(), precise_time.monotonic_ns()
        if after - before > CLOCK_STEP_NS // 4:  # the process was held up between the two clocks
            return False
        previous, self._epoch_ns = self._epoch_ns, wall - after
        return abs(self._epoch_ns - previous) > CLOCK_STEP_NS

    def notice(self, level: Literal["info", "warning", "fault", "cleared"], text: str) -> Notice:
        """A notice, timed so that it does not overtake data that is still on its way."""
        return Notice(self._stamper.stamp(self._latest_ns or precise_time.time_ns()), level, text)

    def warn(self, topic: str, text: str) -> Iterator[Notice]:
        """A warning, at most one a minute on each topic."""
        if precise_time.monotonic() - self._warned_at.get(topic, -math.inf) >= REPEAT_WARNING_S:
            self._warned_at[topic] = precise_time.monotonic()
            yield self.notice("warning", text)

    def fault(self, topic: str, text: str | None) -> Iterator[Notice]:
        """Raise the fault on a topic, or with None clear it. Only a change is announced."""
        if self._faults.get(topic) == text:
            return
        if text is None:
            gone = self._faults.pop(topic)
        else:
            gone = self._faults[topic] = text
        # The station holds one fault for each source, so all that stand are told together.
        standing = "; ".join(self._faults.values())
        yield self.notice("fault", standing) if standing else self.notice("cleared", f"no longer so: {gone}")


def keep_connected(session: Callable[[], Session], reporter: Reporter, link: Link) -> Iterator[Message]:
    """Run one session with a device after another, each a segment of its own, until the station stops.

    A session ends by raising `Unreachable`, which stands as a fault until the next one delivers data.
    """
    while link.wait(0):
        messages = session()
        try:
            for message in messages:
                yield message
                if not isinstance(message, Notice):
                    yield from reporter.fault("connection", None)
            return
        except Unreachable as error:
            text, retry_s = str(error), error.retry_s
        finally:
            messages.close()
        reporter.restart()
        yield from reporter.fault("connection", text)
        link.wait(retry_s)
