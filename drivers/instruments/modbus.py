"""`driver = "modbus"`: meters on Modbus TCP or RTU."""

import contextlib
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ...stream.errors import InputError
from ...stream.messages import Message
from .. import precise_time
from ..live import Reporter, Session, Unreachable, keep_connected
from ..source import Bench, Link
from .meter import ChannelName, ChannelReading, Meter
from .modbus_keys import EXCEPTIONS, NEVER_WORKS, ModbusKeys, ModbusLine
from .polling import poll
from .registers import WRONG_ORDER, ModbusChannel

MARKER_COUNT = 3
"""No channel is this many registers long, so the reply to such a request is known for what it is."""
PROBATION = 10
"""Sound readings in a row before a channel is believed again, after one that looked like a wrong byte order."""
SILENT_ROWS = 2


class ModbusMeter(Meter, ModbusKeys):
    """A Modbus meter, or several on one line. It is only ever read."""

    channels: Annotated[dict[ChannelName, ModbusChannel], Field(min_length=1)]
    """Put all devices of one serial line in one meter's table."""

    @model_validator(mode="after")
    def _has_ids_that_fit_its_line(self) -> Self:
        if self.serial_port and not all(1 <= self.device_of(channel) <= 247 for channel in self.channels.values()):
            raise ValueError("on a serial line, device_id runs from 1 to 247")
        return self

    def device_of(self, channel: ModbusChannel) -> int:
        """The id of the device that holds a channel."""
        return self.device_id if channel.device_id is None else channel.device_id

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """Samples on the host's clock."""
        reporter = Reporter(bench.source)
        instrument = _Instrument(self, link)

        def session() -> Session:
            try:
                with contextlib.closing(instrument):
                    instrument.open()
                    yield from poll(instrument, self.rate_hz, reporter, link)
            except Unreachable as error:
                raise Unreachable(f"the meter at {self.place}: {error}") from error
            except InputError as error:
                raise InputError(f"[{bench.source}] the meter at {self.place}: {error}") from error

        return keep_connected(session, reporter, link)


class _Instrument:
    def __init__(self, meter: ModbusMeter, link: Link) -> None:
        self._meter, self._link = meter, link
        self._line = ModbusLine(meter, meter.timeout_s)
        self.open, self.close = self._line.open, self._line.close
        self._out_of_step: set[int] = set()
        self._has_worked: set[str] = set()
        self._probation = dict.fromkeys(meter.channels, 0)
        self._answered = False
        self._silent_rows = 0

    def read(self) -> dict[str, ChannelReading]:
        self._answered = False
        row = {name: self._read(name, channel) for name, channel in self._meter.channels.items()}
        self._silent_rows = 0 if self._answered else self._silent_rows + 1
        if self._silent_rows >= SILENT_ROWS:
            raise Unreachable("it does not answer; check device_id and the line's settings")
        return row

    def _read(self, name: str, channel: ModbusChannel) -> ChannelReading:
        device = self._meter.device_of(channel)
        if device in self._out_of_step and not self._catch_up(channel):
            return ChannelReading(problem=f"device {device} does not answer")
        asked_ns = precise_time.time_ns()
        reply = self._ask(channel, channel.count)
        time_ns = (asked_ns + precise_time.time_ns()) // 2
        if reply is not None and not reply.isError() and len(reply.registers) == channel.count:
            self._has_worked.add(name)
            return self._on_probation(name, channel.parse(reply.registers, time_ns))
        if self._meter.serial_port is None:
            self.close()  # whatever is still on its way goes with the socket
            self.open()
        else:
            self._out_of_step.add(device)
        if reply is None or not reply.isError():
            return ChannelReading(problem=f"no reply in {self._meter.timeout_s:g} s")
        refusal = EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
        if reply.exception_code in NEVER_WORKS and name not in self._has_worked:
            raise InputError(
                f'it answers "{refusal}" for {name}. Check table, type and register, which counts from 0: '
                "a manual's 40001 is holding register 0, and its 30001 is input register 0"
            )
        return ChannelReading(problem=f'it answers "{refusal}"')

    def _catch_up(self, channel: ModbusChannel) -> bool:
        # An RTU reply does not name its request. So wait for a late one, which the library drains before it sends,
        # and then ask something whose reply cannot be mistaken: the device answers in order.
        if not self._link.wait(self._meter.timeout_s):
            return False
        reply = self._ask(channel, MARKER_COUNT)
        if reply is None or not (reply.isError() or len(reply.registers) == MARKER_COUNT):
            return False
        self._out_of_step.remove(self._meter.device_of(channel))
        return True

    def _ask(self, channel: ModbusChannel, count: int) -> Any:
        function, device = f"read_{channel.table}_registers", self._meter.device_of(channel)
        reply = self._line.request(function, channel.register_address, count=count, device_id=device)
        self._answered |= reply is not None
        return reply

    def _on_probation(self, name: str, reading: ChannelReading) -> ChannelReading:
        if reading.problem == WRONG_ORDER:
            self._probation[name] = PROBATION
        elif not self._probation[name]:
            return reading
        elif reading.problem is None:
            self._probation[name] -= 1
        return ChannelReading(problem=WRONG_ORDER)
