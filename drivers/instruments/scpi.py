"""`driver = "scpi"`: meters and supplies that speak SCPI."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...stream.errors import InputError
from ...stream.messages import Message
from .. import precise_time
from ..live import Reporter, Session, Unreachable, keep_connected
from ..source import Bench, Link
from .commands import Query
from .excitation import Excitation
from .heater import NOT_CONFIRMED, Heater
from .meter import ChannelName, ChannelReading, ChannelTable, Meter
from .polling import poll
from .scpi_keys import ScpiKeys
from .supply import Supply
from .visa import NUMBER, Line, NoReply

OVERLOAD = 9e37
"""SCPI writes an overload as 9.9e37 with its sign, and a missing value as 9.91e37."""
FEWEST_STEPS = 10
"""Steps of the supply in one period of the wave."""
# Only units without a prefix may follow, as 12 mV taken for 12 V would be a plausible wrong number.
_VALUE = re.compile(rf"({NUMBER})\s*(?:[VA](?:DC|AC)?|W|C|OHM|HZ)?", re.IGNORECASE)


class ScpiChannel(ChannelTable):
    """A query, and which of the comma-separated values in its reply is meant."""

    query: Query
    """Channels with the same query share one reply."""
    field: Annotated[int, Field(ge=0, strict=True)] | Literal["mean"] | None = None
    """Which of its values, counted from 0."""

    def parse(self, reply: str, time_ns: int) -> ChannelReading:
        """The reading in a reply."""
        fields = re.split("[,;]", reply)
        if self.field is None and len(fields) > 1:
            return ChannelReading(problem=f"the reply to {self.query} holds {len(fields)} values; say which with field")
        if isinstance(self.field, int):
            if self.field >= len(fields):
                return ChannelReading(problem=f"the reply to {self.query} has no field {self.field}, counting from 0")
            fields = [fields[self.field]]
        matches = [_VALUE.fullmatch(text.strip()) for text in fields]
        values = [float(match[1]) for match in matches if match]
        if len(values) < len(fields):
            return ChannelReading(problem=f"the reply to {self.query} is not a number")
        if any(abs(value) >= OVERLOAD for value in values):
            return ChannelReading(problem="the meter is overloaded or has no value")
        return self.reading(math.fsum(values) / len(values), time_ns)


def _supply_channels() -> dict[str, ScpiChannel]:
    return {"voltage_v": ScpiChannel(query="MEAS:VOLT?"), "current_a": ScpiChannel(query="MEAS:CURR?")}


class _Instrument:
    def __init__(self, line: Line, channels: Mapping[str, ScpiChannel]) -> None:
        self._line, self._channels = line, channels

    def read(self) -> dict[str, ChannelReading]:
        readings: dict[str, ChannelReading] = {}
        for query in dict.fromkeys(channel.query for channel in self._channels.values()):
            asking = {name: channel for name, channel in self._channels.items() if channel.query == query}
            asked_ns = precise_time.time_ns()
            try:
                reply = self._line.ask(query)
            except NoReply as error:
                readings |= dict.fromkeys(asking, ChannelReading(problem=str(error)))
                continue
            time_ns = (asked_ns + precise_time.time_ns()) // 2
            readings |= {name: channel.parse(reply, time_ns) for name, channel in asking.items()}
            # What was taken for a reply may have been line noise, with the true one still to come.
            if not re.match(NUMBER, reply):
                self._line.synchronise()
        return {name: readings[name] for name in self._channels}


class ScpiMeter(Meter, ScpiKeys):
    """A SCPI instrument. Without `excitation`, it is sent only `identify`, `setup` and the channels' queries."""

    channels: Annotated[dict[ChannelName, ScpiChannel], Field(min_length=1, default_factory=_supply_channels)]
    """Each name ends in its unit. By default `MEAS:VOLT?` and `MEAS:CURR?` are read."""
    excitation: Excitation | None = None
    """With this table the station drives the supply."""

    @model_validator(mode="after")
    def _can_heat_safely(self) -> Self:
        if self.excitation is None:
            return self
        if not ({"voltage_v", "current_a"} <= set(self.channels) or "power_w" in self.channels):
            raise ValueError("excitation needs the channels voltage_v and current_a, or power_w")
        if self.excitation.watchdog_s < 2 / self.rate_hz:
            raise ValueError("excitation.watchdog_s would run out between two readings; raise it, or rate_hz")
        return self

    @property
    def actuates(self) -> bool:
        """Whether it drives a heater."""
        return self.excitation is not None

    def switch_off(self) -> bool:
        """Switch the heater off over a connection of its own, and say whether the supply confirms it."""
        if self.excitation is None:
            return True
        with contextlib.closing(self.line(self.timeout_s)) as line:
            return Supply(line, self.excitation).output.switch_off_afresh(self.setup)

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """Samples on the host's clock. However this ends, an output that it drives is switched off and read back."""
        reporter = Reporter(bench.source)
        try:
            line = self.line(self.timeout_s)
            heater = self._heater(line, bench, reporter, link)
            yield from keep_connected(lambda: self._session(line, heater, bench, reporter, link), reporter, link)
        except InputError as error:
            raise InputError(f"[{bench.source}] the instrument at {self.resource}: {error}") from error

    def _heater(self, line: Line, bench: Bench, reporter: Reporter, link: Link) -> Heater | None:
        if self.excitation is None:
            return None
        frequency_hz = self.excitation.frequency_hz or bench.frequency_hz
        if frequency_hz is None:
            raise InputError("the method has no frequency, so give excitation.frequency_hz")
        if not math.isclose(frequency_hz, bench.frequency_hz or frequency_hz):
            raise InputError("excitation.frequency_hz differs from the method's frequency_hz; leave it out")
        if self.rate_hz < FEWEST_STEPS * frequency_hz:
            raise InputError(
                f"a wave of {frequency_hz:g} Hz needs a rate_hz of {FEWEST_STEPS * frequency_hz:g} or more"
            )
        return Heater(Supply(line, self.excitation), self.excitation, frequency_hz, reporter, link)

    def _session(self, line: Line, heater: Heater | None, bench: Bench, reporter: Reporter, link: Link) -> Session:
        instrument = _Instrument(line, self.channels)
        try:
            with contextlib.ExitStack() as stack:
                stack.callback(line.close)
                if heater is None:
                    line.begin(self.setup)
                else:
                    stack.enter_context(heater.connected(self.setup))
                    yield from heater.prepare()
                    yield from heater.prove(instrument) if bench.checking else ()
                yield reporter.notice("info", f"connected to {line.identity} at {self.resource}")
                yield from poll(instrument, self.rate_hz, reporter, link, heater.drive if heater else None)
        except (NoReply, Unreachable) as error:
            text = f"the instrument at {self.resource}: {error}"
            if heater is not None and heater.may_be_on:
                raise Unreachable(f"{NOT_CONFIRMED}; {text}", heater.retry_s()) from error
            raise Unreachable(text) from error
        if heater is not None and heater.may_be_on:
            yield from reporter.fault("heating", NOT_CONFIRMED)
