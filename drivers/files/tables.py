"""The one reader of tables: text, workbooks, LabVIEW and TDMS files, with each column's unit wherever it is stated."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import dropwhile, islice
from pathlib import Path

import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from .cells import (
    could_be_thousands,
    decimal_mark,
    is_missing,
    is_number,
    is_value,
    looks_cut,
    quoted,
    split_unit,
    to_number,
)
from .columns import TableColumn, describe_columns
from .delimited import delimited_grid
from .grid import CellGrid, Row
from .lvm import is_lvm, lvm_grid
from .preamble import Sampling, stated_sampling
from .table_header import TableHeader, find_header
from .tdms import TDMS_MAGIC, tdms_grid
from .text import open_bytes
from .units import unit_named, words
from .workbook import is_workbook, workbook_grid

MAX_COLUMNS = 1000

_SAMPLE_ROWS = 1000
_OVERLOAD = 9e37  # SCPI meters log 9.9e37 for an overload and 9.91e37 for no reading.
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|min(imum)?|max(imum)?|std\w*)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class DataTable:
    """A table in a file. Rows are read when they are asked for. Without a header, columns are `column 1`, ...

    `sampling` is what the preamble says of the rows' times.
    """

    path: Path
    grid: CellGrid
    header: TableHeader
    columns: tuple[TableColumn, ...]
    sampling: Sampling

    @property
    def has_header(self) -> bool:
        """Whether the file names its columns."""
        return self.header.names is not None

    def find(self, *names: str) -> TableColumn | None:
        """The column with the first of these headers that occurs, in any case and with or without its unit."""
        for name in names:
            found = [column for column in self.columns if column.header == name]
            found = found or [column for column in self.columns if column.key == words(name)]
            found = found or [column for column in self.columns if column.name == words(name)]
            found = found or [column for column in self.columns if words(name) in column.aliases]
            if len(found) > 1:
                raise InputError(f"{self.path} has {len(found)} columns called {name!r}. Rename or remove all but one.")
            if found:
                return found[0]
        return None

    def need(self, *names: str) -> TableColumn:
        """As `find`, but a missing column is an error."""
        if column := self.find(*names):
            return column
        raise InputError(f"{self.path} has no column {names[0]!r}. Its columns are {self.listing()}.")

    def listing(self) -> str:
        """The headers, for a message."""
        return ", ".join(quoted(column.header) for column in self.columns[:20]) + ", …" * (len(self.columns) > 20)

    def rows(self, torn: bool = False) -> Iterator[Row]:
        """The rows of data, with a cell for each column, and without comments, repeated headers, totals and remarks.

        With `torn`, a last row that the end of the file has cut short is marked so.
        """
        width, header = len(self.columns), self.header
        repeated = [row.cells for row in header.rows]
        first_line = header.rows[-1].line + 1 if header.rows else header.data[0].line
        remark: Row | None = None
        recent: list[list[str]] = []
        for row in dropwhile(lambda row: row.line < first_line, self.grid.rows()):
            cells = row.cells
            if row.comment or cells in repeated or _SUMMARY.fullmatch(cells[0]):
                continue
            if not any(map(is_value, cells)):
                if width > 1 and all(set(cell) <= set("-=") for cell in cells):
                    continue
                if not all(map(is_missing, cells)):
                    remark = remark or row
                    continue
            if remark:
                raise InputError(
                    f"{self.path}, line {remark.line}: {quoted(' '.join(remark.cells))} stands among the rows of "
                    "numbers. Remove the line, or begin it with #."
                )
            if any(is_number(cell) for cell in cells[width:]):
                raise InputError(
                    f"{self.path}, line {row.line}: {len(cells)} cells, but the table has {width} columns. "
                    "Mend the line; with decimal commas, separate the columns by semicolons."
                )
            cut = torn and row.torn and _is_cut(cells, recent)
            recent = [*recent[-7:], cells]
            yield Row(row.line, cells[:width] + [""] * (width - len(cells)), cut)

    def number(self, row: Row, column: TableColumn) -> float:
        """A cell's value in its column's unit, NaN if it is empty or marks an overload."""
        if column.doubt:
            raise InputError(f"{self.path}: {column.doubt}")
        cell, unit_text = row.cells[column.index], ""
        if column.unit_index == column.index:
            cell, unit_text = split_unit(cell)
        elif column.unit_index is not None:
            unit_text = row.cells[column.unit_index]
        if column.mark is None and could_be_thousands(cell):
            raise InputError(
                f"{self.where(row, column)}: {quoted(cell)} may be a fraction or a number of thousands. "
                "Save the file with one decimal mark and no thousands separators."
            )
        try:
            value = to_number(cell, column.mark or decimal_mark([cell]) or ".")
        except ValueError:
            cure = "Use one decimal mark throughout." if is_number(cell) else "Correct the cell, or empty it."
            raise InputError(f"{self.where(row, column)}: {quoted(cell)} is not a number here. {cure}") from None
        if not abs(value) < _OVERLOAD:
            return np.nan
        if not unit_text or words(unit_text) == column.unit_text:
            return value
        own, wanted = unit_named(unit_text), column.unit
        if own is None or wanted is None or own.suffix != wanted.suffix:
            raise InputError(
                f"{self.where(row, column)}: the unit changes to {quoted(unit_text)}. Split the file there."
            )
        return (value * own.scale + own.offset - wanted.offset) / wanted.scale

    def numbers(self, column: TableColumn, allow_missing: bool = False) -> Array:
        """A whole column as it is written. An empty cell is an error, or with `allow_missing` NaN."""
        values = []
        for row in self.rows():
            values.append(self.number(row, column))
            if not allow_missing and np.isnan(values[-1]):
                raise InputError(f"{self.where(row, column)}: there is no value. Fill it in, or remove the row.")
        return np.array(values)

    def where(self, row: Row, column: TableColumn) -> str:
        """A cell's place, for a message."""
        return f"{self.path}, line {row.line}, column {quoted(column.header)}"


