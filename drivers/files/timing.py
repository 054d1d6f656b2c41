"""The times of a table's rows: elapsed time in any unit, Unix time, clock readings, or a stated spacing."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby, islice
from pathlib import Path
from typing import Literal

import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from ...stream.messages import SECOND_NS
from .cells import is_number, quoted, split_unit
from .clock import DAY_NS, ClockReading, parse_clock, parse_days
from .columns import TableColumn
from .grid import Row
from .tables import DataTable, read_table
from .units import unit_named

MAX_SECONDS = 4e9
"""Times are 64-bit nanoseconds, and differences of them must fit too."""
UNIX_SECONDS = 5e8  # 1985: no test lasts that long

TimeUnit = Literal["s", "ms", "us", "ns", "min", "h"]

_SAMPLE_ROWS = 500
_LONGEST_UNSTATED_STEP = 2.0
"""Times with no unit that rise by this much from row to row may as well be milliseconds."""
_BURST_STEP_MS, _BURST_MS = 10.0, 2000.0
_YEAR_2000_DAYS = 36526
_MINUTE_DAYS = 61 / 86400  # with room for rounding
_MINUTES = re.compile(r"(\d\d):([0-5]\d[.,]\d+)")
_COUNTERS = {"x", "sequence", "index", "sample", "samples", "point", "points", "n", "no", "number", "record", "scan"}
_FRACTIONS = re.compile(r"(\w+_)?(frac\w*|sub_?sec\w*)(_\w+)?")
_CLOCK_PARTS = (
    {"hour", "hours", "hr", "hh", "h"},
    {"minute", "minutes", "min", "mm"},
    {"second", "seconds", "sec", "ss", "s"},
)


@dataclass(frozen=True)
class Timeline:
    """When a recording's frames were taken. `start` is the clock at time zero, if it is known."""

    times_ns: Array
    start: ClockReading | None = None
    assumed: bool = False
    warnings: tuple[str, ...] = ()


