"""A logger's file that stands in for a meter."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar, Protocol, runtime_checkable

import numpy as np
from pydantic import Field

from ...stream.errors import InputError
from ...stream.messages import SECOND_NS, Message, Notice, Samples, Stamper
from ..settings import Positive, RigPath
from ..source import Bench, Driver, Link
from .cells import is_missing, is_number, quoted, split_unit
from .columns import TableColumn
from .grid import Row
from .tables import DataTable, read_table
from .timing import TimeColumn, Timeline, TimeUnit
from .units import Unit, name_and_unit, unit_named

BATCH_NS = SECOND_NS // 4
_ROWS_A_PULSE = 10_000
_HEATING = {"v": "voltage_v", "a": "current_a", "w": "power_w"}
_SETPOINT = re.compile(r"(^|_)[uvip]?(set|setpoint|limit|target|soll\w*)(_|$)")


@runtime_checkable
class _Recorded(Protocol):
    """A camera whose frames, if it has a `path`, come from a file."""

    path: Path | None

    def timeline(self) -> Timeline: ...


@dataclass(frozen=True)
class _Channel:
    name: str
    column: TableColumn
    unit: Unit


class FileLog(Driver):
    """`driver = "file"` in `[electrical]` or `[[sensors]]`. `channels` gives the column for each channel's name."""

    path: RigPath
    """The table."""
    channels: dict[str, str] = Field(default_factory=dict)
    """Each channel's column, as `{ voltage_v = "CH1" }`; by default found."""
    sheet: str | None = None
    """A workbook's sheet, or a TDMS file's group."""
    time_column: str | None = None
    """Where the file does not tell."""
    time_unit: TimeUnit | None = None
    """Where the file does not tell."""
    shunt_ohm: Positive | None = None
    """The current is logged as the voltage across this."""
    offset_s: Annotated[float, Field(gt=-1e9, lt=1e9, strict=True)] | None = None
    """Added to the log's times to put them on the frames'."""

    live: ClassVar[bool] = False

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """The readings on the frames' time axis. The whole file is checked before the first is sent."""
        table = read_table(self.path, self.sheet)
        times = TimeColumn(table, self.time_column, unit=self.time_unit, are_seconds=partial(_spans_frames, bench))
        channels = self._channels(table, times.used, heating=bench.source == "electrical")
        shift_ns = self._shift_ns(times, bench)
        first_ns, warnings = _check(table, times, channels, link)
        stamper = Stamper(bench.source, live=False)
        for text in warnings:
            yield Notice(stamper.stamp(first_ns + shift_ns), "warning", text)
        names = tuple(channel.name for channel in channels)
        for batch in _batches(times):
            if not link.wait(0):
                return
            times_ns = np.array([time_ns + shift_ns for _, time_ns in batch], np.int64)
            values = np.array([_readings(table, row, channels) for row, _ in batch])
            yield Samples(stamper.stamp(times_ns[0]), names, times_ns, values)

    def _shift_ns(self, times: TimeColumn, bench: Bench) -> int:
        """What puts the log's times on the frames' axis."""
        offset_ns = round((self.offset_s or 0) * SECOND_NS)
        if times.start is None:
            return offset_ns
        start = bench.camera.timeline().start if isinstance(bench.camera, _Recorded) and bench.camera.path else None
        is_stopwatch = not times.start.days and times.start.time_of_day_ns < 60 * SECOND_NS
        if start and not (is_stopwatch and start.days):
            return times.start.since_ns(start) + offset_ns
        if is_stopwatch:
            return times.start.time_of_day_ns + offset_ns
        if self.offset_s is None:
            raise InputError(
                f"{self.path} has clock times, from {times.start}, but the frames have none to line them up with. "
                'Give the clock time of the first frame as started_at = "..." in [camera], or the frames\' time at '
                "the log's first row as offset_s."
            )
        return offset_ns

    def _channels(self, table: DataTable, time: set[TableColumn], heating: bool) -> list[_Channel]:
        channels = [self._named(table, name, table.need(header)) for name, header in self.channels.items()]
        taken = {*time, *(channel.column for channel in channels)}
        free = [column for column in table.columns if column not in taken]
        if heating:
            return self._heating(table, channels, free)
        if channels:
            return channels
        first = next(table.rows())
        for column in free:
            if is_number(split_unit(cell := first.cells[column.index])[0]) or (column.unit and is_missing(cell)):
                name = f"{column.name}_{column.unit.suffix}" if column.unit else column.key
                channels.append(_Channel(name, column, column.unit or Unit("")))
        if not channels or len({channel.name for channel in channels}) < len(channels):
            raise InputError(f"{self.path} needs readings under distinct names. Its columns are {table.listing()}.")
        return channels

    def _named(self, table: DataTable, name: str, column: TableColumn) -> _Channel:
        """A column as the channel `name`, in the unit that the name ends in, or else in the standard one."""
        wanted, unit = unit_named(name_and_unit(name)[1]), column.unit
        if name == "current_a" and self.shunt_ohm:
            if unit is None or unit.suffix != "v":
                raise InputError(
                    f"{table.path}: with shunt_ohm, the column {quoted(column.header)} must be in V or mV. "
                    "Put the unit in its header, or remove shunt_ohm."
                )
            return _Channel(name, column, Unit("a", unit.scale / self.shunt_ohm))
        if wanted is None or not column.unit_text:
            return _Channel(name, column, unit or Unit(""))
        if unit is None or unit.suffix != wanted.suffix:
            cure = "give shunt_ohm" if name == "current_a" and unit and unit.suffix == "v" else "correct its header"
            raise InputError(
                f"{table.path}: the unit of {quoted(column.header)} does not suit {name}. Choose another, or {cure}."
            )
        return _Channel(name, column, Unit("", unit.scale / wanted.scale, (unit.offset - wanted.offset) / wanted.scale))

    def _heating(self, table: DataTable, channels: list[_Channel], free: list[TableColumn]) -> list[_Channel]:
        """Add voltage with current or else power, as far as the rig has not named them."""
        given = {channel.name for channel in channels}
        if "power_w" in given:
            return channels
        found = {suffix: _candidates(free, suffix) for suffix in _HEATING}
        shunts = [column for column in found["v"] if "shunt" in column.key or column.is_called("a")]
        found["v"] = [column for column in found["v"] if column not in shunts]
        found["a"] = shunts if self.shunt_ohm else found["a"] or ([] if found["w"] else shunts)
        missing = [suffix for suffix in "va" if _HEATING[suffix] not in given]
        if not given & set(_HEATING.values()) and found["w"] and any(len(found[suffix]) != 1 for suffix in missing):
            missing = ["w"]
        for suffix in missing:
            name, columns = _HEATING[suffix], found[suffix]
            if len(columns) != 1:
                raise InputError(
                    f"{self.path} has {'several columns' if columns else 'no column'} for {name} among "
                    f"{table.listing()}. It needs voltage with current, or power. "
                    f'Name the column in [electrical]: channels = {{ {name} = "..." }}.'
                )
            channels.append(self._named(table, name, columns[0]))
        return channels


