"""`driver = "modbus"`: meters on Modbus TCP or RTU."""

import contextlib
import logging
import time
from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...stream.errors import InputError
from ...stream.messages import Message
from ..live import Reporter, Session, Unreachable, keep_connected
from ..settings import Port
from ..source import Bench, Link, import_extra
from .meter import ChannelName, ChannelReading, Meter
from .polling import poll
from .registers import WRONG_ORDER, DeviceId, ModbusChannel

MARKER_COUNT = 3
"""No channel is this many registers long, so the reply to such a request is known for what it is."""
PROBATION = 10
"""Sound readings in a row before a channel is believed again, after one that looked like a wrong byte order."""
SILENT_ROWS = 2
_EXCEPTIONS = {
    1: "no such function",
    2: "no such register",
    3: "no such length",
    4: "device failure",
    6: "device busy",
    10: "no path through the gateway",
    11: "no answer behind the gateway",
}
_NEVER_WORKS = (1, 2, 3)
_SERIAL_KEYS = ("baud_rate", "parity", "stop_bits")


class ModbusMeter(Meter):
    """A Modbus meter, or several on one line. It is only ever read."""

    host: Annotated[str, Field(min_length=1)] | None = None
    port: Port = 502
    serial_port: Annotated[str, Field(min_length=1)] | None = None
    baud_rate: Annotated[int, Field(gt=0, strict=True)] = 19200
    parity: Literal["even", "odd", "none"] = "even"
    stop_bits: Literal[1, 2] = 1
    device_id: DeviceId = 1
    channels: Annotated[dict[ChannelName, ModbusChannel], Field(min_length=1)]

    @model_validator(mode="after")
    def _has_one_transport(self) -> Self:
        if (self.host is None) == (self.serial_port is None):
            raise ValueError("give either host, for Modbus TCP, or serial_port, for Modbus RTU")
        if foreign := [key for key in (_SERIAL_KEYS if self.host else ("port",)) if key in self.model_fields_set]:
            raise ValueError(f"{', '.join(foreign)} has no meaning with {'host' if self.host else 'serial_port'}")
        if self.serial_port and not all(1 <= self.device_of(channel) <= 247 for channel in self.channels.values()):
            raise ValueError("on a serial line, device_id runs from 1 to 247")
        return self

    def device_of(self, channel: ModbusChannel) -> int:
        """The id of the device that holds a channel."""
        return self.device_id if channel.device_id is None else channel.device_id

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """Samples on the host's clock."""
        reporter = Reporter(bench.source)
        place = self.serial_port or f"{self.host}:{self.port}"
        instrument = _Instrument(self, link)

        def session() -> Session:
            try:
                with contextlib.closing(instrument):
                    instrument.open()
                    yield from poll(instrument, self.rate_hz, reporter, link)
            except Unreachable as error:
                raise Unreachable(f"the meter at {place}: {error}") from error
            except InputError as error:
                raise InputError(f"[{bench.source}] the meter at {place}: {error}") from error

        return keep_connected(session, reporter, link)


class _Instrument:
    def __init__(self, meter: ModbusMeter, link: Link) -> None:
        self._meter, self._link = meter, link
        clients = import_extra("pymodbus.client", "modbus")
        self._errors = (import_extra("pymodbus.exceptions", "modbus").ModbusException, OSError)
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each failure is reported here, once
        # The library's retries would leave two replies on their way.
        if meter.serial_port is None:
            self._client = clients.ModbusTcpClient(meter.host, port=meter.port, timeout=meter.timeout_s, retries=0)
        else:
            import_extra("serial", "modbus")
            self._client = clients.ModbusSerialClient(
                meter.serial_port,
                baudrate=meter.baud_rate,
                parity=meter.parity[0].upper(),
                stopbits=meter.stop_bits,
                timeout=meter.timeout_s,
                retries=0,
            )
        # RTU frames are told apart by 3.5 characters of silence, which the library does not keep.
        self._gap_s = 0.0 if meter.serial_port is None else max(3.5 * 11 / meter.baud_rate, 0.00175)
        self._out_of_step: set[int] = set()
        self._has_worked: set[str] = set()
        self._probation = dict.fromkeys(meter.channels, 0)
        self._answered = False
        self._silent_rows = 0

    def open(self) -> None:
        if not self._client.connect():
            serial = self._meter.serial_port is not None
            raise Unreachable("the port is absent, in use or not permitted" if serial else "it accepts no connection")

    def close(self) -> None:
        self._client.close()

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
        asked_ns = time.time_ns()
        reply = self._ask(channel, channel.count)
        time_ns = (asked_ns + time.time_ns()) // 2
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
        refusal = _EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
        if reply.exception_code in _NEVER_WORKS and name not in self._has_worked:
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
        time.sleep(self._gap_s)
        request = self._client.read_input_registers if channel.table == "input" else self._client.read_holding_registers
        try:
            reply = request(channel.register_address, count=count, device_id=self._meter.device_of(channel))
        except self._errors:
            return None
        self._answered = True
        return reply

    def _on_probation(self, name: str, reading: ChannelReading) -> ChannelReading:
        if reading.problem == WRONG_ORDER:
            self._probation[name] = PROBATION
        elif not self._probation[name]:
            return reading
        elif reading.problem is None:
            self._probation[name] -= 1
        return ChannelReading(problem=WRONG_ORDER)