class TimeColumn:
    """Reads a table's times. Clock readings count from the first row, whose reading is `start`.

    `column` holds the times, if one does, and `used` are all that go into them. `unit` answers for a column that
    states none. `key` is what the rig calls `name`; its key for `unit` ends in _unit instead. Where the numbers
    could be seconds or milliseconds, `are_seconds` is given their step and their span, and may rule the latter out.
    """

    def __init__(
        self,
        table: DataTable,
        name: str | None = None,
        key: str = "time_column",
        unit: TimeUnit | None = None,
        are_seconds: Callable[[float, float], bool] = lambda step, span: False,
    ) -> None:
        self._table, self._unit_key, self._are_seconds = table, key.replace("column", "unit"), are_seconds
        sample = [row for row in islice(table.rows(torn=True), _SAMPLE_ROWS) if not row.torn]
        if not sample:
            raise InputError(f"{table.path} has no rows of values. Check that it was saved whole.")
        first = sample[0]
        self._parts = [] if name else _clock_parts(table, first)
        self.column = self._parts[-1] if self._parts else table.need(name) if name else _time_column(table, sample, key)
        self.start: ClockReading | None = None
        self.warnings: tuple[str, ...] = ()
        self._is_clock = bool(self._parts) or (self.column is not None and not _is_numeric(first, self.column))
        dates = [column for column in table.columns if _is_date(first.cells[column.index])]
        self._date = dates[0] if dates and self._is_clock else None
        self._scale_ns, self._origin, self._offset_ns = float(SECOND_NS), 0.0, 0
        self._fraction: TableColumn | None = None
        if self._is_clock:
            self._fraction = self._fraction_column(sample)
            self.start, self.reading = self._clock(first), "clock readings"
        else:
            self.reading = self._scale(sample, unit)
        self.used = {*self._parts, *filter(None, (self.column, self._date, self._fraction))}
        if self._fraction:
            self.reading += f", plus the fraction of a second in {quoted(self._fraction.header)}"
        self._tick_ns, self._rows_per_tick = self._coarseness(sample)

    def _scale(self, sample: list[Row], answer: TimeUnit | None) -> str:
        """Settle what the numbers in the column count, and say so in words."""
        table, column, sampling = self._table, self.column, self._table.sampling
        values = np.array([table.number(row, column) for row in sample] if column else [0.0, 1.0])
        step = float(np.ptp(values)) / max(len(values) - 1, 1)
        is_counter = column is None or (_is_counter(column) and step == 1 and not column.unit and not answer)
        if sampling.interval_s and is_counter:
            self._scale_ns, self._origin = sampling.interval_s * SECOND_NS, float(values[0])
            self._offset_ns = round(sampling.start_s * SECOND_NS)
            return f"rows {sampling.interval_s:g} s apart from {sampling.start_s:g} s, as the header states"
        assert column
        unit, given = column.unit, unit_named(answer or "")
        if unit and given and unit != given:
            raise InputError(f"{table.path}: {quoted(column.header)} has its own unit. Remove {self._unit_key}.")
        if (unit := given or unit) and unit.suffix == "s":
            self._scale_ns *= unit.scale
        elif column.unit_text and column.unit_text not in ("utc", "unix", "epoch"):
            raise InputError(
                f"{table.path}: the time column {quoted(column.header)} is not in a unit that we know. "
                "Use s, ms, us, ns, min or h."
            )
        else:
            self._scale_ns *= self._unstated_scale(sample, values, step)
        if self._scale_ns == SECOND_NS and not (values % 1).any():
            self._fraction = self._fraction_column(sample)
        reading = f"in units of {self._scale_ns / SECOND_NS:g} s"
        if UNIX_SECONDS < values[0] * self._scale_ns / SECOND_NS < MAX_SECONDS:
            self._origin = float(values[0])
            self.start = ClockReading.from_unix(round(values[0] * self._scale_ns / 1000) * 1000)
            return f"Unix time {reading}"
        return reading

    def _unstated_scale(self, sample: list[Row], values: Array, step: float) -> float:
        """Seconds per count of a column that states no unit, where that can be known."""
        assert self.column
        first, header, interval_s = float(values[0]), quoted(self.column.header), self._table.sampling.interval_s
        # A spreadsheet that has lost a column's format saves days: 46051.44375 for a date, 0.44375 for a time.
        if (0.01 < first < 1 or _YEAR_2000_DAYS < first < 2 * _YEAR_2000_DAYS) and 0 < step < _MINUTE_DAYS:
            raise self._error(
                sample[:20][-1],
                "looks like a spreadsheet's count of days. Format the column as a time with seconds and save "
                "again; or if these are seconds, head it time_s",
            )
        if first > UNIX_SECONDS:
            return 1 / next((per_s for per_s in (1e9, 1e6, 1e3) if first > UNIX_SECONDS * per_s), 1)
        for scale in (1.0, 1e-3, 1e-6, 60.0):
            if interval_s and math.isclose(step * scale, interval_s, rel_tol=0.3):
                return scale
        cure = f'Put the unit in its header, or give {self._unit_key} = "s", "ms", "us", "min" or "h" in the rig.'
        is_long = step >= _LONGEST_UNSTATED_STEP
        if is_long and not self._are_seconds(step, step * (sum(1 for _ in self._table.rows(torn=True)) - 1)):
            raise InputError(
                f"{self._table.path}: {header} states no unit, and rises by {step:g} a row. Are these seconds or "
                f"milliseconds? {cure}"
            )
        if is_long or (step > 0.5 and not (values % 1).any()):
            self.warnings += (f"{self._table.path.name}: {header} states no unit, and is read as seconds. {cure}",)
        return 1.0

    def _fraction_column(self, sample: list[Row]) -> TableColumn | None:
        """The column that holds the fraction of a second, beside times in whole seconds."""
        assert self.column
        if any(re.search(r"\d[.,]\d*[1-9]\d*\D*$|(:\d+){3}", row.cells[self.column.index][-13:]) for row in sample):
            return None
        for column in self._table.columns:
            is_fine = column.unit and column.unit.suffix == "s" and column.unit.scale < 1
            is_bare = column.name == column.unit_text or column.name in column.aliases[:1] or column.is_time
            if (
                column != self.column
                and _is_numeric(sample[0], column)
                and ((is_fine and is_bare) or _FRACTIONS.fullmatch(column.key))
            ):
                fractions = [self._table.number(row, column) * _seconds_per(column) for row in sample]
                if all(0 <= fraction < 1 for fraction in fractions):
                    return column
        return None

    def _coarseness(self, sample: list[Row]) -> tuple[int, int]:
        """The clock's tick and the usual number of rows in one, where rows share their stamps. Else zeros."""
        stamps, counts = np.unique([time_ns for _, time_ns in self._stamped(iter(sample))], return_counts=True)
        if len(sample) - len(stamps) <= max(1, len(sample) / 10) or len(stamps) < 3:
            return 0, 0
        tick_ns, rows = int(np.diff(stamps).min()), round(float(np.median(counts[1:-1])))
        self.reading += f", spread evenly within each {tick_ns / SECOND_NS:g} s"
        self.warnings += (
            f"{self._table.path.name}: rows share their time stamps, and are spread evenly within each "
            f"{tick_ns / SECOND_NS:g} s. Their times may be up to {tick_ns / rows / SECOND_NS:.2g} s early.",
        )
        return tick_ns, rows

    def __iter__(self) -> Iterator[tuple[Row, int]]:
        """Each row with its time in nanoseconds. A torn last row comes with the time of the one before."""
        stamped = self._stamped(self._table.rows(torn=True))
        return self._spread(stamped) if self._tick_ns else stamped

    def _spread(self, stamped: Iterator[tuple[Row, int]]) -> Iterator[tuple[Row, int]]:
        """The first and the last tick are only partly in the log, so their rows keep the usual spacing."""
        groups = ((time_ns, [row for row, _ in group]) for time_ns, group in groupby(stamped, lambda pair: pair[1]))
        is_first, (time_ns, rows) = True, next(groups)
        while rows:
            following = next(groups, (0, []))
            places = max(len(rows), self._rows_per_tick) if is_first or not following[1] else len(rows)
            for place, row in enumerate(rows, places - len(rows) if is_first else 0):
                yield row, time_ns + place * self._tick_ns // places
            is_first, (time_ns, rows) = False, following

    def _stamped(self, rows: Iterator[Row]) -> Iterator[tuple[Row, int]]:
        previous, latest, time_ns = self.start, None, 0
        for count, row in enumerate(rows):
            if not row.torn:
                if self._is_clock and previous:
                    clock = self._clock(row)
                    time_ns, previous = time_ns + clock.since_ns(previous), clock
                else:
                    time_ns = self._elapsed_ns(row, count)
                if abs(time_ns) > MAX_SECONDS * SECOND_NS:
                    raise self._error(row, "is too large for a time. Correct it")
                if latest is not None and time_ns < latest:
                    back_s = (latest - time_ns) / SECOND_NS
                    raise self._error(row, f"runs backwards by {back_s:g} s. Sort the rows, or split the file there")
                latest = time_ns
            yield row, time_ns

    def _fraction_ns(self, row: Row) -> int:
        if self._fraction is None:
            return 0
        fraction = self._table.number(row, self._fraction) * _seconds_per(self._fraction)
        if not 0 <= fraction < 1:
            raise InputError(f"{self._table.where(row, self._fraction)}: this is no fraction of a second. Correct it.")
        return round(fraction * SECOND_NS)

    def _elapsed_ns(self, row: Row, count: int) -> int:
        value = ((self._table.number(row, self.column) if self.column else count) - self._origin) * self._scale_ns
        if not math.isfinite(value):
            raise self._error(row, "is not a time. Fill it in, or remove the row")
        return round(value) + self._offset_ns + self._fraction_ns(row)

    def _clock(self, row: Row) -> ClockReading:
        assert self.column
        cell = row.cells[self.column.index]
        if self._parts:
            cell = ":".join(re.sub(r"^\d\b", r"0\g<0>", row.cells[part.index]) for part in self._parts)
        elif _MINUTES.fullmatch(cell):
            cell = f"0:{cell}"
        clock = parse_clock(cell)
        if clock is None:
            raise self._error(row, "is not a time. Write seconds, or a clock time with seconds such as 10:39:02.5")
        if self._date and not clock.days:
            clock = ClockReading(clock.time_of_day_ns % DAY_NS, parse_days(row.cells[self._date.index]), clock.zone_s)
        return replace(clock, time_of_day_ns=clock.time_of_day_ns + self._fraction_ns(row))

    def _error(self, row: Row, what: str) -> InputError:
        column = self.column or self._table.columns[0]
        return InputError(f"{self._table.where(row, column)}: {quoted(row.cells[column.index])} {what}.")

    def timeline(self) -> Timeline:
        """The times of all whole rows."""
        times_ns = np.array([time_ns for row, time_ns in self if not row.torn], np.int64)
        return Timeline(times_ns, self.start, warnings=self.warnings)