def _candidates(columns: list[TableColumn], suffix: str) -> list[TableColumn]:
    """The columns that may hold a measured voltage, current or power."""
    measured = [column for column in columns if not _SETPOINT.search(column.key)]
    in_unit = [column for column in measured if column.unit and column.unit.suffix == suffix]
    bare = [column for column in measured if (not column.unit or column.doubt) and column.is_called(suffix)]
    symbols = [column for column in measured if (unit := unit_named(column.key)) and unit == Unit(suffix)]
    return in_unit or bare or symbols


def _readings(table: DataTable, row: Row, channels: list[_Channel]) -> list[float]:
    values = ((table.number(row, channel.column), channel.unit) for channel in channels)
    return [value * unit.scale + unit.offset for value, unit in values]


def _spans_frames(bench: Bench, step: float, span: float) -> bool:
    """Whether a log's times are seconds: as milliseconds they would cover under a thirtieth of the recording."""
    return span / 1000 < (bench.camera.duration_s() or 0.0) / 30


def _check(table: DataTable, times: TimeColumn, channels: list[_Channel], link: Link) -> tuple[int, list[str]]:
    """Read the whole log once. Gives its first time, and warnings."""
    name, warnings = table.path.name, list(times.warnings)
    first_ns, latest_ns, rows, repeats = 0, None, 0, 0
    missing = [0] * len(channels)
    for row, time_ns in times:
        # Millions of rows must not look like a hang.
        if rows % _ROWS_A_PULSE == _ROWS_A_PULSE - 1 and not link.wait(0):
            return first_ns, []
        if row.torn:
            warnings.append(f"{name} is cut short in line {row.line}, which is left out.")
            continue
        first_ns = first_ns if rows else time_ns
        rows, repeats, latest_ns = rows + 1, repeats + (time_ns == latest_ns), time_ns
        readings = _readings(table, row, channels)
        missing = [count + (value != value) for count, value in zip(missing, readings, strict=True)]
    if repeats > max(1, rows / 10):
        raise InputError(
            f"{table.path}: {repeats} of {rows} rows repeat the time of the row above. Save the times with more "
            "digits, or choose a finer column with time_column."
        )
    for channel, count in zip(channels, missing, strict=True):
        if count == rows and channel.name in _HEATING.values():
            raise InputError(f"{table.path}: the column {quoted(channel.column.header)} has no valid reading.")
        if count:
            warnings.append(f"{name}: {count} of {rows} readings of {quoted(channel.column.header)} are missing.")
    return first_ns, warnings


def _batches(times: TimeColumn) -> Iterator[list[tuple[Row, int]]]:
    batch: list[tuple[Row, int]] = []
    for row, time_ns in times:
        if batch and time_ns - batch[0][1] >= BATCH_NS:
            yield batch
            batch = []
        if not row.torn:
            batch.append((row, time_ns))
    if batch:
        yield batch
