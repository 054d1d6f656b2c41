"""What SCPI and Modbus meters share: channels, and the readings that they give."""

import math
import re
from dataclasses import dataclass
from typing import Annotated, Protocol, Self

from pydantic import AfterValidator, Field, model_validator

from ..settings import Table
from ..source import Driver

Number = Annotated[float, Field(strict=True)]
Timeout = Annotated[float, Field(ge=0.01, le=10, strict=True)]


def _ends_in_a_unit(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)+", name):
        raise ValueError("a channel's name is letters and digits and ends in its unit, such as voltage_v or inlet_c")
    return name


ChannelName = Annotated[str, Field(max_length=64), AfterValidator(_ends_in_a_unit)]


@dataclass(frozen=True)
class ChannelReading:
    """One channel's value at a Unix time, or NaN and the reason."""

    value: float = math.nan
    time_ns: int = 0
    problem: str | None = None


class ChannelTable(Table):
    """One quantity of a meter: value = what it reports x `scale` + `offset`, valid within `range`."""

    scale: Number = 1.0
    """value = reading × `scale` + `offset`."""
    offset: Number = 0.0
    """value = reading × `scale` + `offset`."""
    range: tuple[Number, Number] | None = None
    """After scaling. Anything outside is no reading."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.range is not None and self.range[0] >= self.range[1]:
            raise ValueError("range is [lowest, highest], so the second must be the larger")
        return self

    def reading(self, reported: float, time_ns: int) -> ChannelReading:
        """The reading in the channel's unit."""
        value = reported * self.scale + self.offset
        if self.range is not None and not self.range[0] <= value <= self.range[1]:
            return ChannelReading(problem=f"it reads outside its range of {self.range[0]:g} to {self.range[1]:g}")
        return ChannelReading(value, time_ns)


class Meter(Driver):
    """The keys of every instrument that is asked for its readings."""

    rate_hz: Annotated[float, Field(ge=0.5, le=1000, strict=True)] = 10.0
    """Readings a second."""
    timeout_s: Timeout = 0.5
    """The wait for one reply."""


class Instrument(Protocol):
    """An open meter."""

    def read(self) -> dict[str, ChannelReading]:
        """Every channel once. Raises `Unreachable` if the instrument is gone."""
        ...
