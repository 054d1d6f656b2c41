"""A SCPI supply's voltage and current: limited, set, and zero whenever its output is switched on."""

import contextlib
import time

from ...stream.errors import InputError
from ..live import Unreachable
from .commands import filled
from .excitation import Excitation
from .switch import ScpiSwitch
from .visa import Line, NoReply

SWITCHING_S = 2.0
"""The time that a supply's contactor is given."""


class Supply:
    """The commands behind an excitation. Methods raise `NoReply` or `Unreachable` when the line fails."""

    def __init__(self, line: Line, excitation: Excitation) -> None:
        self._line, self._excitation, self._commands = line, excitation, excitation.commands
        self.output = ScpiSwitch(line, excitation.commands, "the excitation table")
        voltage = self._commands.set_voltage, excitation.max_voltage_v, "max_voltage_v and commands.set_voltage"
        current = self._commands.set_current, excitation.max_current_a, "max_current_a and commands.set_current"
        self._controlled, self._limited = (voltage, current) if excitation.control == "voltage" else (current, voltage)

    def prepare(self) -> None:
        """With the output off, try the limits and zero, and arm the watchdog. Raises `InputError` at a refusal."""
        self.output.prepare(self._excitation.watchdog_s, self._excitation.require_watchdog)
        for template, limit, keys in (self._limited, self._controlled):
            self.output.insist(filled(template, limit), keys)
        self.output.insist(filled(self._controlled[0], 0.0), f"commands.set_{self._excitation.control}")

    def prove_off(self) -> None:
        """Switch on with voltage and current at zero, and off again. Raises `InputError` unless both read back."""
        commands = self._commands
        self.set_level(0.0)
        with contextlib.suppress(NoReply):  # Not every supply takes a limit of zero.
            self._line.send(filled(self._limited[0], 0.0))
        self.output.switch_on()
        ends_s = time.monotonic() + SWITCHING_S
        while not self.output.is_on():
            if time.monotonic() > ends_s:
                cure = "see to its protection, or check commands.on, is_on and on_bit"
                raise Unreachable(f"{commands.is_on} does not say on after {commands.on}; {cure}")
            time.sleep(0.05)
        if not self.output.switch_off():
            if self.output.is_on():
                raise InputError(f"its output is still on after {commands.off}; check commands.off")
            raise Unreachable(f"it does not answer {commands.is_on} with 0 or OFF")

    def set_level(self, value: float) -> None:
        """Set the controlled voltage or current."""
        self._line.send(filled(self._controlled[0], value))

    def switch_on(self) -> None:
        """Switch on at zero level. The other limit is set again, as it may have been changed."""
        self.set_level(0.0)
        self._line.send(filled(*self._limited[:2]))
        self.output.switch_on()

    def zero(self) -> None:
        """Set the level to zero if the line is there. Never raises."""
        with contextlib.suppress(NoReply, Unreachable):
            if self._line.is_open:
                self.set_level(0.0)
