"""Driving a supply with the wave, while the interlock allows it."""

import logging
import math
import time
from collections.abc import Iterator, Mapping

from ...stream.messages import Message
from ..live import RETRY_S, Reporter, Unreachable
from ..source import Link
from .excitation import Excitation
from .interlock import Interlock
from .meter import ChannelReading
from .supply import Supply

OUTPUT_CHECK_S = 1.0
NOT_CONFIRMED = "THE HEATER MAY STILL BE ON: the supply has not confirmed that its output is off"

log = logging.getLogger(__name__)


class Heater:
    """One driver's heating, across all its connections to the supply."""

    def __init__(
        self, supply: Supply, excitation: Excitation, frequency_hz: float, reporter: Reporter, link: Link
    ) -> None:
        self._supply, self._excitation, self._frequency_hz = supply, excitation, frequency_hz
        self._reporter, self._link = reporter, link
        self._interlock = Interlock(excitation)
        self._on = False
        self._began_s: float | None = None
        self._level = 0.0
        self._checked_s = self._driven_s = -math.inf
        self.may_be_on = False
        """Whether the supply was reached and has not confirmed since that its output is off."""

    def prepare(self) -> Iterator[Message]:
        """Switch off what an earlier run may have left on, and set the supply up."""
        self.may_be_on = True
        self._switch_off()
        self._supply.prepare()
        if self._supply.has_watchdog:
            yield self._reporter.notice("info", f"the supply's watchdog is set to {self._excitation.watchdog_s} s")
        else:
            yield from self._reporter.warn(
                "watchdog", "the supply has no watchdog: if this host fails, only a hardware cut-out stops the heating"
            )

    def drive(self, readings: Mapping[str, ChannelReading], middle_s: float) -> Iterator[Message]:
        """Set the output for the step whose middle is at this steady time."""
        now_s, state = time.monotonic(), self._link.state()
        if now_s - self._checked_s >= OUTPUT_CHECK_S:
            self._checked_s = now_s
            self._check_output()
        if self._on and self._level > self._excitation.peak / 2:
            self._interlock.expect_output(readings, now_s - self._driven_s)
        self._driven_s = now_s
        objection = self._interlock.objection(state, readings, now_s)
        if objection is None and self._on:
            self._follow_wave(middle_s)
        elif objection is None:
            # Switching on is slow, so the wave waits for the next step. Its first edge then lies between two readings.
            self._on = self.may_be_on = True
            self._level, self._checked_s = 0.0, now_s
            self._supply.switch_on()
            yield self._reporter.notice("info", "heating is on")
        elif self._on:
            self._switch_off()
            yield self._reporter.notice("info", f"heating is off: {objection}")
        # An interruption keeps the wave's phase, and each part gets the wave from its start.
        if state is not None and state.part is not None and state.part.verdict is not None and state.layout.by_part:
            self._began_s = None
        yield from self._reporter.fault("heating", self._interlock.fault)

    def release(self) -> None:
        """Switch off and read back, on the way out of a connection for whatever reason."""
        self._on = False
        if self._supply.switch_off():
            self.may_be_on = False
            self._supply.stand_down()
        elif self.may_be_on:
            log.critical(NOT_CONFIRMED)

    def retry_s(self) -> float:
        """How long to leave a failed supply alone. Any traffic would feed the watchdog that must now trip."""
        return self._excitation.watchdog_s + RETRY_S if self.may_be_on and self._supply.has_watchdog else RETRY_S

    def _follow_wave(self, middle_s: float) -> None:
        if self._began_s is None:
            self._began_s = time.monotonic()
        level = self._excitation.level(max(middle_s - self._began_s, 0) * self._frequency_hz)
        if level != self._level:
            self._supply.set_level(level)
            self._level = level

    def _check_output(self) -> None:
        is_on = self._supply.is_on()
        if self._on and not is_on:
            self._interlock.trip = "the supply switched its output off, by its own protection or from its panel"
        elif is_on and not self._on:
            self.may_be_on = True
            self._switch_off()

    def _switch_off(self) -> None:
        self._on = False
        if not self._supply.switch_off():
            raise Unreachable(f"it does not answer {self._excitation.commands.is_on} with 0 or OFF")
        self.may_be_on = False
