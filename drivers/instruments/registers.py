"""Decoding numbers from Modbus registers: type and byte order."""

import math
import struct
from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field

from .meter import ChannelReading, ChannelTable, Number

DeviceId = Annotated[int, Field(ge=0, le=255, strict=True)]

_CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
# Meters write the ends of an integer's span for an overload or a broken sensor.
_NO_VALUE = {
    "int16": (-(2**15), 2**15 - 1),
    "uint16": (2**16 - 1,),
    "int32": (-(2**31), 2**31 - 1),
    "uint32": (2**32 - 1,),
}
PLAUSIBLE_FLOATS = (1e-12, 1e12)
"""In the wrong order, a float's noisy low bits become its exponent, and it is mostly far outside these."""
WRONG_ORDER = "its bytes make no sense as a float; check order, type and register"


class ModbusChannel(ChannelTable):
    """One number in a meter's registers. `order` spells how the bytes arrive, A being the most significant.

    `range` is required, as a wrong register or order gives a number and no error.
    """

    register_address: Annotated[int, Field(ge=0, le=0xFFFF - 3, strict=True, alias="register")]
    """Counted from 0: a manual's 40001 is holding register 0."""
    table: Literal["holding", "input"] = "holding"
    """The kind of register."""
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"] = "float32"
    """The kind of number."""
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    """How the bytes arrive, A being the most significant."""
    device_id: DeviceId | None = None
    """By default the meter's."""
    range: tuple[Number, Number]  # pyright: ignore[reportIncompatibleVariableOverride, reportGeneralTypeIssues]
    """A wrong register or order gives a number and no error, so make it tight."""

    @property
    def count(self) -> int:
        """How many registers the number takes."""
        return struct.calcsize(">" + _CODES[self.type]) // 2

    def parse(self, registers: Sequence[int], time_ns: int) -> ChannelReading:
        """The reading in these registers."""
        words = registers[::-1] if self.order in ("CDAB", "DCBA") else registers
        packed = struct.pack(("<" if self.order in ("BADC", "DCBA") else ">") + "H" * len(words), *words)
        (value,) = struct.unpack(">" + _CODES[self.type], packed)
        if not math.isfinite(value) or value in _NO_VALUE.get(self.type, ()):
            return ChannelReading(problem="the meter is overloaded or has no value")
        if value and not PLAUSIBLE_FLOATS[0] < abs(value) < PLAUSIBLE_FLOATS[1]:
            return ChannelReading(problem=WRONG_ORDER)
        return self.reading(value, time_ns)
