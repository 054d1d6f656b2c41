"""A SCPI supply's output: set up, switched and read back."""

import contextlib
import re

from ...stream.errors import InputError
from ..live import Unreachable
from .excitation import Excitation
from .visa import Line, NoReply

KNOWN_WATCHDOGS = (
    ("OUTP:PROT:WDOG", "OUTP:PROT:WDOG:DEL"),  # Keysight, ITECH
    ("SYST:COMM:WATCH:STAT", "SYST:COMM:WATCH:TIM"),  # TDK-Lambda
)
"""The headers of each dialect's switch and delay."""
LONGEST_ERROR_QUEUE = 64
OFF_ATTEMPTS = 2


class Supply:
    """The commands behind an excitation. Methods raise `NoReply` or `Unreachable` when the line fails."""

    def __init__(self, line: Line, excitation: Excitation) -> None:
        self._line, self._excitation, self._commands = line, excitation, excitation.commands
        self._clear_protection = ""
        self._watchdog_on = self._watchdog_off = ""

    @property
    def has_watchdog(self) -> bool:
        """Whether a watchdog was armed when the supply was last prepared."""
        return bool(self._watchdog_on)

    def prepare(self) -> None:
        """With the output off, set the limit and arm the watchdog. Raises `InputError` if the supply refuses."""
        excitation, commands = self._excitation, self._commands
        self._errors()
        # The peak is tried too, so that a limit beyond the supply's range is found before any heating.
        self._insist(_filled(commands.set_voltage, excitation.max_voltage_v), "max_voltage_v and commands.set_voltage")
        self._insist(_filled(commands.set_current, excitation.max_current_a), "max_current_a and commands.set_current")
        self.set_level(0.0)
        if commands.clear_protection and self._refusal(commands.clear_protection) is None:
            self._clear_protection = commands.clear_protection
        if commands.watchdog_on:
            self._watchdog_on = _filled(commands.watchdog_on, excitation.watchdog_s)
            self._watchdog_off = commands.watchdog_off
            self._insist(self._watchdog_on, "commands.watchdog_on")
        elif commands.watchdog_on is None:
            self._watchdog_on, self._watchdog_off = self._find_watchdog()
        if excitation.require_watchdog and not self.has_watchdog:
            raise InputError("it has no watchdog known here; give commands.watchdog_on, or drop require_watchdog")

    def _find_watchdog(self) -> tuple[str, str]:
        for switch, delay in KNOWN_WATCHDOGS:
            on = f"{delay} {self._excitation.watchdog_s};:{switch} ON"
            # No error is no proof: a TDK-Lambda keeps none until it is told to.
            with contextlib.suppress(NoReply):
                if self._refusal(on) is None and _switch_state(self._line.ask(f"{switch}?")):
                    return on, f"{switch} OFF"
        return "", ""

    def set_level(self, value: float) -> None:
        """Set the controlled voltage or current."""
        by_voltage = self._excitation.control == "voltage"
        self._line.send(_filled(self._commands.set_voltage if by_voltage else self._commands.set_current, value))

    def switch_on(self) -> None:
        """Switch on at zero level. The other limit and the watchdog are set again, as they may have been changed."""
        excitation, commands = self._excitation, self._commands
        self.set_level(0.0)
        if excitation.control == "voltage":
            self._line.send(_filled(commands.set_current, excitation.max_current_a))
        else:
            self._line.send(_filled(commands.set_voltage, excitation.max_voltage_v))
        if self._watchdog_on:
            self._line.send(self._watchdog_on)
        # Clearing a trip restores the state last commanded, which is off.
        if self._clear_protection:
            self._line.send(self._clear_protection)
        self._errors()
        if (refusal := self._refusal(commands.on)) is not None:
            if re.match(r"-1\d\d\b", refusal):  # SCPI's command errors; any other may pass, as an open door does
                raise InputError(f"it refuses {commands.on} ({refusal}); check commands.on in the excitation table")
            raise Unreachable(f"it will not switch on ({refusal})")

    def is_on(self) -> bool | None:
        """What the supply says of its output, or None if that cannot be understood."""
        reply = self._line.ask(self._commands.is_on).upper()
        if self._commands.on_bit is None:
            return _switch_state(reply)
        try:
            return bool(int(reply, 16 if reply.startswith("0X") else 10) >> self._commands.on_bit & 1)
        except ValueError:
            return None

    def switch_off(self) -> bool:
        """Switch off, and say whether the supply confirms it. Never raises, whatever state the line is in."""
        for attempt in range(OFF_ATTEMPTS):
            with contextlib.suppress(NoReply, Unreachable):
                # An instrument that has stopped answering may still obey, so nothing is awaited first.
                if attempt or not self._line.is_open:
                    self._line.connect()
                self._line.send(self._commands.off)
                self._line.synchronise()
                if self.is_on() is False:
                    return True
        with contextlib.suppress(NoReply, Unreachable):
            if self._line.is_open:
                self.set_level(0.0)
        return False

    def stand_down(self) -> None:
        """With the output known to be off, zero the level and disarm the watchdog, which would trip its next user."""
        with contextlib.suppress(NoReply, Unreachable):
            self.set_level(0.0)
            if self._watchdog_off:
                self._line.send(self._watchdog_off)
                self._line.synchronise()

    def _insist(self, command: str, keys: str) -> None:
        if (refusal := self._refusal(command)) is not None:
            raise InputError(f"it refuses {command} ({refusal}); check {keys} in the excitation table")

    def _refusal(self, command: str) -> str | None:
        try:
            self._line.send(command)
        except NoReply:
            # An instrument drops the rest of a line that it cannot follow, the query included.
            if errors := self._errors():
                return errors[0]
            raise
        return next(iter(self._errors()), None)

    def _errors(self) -> list[str]:
        errors: list[str] = []
        while self._commands.next_error and len(errors) < LONGEST_ERROR_QUEUE:
            reply = self._line.ask(self._commands.next_error)
            if re.match(r"[+-]?0+\b|\W*no error", reply, re.IGNORECASE):
                break
            errors.append(reply)
        return errors


def _switch_state(reply: str) -> bool | None:
    return {"1": True, "ON": True, "0": False, "OFF": False}.get(reply.upper().removeprefix("+"))


def _filled(template: str, value: float) -> str:
    # Plain decimals, as not every supply reads an exponent; cut and not rounded, so as never to pass a limit.
    return template.replace("{value}", f"{value:.9f}"[:-4].rstrip("0").rstrip("."))
