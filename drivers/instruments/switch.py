"""One output of a SCPI instrument: switched, read back, and guarded by the instrument's watchdog."""

import contextlib
import re
from collections.abc import Sequence

from ...stream.errors import InputError
from ..live import Unreachable
from .commands import SwitchCommands, filled, without_queries
from .visa import Line, NoReply

KNOWN_WATCHDOGS = (
    ("OUTP:PROT:WDOG", "OUTP:PROT:WDOG:DEL"),  # Keysight, ITECH
    ("SYST:COMM:WATCH:STAT", "SYST:COMM:WATCH:TIM"),  # TDK-Lambda
)
"""The headers of each dialect's switch and delay."""
LONGEST_ERROR_QUEUE = 64
OFF_ATTEMPTS = 2


class ScpiSwitch:
    """Methods raise `NoReply` or `Unreachable` when the line fails. `table` names the rig's table, for errors."""

    def __init__(self, line: Line, commands: SwitchCommands, table: str) -> None:
        self._line, self._commands, self._table = line, commands, table
        self._clear_protection = self._watchdog_on = self._watchdog_off = ""
        self.has_watchdog: bool | None = None
        """None until the instrument has been asked. An earlier run may have armed one."""

    def begin(self, setup: Sequence[str]) -> None:
        """Connect, with `off` as the first thing said."""
        self._line.begin(setup, urgent=without_queries(self._commands.off))

    def prepare(self, watchdog_s: int, require_watchdog: bool) -> None:
        """With the output off, arm the watchdog. Raises `InputError` if the instrument refuses a command."""
        commands = self._commands
        self.errors()
        self.insist(commands.off, "commands.off")
        if commands.clear_protection and self._refusal(commands.clear_protection) is None:
            self._clear_protection = commands.clear_protection
        if commands.watchdog_on:
            self._watchdog_on, self._watchdog_off = filled(commands.watchdog_on, watchdog_s), commands.watchdog_off
            self.insist(self._watchdog_on, "commands.watchdog_on")
        elif commands.watchdog_on is None and not self._watchdog_on:
            self._watchdog_on, self._watchdog_off = self._find_watchdog(watchdog_s)
        self.has_watchdog = bool(self._watchdog_on)
        if require_watchdog and not self.has_watchdog:
            raise InputError("it has no watchdog known here; give commands.watchdog_on, or drop require_watchdog")

    def _find_watchdog(self, watchdog_s: int) -> tuple[str, str]:
        for switch, delay in KNOWN_WATCHDOGS:
            on = f"{delay} {watchdog_s};:{switch} ON"
            # No error is no proof: a TDK-Lambda keeps none until it is told to.
            with contextlib.suppress(NoReply):
                if self._refusal(on) is None and _switch_state(self._line.ask(f"{switch}?")):
                    return on, f"{switch} OFF"
        return "", ""

    def switch_on(self) -> None:
        """Switch on. The watchdog is armed again first, as it may have been changed."""
        if self._watchdog_on:
            self._line.send(self._watchdog_on)
        # Clearing a trip restores the state last commanded, which is off.
        if self._clear_protection:
            self._line.send(self._clear_protection)
        self.errors()
        if (refusal := self._refusal(self._commands.on)) is not None:
            if re.match(r"-1\d\d\b", refusal):  # SCPI's command errors; any other may pass, as an open door does
                raise InputError(f"it refuses {self._commands.on} ({refusal}); check commands.on in {self._table}")
            raise Unreachable(f"it will not switch on ({refusal})")

    def is_on(self) -> bool | None:
        """What the instrument says of its output, or None if that cannot be understood."""
        reply = self._line.ask(self._commands.is_on).upper()
        if self._commands.on_bit is None:
            return _switch_state(reply)
        try:
            return bool(int(reply, 16 if reply.startswith("0X") else 10) >> self._commands.on_bit & 1)
        except ValueError:
            return None

    def switch_off(self) -> bool:
        """Switch off, and say whether the instrument confirms it. Never raises, whatever state the line is in."""
        for attempt in range(OFF_ATTEMPTS):
            with contextlib.suppress(NoReply, Unreachable):
                # An instrument that has stopped answering may still obey, so nothing is awaited first.
                if attempt or not self._line.is_open:
                    self._line.connect()
                self._line.send(self._commands.off)
                self._line.synchronise()
                if self.is_on() is False:
                    return True
        return False

    def switch_off_afresh(self, setup: Sequence[str]) -> bool:
        """The same, for a program that has not spoken to the instrument yet."""
        with contextlib.suppress(NoReply, Unreachable):
            self.begin(setup)
            return self.switch_off()
        return False

    def cut(self) -> None:
        """Send `off` from another thread, and wait for nothing."""
        self._line.interrupt(without_queries(self._commands.off))

    def stand_down(self) -> None:
        """With the output known to be off, disarm the watchdog, which would trip the instrument's next user."""
        with contextlib.suppress(NoReply, Unreachable):
            if self._watchdog_off:
                self._line.send(self._watchdog_off)
                self._line.synchronise()

    def insist(self, command: str, keys: str) -> None:
        """Send a command. Raises `InputError`, naming the rig's `keys`, if it is refused."""
        if (refusal := self._refusal(command)) is not None:
            raise InputError(f"it refuses {command} ({refusal}); check {keys} in {self._table}")

    def errors(self) -> list[str]:
        """Empty the instrument's error queue."""
        errors: list[str] = []
        while self._commands.next_error and len(errors) < LONGEST_ERROR_QUEUE:
            reply = self._line.ask(self._commands.next_error)
            if re.match(r"[+-]?0+\b|\W*no error", reply, re.IGNORECASE):
                break
            errors.append(reply)
        return errors

    def _refusal(self, command: str) -> str | None:
        try:
            self._line.send(command)
        except NoReply:
            # An instrument drops the rest of a line that it cannot follow, the query included.
            if errors := self.errors():
                return errors[0]
            raise
        return next(iter(self.errors()), None)


def _switch_state(reply: str) -> bool | None:
    return {"1": True, "ON": True, "0": False, "OFF": False}.get(reply.upper().removeprefix("+"))
