"""`[valve]`: the keys that all flush valves share, and when a valve is to be open."""

import math
import threading
from typing import Annotated

from pydantic import Field

from ...stream.state import State
from ..settings import Celsius
from ..source import Driver
from .evidence import OVERTIME_S, Evidence, measured_part


class Valve(Driver):
    """A valve that lets the other fluid in while it is energised, and falls closed by itself."""

    alternate: Annotated[bool, Field(strict=True)] = False
    """The valve stays open after the verdict, and closing it is the next part's step. The other fluid then flows
    between parts."""
    delay_s: Annotated[float, Field(ge=0, le=60, strict=True)] = 0.3
    """From a part's first usable frame to its step."""
    hold_s: Annotated[float, Field(gt=0, le=3600, strict=True)] = 60.0
    """With `alternate`, the longest wait with the valve open."""
    max_wall_temperature_c: Celsius | None = None
    """The valve closes if the wall is hotter, or cannot be read."""

    @property
    def actuates(self) -> bool:
        """Whether the station itself works it."""
        return not isinstance(self, PlcValve | SimulatedValve)


class PlcValve(Valve):
    """`driver = "plc"`: the PLC works the valve as the plant outputs tell it."""


class SimulatedValve(Valve):
    """`driver = "simulator"`: a valve with no device, which only the simulated camera's parts feel."""


class ValveSequencer:
    """One step for each part: the valve opens, or with `alternate` one that stands open closes.

    It is open only while the evidence is fresh. Once closed for lack of that, it stays so until the next part.
    """

    def __init__(self, valve: Valve) -> None:
        self._valve, self._evidence = valve, Evidence(valve.max_wall_temperature_c)
        self._deciding = threading.Lock()
        self._part: int | None = None
        self._noticed_s = 0.0
        self._steps_s: float | None = None
        self._stepped = False
        self._closes_s = -math.inf
        self._measuring = False
        self._open = False
        self.reason = "no part has come"
        """Why it is closed."""

    @property
    def fault(self) -> str | None:
        """What someone should look into."""
        cause = self._evidence.wall_fault
        return cause and f"the valve is closed: {cause}"

    def close(self, reason: str) -> None:
        """The valve has been closed by other means."""
        with self._deciding:
            self._close(reason)

    def wants_open(self, state: State | None, now_s: float) -> bool:
        """Whether the valve is to be open now. `now_s` is on a steady clock."""
        with self._deciding:
            part, objection = measured_part(state), self._evidence.objection(state, now_s)
            if self._measuring and (part is None or part.number != self._part):
                self._part_ends(now_s)
            if part is not None and part.number != self._part:
                # A part that was under way before this began may have had its step already.
                self._stepped = self._part is None and part.elapsed_s > OVERTIME_S
                self._part, self._noticed_s, self._steps_s, self._measuring = part.number, now_s, None, True
            if objection is not None:
                self._close(objection)
            elif self._open and now_s >= self._closes_s:
                self._close("it has been open for as long as it may")
            elif part is not None and not self._stepped and self._is_due(now_s):
                self._step(part.limit_s, now_s)
            return self._open

    def _is_due(self, now_s: float) -> bool:
        """The delay counts from a usable frame of this part, as a shutter correction may follow the last one."""
        if self._steps_s is None and self._evidence.seen_s > self._noticed_s:
            self._steps_s = now_s + self._valve.delay_s
        return self._steps_s is not None and now_s >= self._steps_s

    def _step(self, limit_s: float, now_s: float) -> None:
        self._open, self._stepped, self._closes_s = not self._open, True, now_s + limit_s + OVERTIME_S
        self.reason = "the step is back to the first fluid"

    def _part_ends(self, now_s: float) -> None:
        self._measuring, self._closes_s = False, now_s + self._valve.hold_s
        if not self._valve.alternate:
            self._close("the part is done")

    def _close(self, reason: str) -> None:
        if self._open:
            self._open, self._stepped, self.reason = False, True, reason
