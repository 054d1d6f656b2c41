"""`[valve] driver = "modbus"`: a valve on a coil of a Modbus I/O module."""

import contextlib
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ...stream.errors import InputError
from ...stream.messages import Message
from ..live import Unreachable
from ..settings import Table
from ..source import Bench, Link
from .commands import WatchdogSeconds
from .meter import Timeout
from .modbus_keys import EXCEPTIONS, NEVER_WORKS, ModbusKeys, ModbusLine
from .valve import Valve
from .valve_drive import ValveDrive, close_valve

Word = Annotated[int, Field(ge=0, le=0xFFFF, strict=True)]
OFF_ATTEMPTS = 2


class RegisterValue(Table):
    """A value for a holding register."""

    register_address: Annotated[Word, Field(alias="register")]
    """A holding register, counted from 0."""
    value: Word
    """What is written there."""


class ModbusValve(Valve, ModbusKeys):
    """`watchdog` is what the module's manual says to write so that it drops its outputs after `watchdog_s`."""

    coil: Word
    """Counted from 0."""
    timeout_s: Timeout = 0.5
    """The wait for one reply."""
    watchdog: tuple[RegisterValue, ...] = ()
    """Written at each connection, so that the module drops its outputs in silence."""
    watchdog_s: WatchdogSeconds | None = None
    """The time that `[[valve.watchdog]]` sets."""

    @model_validator(mode="after")
    def _knows_its_watchdogs_time(self) -> Self:
        if self.watchdog and self.watchdog_s is None:
            raise ValueError("watchdog needs watchdog_s, the time that those registers set")
        if self.serial_port and not 1 <= self.device_id <= 247:
            raise ValueError("on a serial line, device_id runs from 1 to 247")
        return self

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """The valve's state, as it is worked."""
        return ValveDrive(self, _Coil(self), bench, link).messages()

    def switch_off(self) -> bool:
        """Close the valve over a connection of its own."""
        return close_valve(_Coil(self))


class _Coil:
    def __init__(self, valve: ModbusValve) -> None:
        self._valve, self._line = valve, ModbusLine(valve, valve.timeout_s)
        self._has_worked = False
        self.place = f"coil {valve.coil} at {valve.place}"
        self.watchdog_s: float | None = valve.watchdog_s

    def connect(self) -> None:
        self._line.open()
        self._write(False)

    def arm(self) -> None:
        for setting in self._valve.watchdog:
            self._ask("write_register", setting.register_address, setting.value)
        self._has_worked = True

    def switch_on(self) -> None:
        self._write(True)

    def switch_off(self) -> bool:
        for attempt in range(OFF_ATTEMPTS):
            with contextlib.suppress(Unreachable, InputError):
                if attempt:
                    self._line.close()
                    self._line.open()
                self._write(False)
                if self.is_on() is False:
                    return True
        return False

    def is_on(self) -> bool | None:
        bits = self._ask("read_coils", self._valve.coil).bits
        return bool(bits[0]) if bits else None

    def cut(self) -> None:
        # A serial port cannot be opened twice. There the driving thread switches off after its one time-out.
        if self._valve.host:
            with contextlib.suppress(InputError):
                close_valve(_Coil(self._valve))

    def close(self, confirmed_off: bool) -> None:
        self._line.close()

    def _write(self, on: bool) -> None:
        self._ask("write_coil", self._valve.coil, on)

    def _ask(self, function: str, address: int, *values: int) -> Any:
        reply = self._line.request(function, address, *values, device_id=self._valve.device_id)
        if reply is None:
            raise Unreachable(f"no reply in {self._valve.timeout_s:g} s")
        if reply.isError():
            refusal = f'it answers "{EXCEPTIONS.get(reply.exception_code, reply.exception_code)}" for address {address}'
            if reply.exception_code in NEVER_WORKS and not self._has_worked:
                raise InputError(f"{refusal}. Coils and registers count from 0: a manual's 00001 is coil 0")
            raise Unreachable(refusal)
        return reply
