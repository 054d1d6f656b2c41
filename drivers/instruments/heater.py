"""Driving a supply with the wave, while the interlock allows it."""

import contextlib
import logging
import math
from collections.abc import Iterator, Sequence

from ...stream.errors import InputError
from ...stream.messages import Message
from .. import precise_time
from ..live import RETRY_S, Reporter, Unreachable
from ..source import Link
from .deadman import DeadMansSwitch
from .excitation import Excitation
from .interlock import Interlock, Readings
from .meter import Instrument
from .supply import Supply

OUTPUT_CHECK_S = 1.0
DECAY_S = 2.0
"""How long after switching off a meter may still show power."""
SETTLING_S, _SETTLING_STEPS = 0.3, 6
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
        self._dead_man = DeadMansSwitch(lambda: self._objection({}) is not None, supply.output.cut, link)
        self._on = self._off_proved = self._zero_proved = False
        self._began_s: float | None = None
        self._level = 0.0
        self._checked_s = self._driven_s = -math.inf
        self._off_since_s = math.inf
        self.may_be_on = True
        """Whether the supply has yet to confirm that its output is off. An earlier run may have left it on."""

    @contextlib.contextmanager
    def connected(self, setup: Sequence[str]) -> Iterator[None]:
        """A connection that begins with switching off, and for whatever reason it ends, ends so too."""
        self._supply.output.begin(setup)
        believed = True
        try:
            with self._dead_man:
                yield
        except _StillHeating:
            believed = False
            raise
        finally:
            self._on = False
            confirmed = self._supply.output.switch_off()
            self.may_be_on = not believed or (self.may_be_on and not confirmed)
            self._supply.zero()
            if self.may_be_on:
                log.critical(NOT_CONFIRMED)
            else:
                self._supply.output.stand_down()

    def prepare(self) -> Iterator[Message]:
        """Read back that the output is off, and set the supply up."""
        self.may_be_on = True
        self._switch_off()
        self._supply.prepare()
        if self._supply.output.has_watchdog:
            yield self._reporter.notice("info", f"the supply's watchdog is set to {self._excitation.watchdog_s} s")
        else:
            yield from self._reporter.warn(
                "watchdog", "the supply has no watchdog: if this host fails, only a hardware cut-out stops the heating"
            )

    def prove(self, instrument: Instrument) -> Iterator[Message]:
        """For `check`: show without heating that off is off, and that a level of zero gives no power."""
        self._switch_on()
        for _ in range(_SETTLING_STEPS):
            precise_time.sleep(SETTLING_S / _SETTLING_STEPS)
            self._dead_man.check_in()
        readings, was_cut = instrument.read(), self._dead_man.fired
        self._switch_off()
        self._prove_zero({} if was_cut else readings)  # An output that was cut gives no power at any level.
        zero = "and a level of zero gives no power" if self._zero_proved else "but the power at zero could not be read"
        yield self._reporter.notice("info", f"{self._excitation.commands.off} switches the output off, {zero}")

    def drive(self, readings: Readings, middle_s: float) -> Iterator[Message]:
        """Set the output for the step whose middle is at this steady time."""
        if self._on and self._level > self._excitation.peak / 2:
            self._interlock.expect_output(readings, precise_time.monotonic() - self._driven_s)
        self._driven_s = precise_time.monotonic()
        self._dead_man.check_in()
        objection = self._objection(readings) or ("the supply was slow to answer" if self._dead_man.fired else None)
        if objection is None and self._on:
            self._prove_zero(readings)
            if self._zero_proved:
                self._follow_wave(middle_s)
        elif objection is None:
            # Switching on is slow, so the wave waits for the next step. Its first edge then lies between two readings.
            self._switch_on()
            yield self._reporter.notice("info", "heating is on")
        elif self._on or self._dead_man.fired:
            self._switch_off()
            yield self._reporter.notice("info", f"heating is off: {objection}")
        self._check_output(readings)
        # An interruption keeps the wave's phase, and each part gets the wave from its start.
        state = self._link.state()
        if state is not None and state.part is not None and state.part.verdict is not None and state.layout.by_part:
            self._began_s = None
        yield from self._reporter.fault("heating", self._interlock.fault)

    def retry_s(self) -> float:
        """How long to leave a failed supply alone. Any traffic would feed the watchdog that must now trip."""
        silence = self.may_be_on and self._supply.output.has_watchdog is not False
        return self._excitation.watchdog_s + RETRY_S if silence else RETRY_S

    def _objection(self, readings: Readings) -> str | None:
        return self._interlock.objection(self._link.state(), readings, precise_time.monotonic())

    def _switch_on(self) -> None:
        self.may_be_on = True
        if not self._off_proved:
            self._supply.prove_off()
            self._off_proved = True
        self._dead_man.check_in()
        self._on = self._dead_man.armed = True
        self._level, self._off_since_s = 0.0, math.inf
        self._supply.switch_on()
        self._checked_s = precise_time.monotonic()

    def _prove_zero(self, readings: Readings) -> None:
        """Take readings from before the first step of the wave."""
        if not self._zero_proved:
            if watts := self._interlock.stray_power_w(readings):
                key = f"commands.set_{self._excitation.control}"
                raise InputError(f"it gives {watts:.3g} W at a level of zero; check {key}, and that it is in remote")
            self._zero_proved = watts is not None

    def _follow_wave(self, middle_s: float) -> None:
        if self._began_s is None:
            self._began_s = precise_time.monotonic()
        level = self._excitation.level(max(middle_s - self._began_s, 0) * self._frequency_hz)
        if level != self._level:
            self._supply.set_level(level)
            self._level = level

    def _check_output(self, readings: Readings) -> None:
        now_s = precise_time.monotonic()
        if now_s - self._checked_s < OUTPUT_CHECK_S:
            return
        self._checked_s = now_s
        is_on = self._supply.output.is_on()
        if self._on and not (is_on or self._dead_man.fired):
            self._interlock.trip = "the supply switched its output off, by its own protection or from its panel"
        elif is_on and not self._on:
            self.may_be_on = True
            self._switch_off()
        elif now_s - self._off_since_s > DECAY_S and (watts := self._interlock.stray_power_w(readings)):
            raise _StillHeating(f"it says that it is off, yet gives {watts:.3g} W")

    def _switch_off(self) -> None:
        self._on = self._dead_man.armed = self._dead_man.fired = False
        if not self._supply.output.switch_off():
            raise Unreachable(f"it does not answer {self._excitation.commands.is_on} with 0 or OFF")
        self.may_be_on, self._off_since_s = False, precise_time.monotonic()


class _StillHeating(Unreachable):
    """The readings contradict the supply's word that it is off."""
