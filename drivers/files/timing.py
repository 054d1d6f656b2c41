"""The time column of a table: seconds in any unit, Unix time, or clock readings."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from ...stream.messages import SECOND_NS
from .cells import is_number, quoted
from .clock import DAY_NS, Clock, parse_clock, parse_days
from .tables import Column, DataTable, Row, read_table

MAX_SECONDS = 4e9
"""Times are 64-bit nanoseconds, and differences of them must fit too."""

_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "datetime", "elapsed", "clock", "seconds", "epoch", "unix"}
_TIME_WORDS |= {"zeit", "uhrzeit", "zeitstempel", "temps", "heure", "tempo", "tiempo", "hora", "tijd", "tid", "czas"}
UNIX_SECONDS = 5e8  # 1985: no test lasts that long
_YEAR_2000_DAYS = 36526
_MINUTE_DAYS = 61 / 86400  # with room for rounding
_MINUTES = re.compile(r"(\d\d):([0-5]\d[.,]\d+)")


@dataclass(frozen=True)
class Timeline:
    """When a recording's frames were taken. `start` is the clock at time zero, if it is known."""

    times_ns: Array
    start: Clock | None = None
    assumed: bool = False
    warnings: tuple[str, ...] = ()


class TimeColumn:
    """Reads a table's times. Clock readings count from the first row, whose reading is `start`."""

    def __init__(self, table: DataTable, name: str | None = None, key: str = "time_column") -> None:
        self._table = table
        first = next((row for row in table.rows()), None)
        if first is None:
            raise InputError(f"{table.path} has no rows of values. Check that it was saved whole.")
        self.column = table.need(name) if name else _time_column(table, first, key)
        dates = [column for column in table.columns if _is_date(first.cells[column.index])]
        self._date = dates[0] if dates and not is_number(first.cells[self.column.index]) else None
        self._is_clock = not is_number(first.cells[self.column.index])
        self._scale_ns, self._origin = float(SECOND_NS), 0.0
        self.start: Clock | None = None
        if self._is_clock:
            self.start = self._clock(first)
            return
        unit, value = self.column.unit, table.number(first, self.column)
        if unit and unit.suffix == "s":
            self._scale_ns *= unit.scale
        elif self.column.unit_text and self.column.unit_text not in ("utc", "unix", "epoch"):
            raise InputError(
                f"{table.path}: the time column {quoted(self.column.header)} is not in a unit that we know. "
                "Use s, ms, us, ns, min or h."
            )
        else:
            self._refuse_days(value)
            self._scale_ns /= next((per_s for per_s in (1e9, 1e6, 1e3) if value > UNIX_SECONDS * per_s), 1)
        if UNIX_SECONDS < value * self._scale_ns / SECOND_NS < MAX_SECONDS:
            self._origin = value
            self.start = Clock.from_unix(round(value * self._scale_ns / 1000) * 1000)

    def _refuse_days(self, first: float) -> None:
        """A spreadsheet that has lost a column's format saves days: 46051.44375 for a date, 0.44375 for a time."""
        if 0.01 < first < 1 or _YEAR_2000_DAYS < first < 2 * _YEAR_2000_DAYS:
            *earlier, last = islice(self._table.rows(), 20)
            if 0 < self._table.number(last, self.column) - first < _MINUTE_DAYS * len(earlier):
                raise self._error(
                    last,
                    "looks like a spreadsheet's count of days. Format the column as a time with seconds and save "
                    "again; or if these are seconds, head it time_s",
                )

    def __iter__(self) -> Iterator[tuple[Row, int]]:
        """Each row with its time in nanoseconds. A torn last row comes with the time of the one before."""
        previous, latest, time_ns = self.start, None, 0
        for row in self._table.rows(torn=True):
            if not row.torn:
                if self._is_clock and previous:
                    clock = self._clock(row)
                    time_ns, previous = time_ns + clock.since_ns(previous), clock
                else:
                    time_ns = self._elapsed_ns(row)
                if abs(time_ns) > MAX_SECONDS * SECOND_NS:
                    raise self._error(row, "is too large for a time. Correct it")
                if latest is not None and time_ns < latest:
                    back_s = (latest - time_ns) / SECOND_NS
                    raise self._error(row, f"runs backwards by {back_s:g} s. Sort the rows, or split the file there")
                latest = time_ns
            yield row, time_ns

    def _elapsed_ns(self, row: Row) -> int:
        value = (self._table.number(row, self.column) - self._origin) * self._scale_ns
        if not math.isfinite(value):
            raise self._error(row, "is not a time. Fill it in, or remove the row")
        return round(value)

    def _clock(self, row: Row) -> Clock:
        cell = row.cells[self.column.index]
        if _MINUTES.fullmatch(cell):
            cell = f"0:{cell}"
        clock = parse_clock(cell)
        if clock is None:
            raise self._error(row, "is not a time. Write seconds, or a clock time with seconds such as 10:39:02.5")
        if self._date and not clock.days:
            return Clock(clock.time_of_day_ns % DAY_NS, parse_days(row.cells[self._date.index]), clock.zone_s)
        return clock

    def _error(self, row: Row, what: str) -> InputError:
        return InputError(f"{self._table.where(row, self.column)}: {quoted(row.cells[self.column.index])} {what}.")


def _is_date(cell: str) -> bool:
    return ":" not in cell and not cell.isdigit() and bool(parse_days(cell))


def _time_column(table: DataTable, first: Row, key: str) -> Column:
    usable = [column for column in table.columns if not _is_date(first.cells[column.index])]
    timed = [column for column in usable if column.unit and column.unit.suffix == "s"]
    named = [column for column in usable if column.key == "t" or _TIME_WORDS & set(column.key.split("_"))]
    clocks = [column for column in usable if parse_clock(first.cells[column.index])]
    for candidates in (clocks, [column for column in timed if column in named], named, timed):
        if candidates:
            return candidates[0]
    if len(usable) == 1 and not table.has_header:
        return usable[0]
    raise InputError(
        f"{table.path} has no time column that we recognise among {table.listing()}, above line {first.line}. "
        f"Head it time_s, or name it with {key} in the rig."
    )


def read_frame_times(path: Path, column: str | None = None) -> Timeline:
    """A table with one row for each frame."""
    table = read_table(path)
    times = TimeColumn(table, column, "times_column")
    times_ns: list[int] = []
    for row, time_ns in times:
        if row.torn:
            break
        if times_ns and time_ns == times_ns[-1]:
            raise InputError(
                f"{table.where(row, times.column)}: two frames have the same time. Save the times with more digits."
            )
        times_ns.append(time_ns)
    return Timeline(np.array(times_ns, np.int64), times.start)
