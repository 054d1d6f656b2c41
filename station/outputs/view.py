"""The station's current state for plant outputs. This is the one place that decides whether a verdict is stale."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from ...drivers.instruments.valve import ValveSequencer
from ...stream.results import RegionResult, Result, Verdict
from ...stream.state import STALE_S, Alarm, PartState, State, Tally

Phase = Literal["offline", "waiting", "running", "stalled", "ended"]
_MEASURING = ("running", "ended")


@dataclass(frozen=True)
class PlantView:
    """A snapshot of the station, as the plant may see it.

    `heartbeat` counts the monitor's heartbeats. `state` is the last one heard, however old.

    `result` is None unless it is current. `valve` says that a valve which the PLC works is to be open.
    """

    phase: Phase = "offline"
    heartbeat: int = 0
    state: State | None = None
    result: Result | None = None
    valve: bool = False

    @property
    def live(self) -> bool:
        """Whether a verdict may be shown as current."""
        return self.phase in _MEASURING

    @property
    def by_part(self) -> bool:
        return self.state is not None and self.state.layout.by_part

    @property
    def part(self) -> PartState | None:
        """The part in the station, or the last one."""
        return self.state.part if self.state else None

    @property
    def busy(self) -> bool:
        return self.phase != "offline" and self.part is not None and self.part.verdict is None

    @property
    def ready(self) -> bool:
        """Whether a part may be started."""
        return self.phase == "running" and self.by_part and not self.busy

    @property
    def verdict(self) -> Verdict | None:
        """`unknown` unless live. None while a part is being measured, and where there is nothing to judge."""
        if not self.live:
            return "unknown"
        if self.by_part:
            return self.part.verdict if self.part else None
        return self.result.verdict if self.result else "unknown"

    @property
    def regions(self) -> tuple[RegionResult, ...]:
        return self.result.regions if self.result else ()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that go with the verdict. A part that is being measured has none yet."""
        return self.result.warnings if self.result and (self.result.final or not self.by_part) else ()

    @property
    def alarms(self) -> tuple[Alarm, ...]:
        """The alarms that are not shelved."""
        return tuple(a for a in self.state.alarms if a.shelved_until_ns is None) if self.state else ()

    @property
    def unacknowledged(self) -> int:
        """How many of `alarms` await an acknowledgement."""
        return sum(not alarm.acknowledged for alarm in self.alarms)

    @property
    def tally(self) -> Tally:
        return self.state.tally if self.state else Tally()


class Lookout:
    """A thread-safe cache of the monitor's latest messages. Age is timed here, as the monitor's clock may differ."""

    def __init__(self, clock: Callable[[], float] = time.monotonic, valve: ValveSequencer | None = None) -> None:
        self._clock, self._valve = clock, valve
        self._lock = threading.Condition()
        self._state: State | None = None
        self._result: Result | None = None
        self._heard_s = clock()
        self._heartbeat = 0

    def hear(self, message: State | Result) -> None:
        """Take the monitor's next message."""
        with self._lock:
            if isinstance(message, Result):
                self._result = message
                return
            # A result from before a break must not come back with the heartbeat.
            returned = self._state is not None and self._clock() - self._heard_s > STALE_S
            if self._result and not self._result.final and (returned or message.phase not in _MEASURING):
                self._result = None
            self._state, self._heard_s = message, self._clock()
            self._heartbeat += 1
            self.view()  # The valve follows each heartbeat, whoever looks.
            self._lock.notify_all()

    def close_valve(self) -> None:
        """Ask for the valve no more, as the outputs are stopping."""
        self._valve = None

    def await_part(self, number: int) -> None:
        """Block until the view shows this part, or would be stale."""
        with self._lock:
            self._lock.wait_for(lambda: (part := self.view().part) and part.number >= number, STALE_S)

    def view(self) -> PlantView:
        """The current snapshot."""
        with self._lock:
            state, result = self._state, self._result
            offline = state is None or self._clock() - self._heard_s > STALE_S
            valve = self._valve is not None and self._valve.wants_open(None if offline else state, self._clock())
            if state is None or offline:
                return PlantView("offline", self._heartbeat, state)
            if result is not None and not _is_current(result, state):
                result = None
            return PlantView(state.phase, self._heartbeat, state, result, valve)


def _is_current(result: Result, state: State) -> bool:
    if state.phase not in _MEASURING:
        return False
    if state.layout.by_part:
        return state.part is not None and result.part == state.part.number
    return state.phase == "ended" or not result.final
