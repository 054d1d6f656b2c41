"""A logger's table of temperatures, read as a row of probes."""

import difflib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...stream.errors import InputError
from ...stream.messages import Message
from ..probes import Probe, probe_frames, temperature_unit
from ..source import Bench, Link
from .columns import TableColumn
from .log import FileLog
from .tables import DataTable, read_table
from .timing import TimeColumn, Timeline, TimeUnit
from .units import name_and_unit, unit_named, words


@dataclass(frozen=True)
class ProbeTable:
    """A file, and the columns of it that are probes. `unit` is for those whose names state none."""

    path: Path
    columns: Sequence[str]
    time_column: str | None = None
    unit: str | None = None
    time_unit: TimeUnit | None = None
    sheet: str | None = None

    def timeline(self) -> Timeline:
        """The rows' times."""
        return TimeColumn(read_table(self.path, self.sheet), self.time_column, unit=self.time_unit).timeline()

    def messages(self, bench: Bench, link: Link) -> Iterator[Message]:
        """Warnings about the file, then a frame for each row. The whole file is checked before the first is sent."""
        table = read_table(self.path, self.sheet)
        taken = dict.fromkeys(TimeColumn(table, self.time_column, unit=self.time_unit).used, "the time")
        probes, headers = [], {}
        for index, name in enumerate(self.columns):
            column, named = _column(table, name, self.columns)
            if column in taken:
                raise InputError(
                    f"{self.path}: {column.header!r} would be both {taken[column]} and the probe {name!r}."
                )
            taken[column] = f"the probe {name!r}"
            try:
                # Named in the column's own unit, a channel is read as it stands.
                channel = f"probe{index}_{column.unit_text}" if column.unit else f"probe{index}"
                probes.append(Probe(channel, temperature_unit(named, self.unit)))
            except InputError as error:
                raise InputError(f"{self.path}: the column {error}") from None
            headers[probes[-1].channel] = column.header
        log = FileLog.model_construct(
            driver="file",
            path=self.path,
            channels=headers,
            time_column=self.time_column,
            time_unit=self.time_unit,
            sheet=self.sheet,
        )
        return probe_frames(log.messages(bench, link), probes)


def _column(table: DataTable, name: str, wanted: Sequence[str]) -> tuple[TableColumn, str]:
    """The column of this name, and which of its header and that name says what unit it is in."""
    if column := table.find(name):
        return column, column.header
    bare, unit_text = name_and_unit(name)
    if (unit := unit_named(unit_text)) and unit.suffix == "c" and (column := table.find(bare)):
        return column, column.header if column.key != bare else name
    keys = {column.key: column.header for column in table.columns if column.key not in map(words, wanted)}
    nearest = difflib.get_close_matches(words(name), keys, n=1, cutoff=0.55)
    cure = f"Did you mean {keys[nearest[0]]!r}? " if nearest else ""
    raise InputError(f"{table.path} has no column {name!r}. {cure}Its columns are {table.listing()}.")
