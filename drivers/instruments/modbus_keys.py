"""The rig keys that say how a Modbus device is reached, and the TCP or RTU client that they give."""

import logging
import time
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..live import Unreachable
from ..settings import Port, Table
from ..source import import_extra
from .registers import DeviceId

EXCEPTIONS = {
    1: "no such function",
    2: "no such register",
    3: "no such length",
    4: "device failure",
    6: "device busy",
    10: "no path through the gateway",
    11: "no answer behind the gateway",
}
NEVER_WORKS = (1, 2, 3)
_SERIAL_KEYS = ("baud_rate", "parity", "stop_bits")


class ModbusKeys(Table):
    """A host, or a serial port and its settings."""

    host: Annotated[str, Field(min_length=1)] | None = None
    """For Modbus TCP."""
    port: Port = 502
    """For Modbus TCP."""
    serial_port: Annotated[str, Field(min_length=1)] | None = None
    """For Modbus RTU, on a port such as `"COM3"` or `"/dev/ttyUSB0"`."""
    baud_rate: Annotated[int, Field(gt=0, strict=True)] = 19200
    """For Modbus RTU, on a port such as `"COM3"` or `"/dev/ttyUSB0"`."""
    parity: Literal["even", "odd", "none"] = "even"
    """For Modbus RTU, on a port such as `"COM3"` or `"/dev/ttyUSB0"`."""
    stop_bits: Literal[1, 2] = 1
    """For Modbus RTU, on a port such as `"COM3"` or `"/dev/ttyUSB0"`."""
    device_id: DeviceId = 1
    """The unit's address."""

    @model_validator(mode="after")
    def _has_one_transport(self) -> Self:
        if (self.host is None) == (self.serial_port is None):
            raise ValueError("give either host, for Modbus TCP, or serial_port, for Modbus RTU")
        if foreign := [key for key in (_SERIAL_KEYS if self.host else ("port",)) if key in self.model_fields_set]:
            raise ValueError(f"{', '.join(foreign)} has no meaning with {'host' if self.host else 'serial_port'}")
        return self

    @property
    def place(self) -> str:
        """Where the device is, for messages."""
        return self.serial_port or f"{self.host}:{self.port}"


class ModbusLine:
    """A pymodbus client that never retries, which would leave two replies on their way."""

    def __init__(self, keys: ModbusKeys, timeout_s: float) -> None:
        clients = import_extra("pymodbus.client", "modbus")
        self._errors = (import_extra("pymodbus.exceptions", "modbus").ModbusException, OSError)
        self._serial = keys.serial_port is not None
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each failure is reported by the driver, once
        if self._serial:
            import_extra("serial", "modbus")
            self._client = clients.ModbusSerialClient(
                keys.serial_port,
                baudrate=keys.baud_rate,
                parity=keys.parity[0].upper(),
                stopbits=keys.stop_bits,
                timeout=timeout_s,
                retries=0,
            )
        else:
            self._client = clients.ModbusTcpClient(keys.host, port=keys.port, timeout=timeout_s, retries=0)
        # RTU frames are told apart by 3.5 characters of silence, which the library does not keep.
        self._gap_s = max(3.5 * 11 / keys.baud_rate, 0.00175) if self._serial else 0.0

    def open(self) -> None:
        """Connect, or raise `Unreachable`."""
        if not self._client.connect():
            why = "the port is absent, in use or not permitted" if self._serial else "it accepts no connection"
            raise Unreachable(why)

    def close(self) -> None:
        """Disconnect."""
        self._client.close()

    def request(self, function: str, *arguments: int, **options: int) -> Any:
        """The reply to one of the client's methods, or None if none comes."""
        time.sleep(self._gap_s)
        try:
            return getattr(self._client, function)(*arguments, **options)
        except self._errors:
            return None