def binary_format(path: Path) -> str | None:
    """`tdms` or `workbook`, for a file that is one."""
    with open_bytes(path) as file:
        head = file.read(4)
    return "tdms" if head == TDMS_MAGIC else "workbook" if head == b"PK\x03\x04" and is_workbook(path) else None


def _grid(path: Path, sheet: str | None) -> CellGrid:
    if kind := binary_format(path):
        return tdms_grid(path, sheet) if kind == "tdms" else workbook_grid(path, sheet)
    if sheet is not None:
        raise InputError(f"{path} is text, and has no sheet {sheet!r}. Leave the sheet out.")
    return lvm_grid(path) if is_lvm(path) else delimited_grid(path)


def read_table(path: Path, sheet: str | None = None) -> DataTable:
    """Find the table in a file. `sheet` names a workbook's sheet or a TDMS file's group."""
    grid = _grid(path, sheet)
    rows = list(islice(grid.rows(), _SAMPLE_ROWS))
    header = TableHeader([], rows[:2], rows[0], rows[1], rows[2:]) if grid.labelled else find_header(rows)
    data = header.data
    if not data or (not header.names and len(data) < 3 and rows[-1].line > data[-1].line):
        raise InputError(f"{path} holds no rows of numbers. It should have a row of column names, then the values.")
    width = max(len(row.cells) for row in header.rows or data)
    if header.names and min(len(row.cells) for row in data) > width and grid.delimiter != ",":
        width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise InputError(f"{path} has {width} columns, and the limit is {MAX_COLUMNS}. Check that it is a table.")
    columns = describe_columns(header, width)
    cells = [[split_unit(row.cells[c.index])[0] for row in data if c.index < len(row.cells)] for c in columns]
    common = "." if grid.labelled else decimal_mark(cell for column in cells for cell in column)
    marked = (replace(c, mark=_mark(own, common, grid.delimiter)) for c, own in zip(columns, cells, strict=True))
    return DataTable(path, grid, header, tuple(marked), stated_sampling(header))


def _is_cut(cells: list[str], recent: list[list[str]]) -> bool:
    if not recent:
        return False
    if len(cells) < min(map(len, recent)):
        return True
    return looks_cut(cells[-1], [row[len(cells) - 1] for row in recent if len(row) >= len(cells)])


def _mark(cells: list[str], common: str | None, delimiter: str) -> str | None:
    if own := decimal_mark(cells):
        return own
    seen = {mark for cell in cells if could_be_thousands(cell) for mark in ".," if mark in cell}
    if not seen or seen == {common}:
        return common
    if common is None:
        return "." if seen == {"."} else "," if seen == {","} and delimiter == ";" else None
    # 998 above 1.002, in a file of decimal commas, shows that the point parts thousands.
    return common if any(cell.lstrip("+-").isdigit() and len(cell) > 2 for cell in cells) else None