def _seconds_per(column: TableColumn) -> float:
    return column.unit.scale if column.unit and column.unit.suffix == "s" else 1.0


def _is_numeric(row: Row, column: TableColumn) -> bool:
    return is_number(split_unit(row.cells[column.index])[0])


def _is_counter(column: TableColumn) -> bool:
    return bool(_COUNTERS & {column.key, *column.aliases})


def _is_date(cell: str) -> bool:
    return ":" not in cell and not cell.isdigit() and bool(parse_days(cell))


def _clock_parts(table: DataTable, first: Row) -> list[TableColumn]:
    """The columns of hours, minutes and seconds, in a table that has all three."""
    found = [[c for c in table.columns if c.key in names and _is_numeric(first, c)] for names in _CLOCK_PARTS]
    return [columns[0] for columns in found] if all(found) else []


def _time_column(table: DataTable, sample: list[Row], key: str) -> TableColumn | None:
    """The column of times, or None if the rows are only known to be evenly spaced."""
    first = sample[0]
    usable = [c for c in table.columns if first.cells[c.index] and not _is_date(first.cells[c.index])]
    timed = [column for column in usable if column.unit and column.unit.suffix == "s"]
    named = [column for column in usable if column.is_time]
    clocks = [column for column in usable if parse_clock(first.cells[column.index])]
    counters = [column for column in usable if _is_counter(column) and table.sampling.interval_s]
    for candidates in (clocks, [column for column in timed if column in named], named, timed, counters):
        if candidates:
            return candidates[0]
    if len(usable) == 1 and not table.has_header:
        return usable[0]
    if table.sampling.interval_s:
        return None
    raise InputError(
        f"{table.path} has no time column that we recognise among {table.listing()}, above line {first.line}. "
        f"Head it time_s, or name it with {key} in the rig."
    )


def _would_be_a_burst(step: float, span: float) -> bool:
    """As milliseconds, these would be 100 frames a second or more for under two seconds, which measures nothing."""
    return step <= _BURST_STEP_MS and span < _BURST_MS


def read_frame_times(
    path: Path, column: str | None = None, unit: TimeUnit | None = None, sheet: str | None = None
) -> Timeline:
    """A table with one row for each frame."""
    times = TimeColumn(read_table(path, sheet), column, "times_column", unit, _would_be_a_burst)
    timeline = times.timeline()
    if (same := np.flatnonzero(np.diff(timeline.times_ns) == 0)).size:
        row, _ = next(islice(times, same[0] + 1, None))
        raise InputError(f"{path}, line {row.line}: two frames have the same time. Save the times with more digits.")
    return timeline
