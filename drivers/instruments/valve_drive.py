"""Working a valve through a switched output, by the same fail-safe rules as the heater."""

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ...stream.errors import InputError
from ...stream.messages import Message, Samples
from ..live import RETRY_S, Reporter, Session, Unreachable, keep_connected
from ..source import Bench, Link
from .deadman import DeadMansSwitch
from .valve import Valve, ValveSequencer

CHANNEL = "valve_open"
STEP_S = 0.05
READ_BACK_S = 0.25
NOT_CONFIRMED = "THE VALVE MAY STILL BE OPEN: its output has not been confirmed off"

log = logging.getLogger(__name__)


class ValveOutput(Protocol):
    """The output that energises a valve. Methods raise `Unreachable` when it is gone."""

    place: str
    watchdog_s: float | None
    """The time after which the device may switch off by itself. None if it is known to have no watchdog."""

    def connect(self) -> None:
        """Connect, with "off" as the first thing said."""
        ...

    def arm(self) -> None:
        """Set the watchdog. Raises `InputError` if the device refuses its settings."""
        ...

    def switch_on(self) -> None:
        """Energise the valve."""
        ...

    def switch_off(self) -> bool:
        """Switch off, and say whether that reads back. Never raises."""
        ...

    def is_on(self) -> bool | None:
        """The output's state, or None if the reply cannot be understood."""
        ...

    def cut(self) -> None:
        """Switch off from another thread. Never raises."""
        ...

    def close(self, confirmed_off: bool) -> None:
        """Disconnect. Never raises."""
        ...


def close_valve(output: ValveOutput) -> bool:
    """Close a valve with no station running, and say whether that reads back."""
    confirmed = False
    with contextlib.suppress(Unreachable):
        output.connect()
        confirmed = output.switch_off()
    output.close(confirmed)
    return confirmed


class ValveDrive:
    """One valve, across all connections to its output. Its samples are the state that was read back."""

    def __init__(self, valve: Valve, output: ValveOutput, bench: Bench, link: Link) -> None:
        self._output, self._link, self._source = output, link, bench.source
        self._reporter, self._sequencer = Reporter(bench.source), ValveSequencer(valve)
        self._dead_man = DeadMansSwitch(lambda: not self._wants_open(), output.cut, link)
        self._open, self._may_be_open = False, True

    def messages(self) -> Iterator[Message]:
        """Work the valve until the station stops. However this ends, the valve is closed and read back."""
        return keep_connected(self._session, self._reporter, self._link)

    def _session(self) -> Session:
        output = self._output
        try:
            with self._connected():
                self._close()
                output.arm()
                yield self._reporter.notice("info", f"{output.place} reads back as closed")
                if output.watchdog_s is None:
                    yield from self._reporter.warn("watchdog", "it has no watchdog: if this host fails, it stays open")
                yield from self._work()
        except InputError as error:
            raise InputError(f"[{self._source}] {output.place}: {error}") from error
        except Unreachable as error:
            text = f"{output.place}: {error}"
            if self._may_be_open:  # Any traffic would feed the watchdog that must now trip.
                raise Unreachable(f"{NOT_CONFIRMED}; {text}", (output.watchdog_s or 0) + RETRY_S) from error
            raise Unreachable(text) from error
        if self._may_be_open:
            yield from self._reporter.fault("valve", NOT_CONFIRMED)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            stack.callback(lambda: self._output.close(not self._may_be_open))
            self._output.connect()
            stack.callback(self._release)
            with self._dead_man:
                yield

    def _release(self) -> None:
        self._sequencer.close("its connection ended")
        self._open, self._may_be_open = False, not self._output.switch_off() and self._may_be_open
        if self._may_be_open:
            log.critical(NOT_CONFIRMED)

    def _work(self) -> Iterator[Message]:
        due_s = 0.0
        while self._link.wait(STEP_S):
            self._dead_man.check_in()
            if self._dead_man.fired:
                self._sequencer.close("its output was slow to answer")
            if (wanted := self._wants_open()) != self._open:
                if wanted:
                    self._open = self._may_be_open = self._dead_man.armed = True
                    self._output.switch_on()
                else:
                    self._close()
                yield self._reporter.notice("info", "open" if wanted else f"closed: {self._sequencer.reason}")
            elif time.monotonic() < due_s:
                continue
            due_s = time.monotonic() + READ_BACK_S
            if self._output.is_on() is not self._open and not self._dead_man.fired:
                self._may_be_open = True
                raise Unreachable(f"it should be {'open' if self._open else 'closed'}, and does not read back so")
            now_ns = time.time_ns()
            yield Samples(self._reporter.stamp(now_ns), (CHANNEL,), np.array([now_ns]), np.array([[float(self._open)]]))
            yield from self._reporter.fault("valve", self._sequencer.fault)

    def _wants_open(self) -> bool:
        return self._sequencer.wants_open(self._link.state(), time.monotonic())

    def _close(self) -> None:
        self._open = self._dead_man.armed = self._dead_man.fired = False
        self._may_be_open = not self._output.switch_off()
        if self._may_be_open:
            raise Unreachable("it does not read back as off")
