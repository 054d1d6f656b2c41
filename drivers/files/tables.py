"""The one CSV reader: it copes with title rows, any separator, decimal commas and units in the headers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice, takewhile
from pathlib import Path

import numpy as np

from ...stream.calibration import Array
from ...stream.errors import InputError
from .cells import SPACES, could_be_thousands, decimal_mark, is_missing, is_number, looks_cut, quoted, split, to_number
from .text import read_lines
from .units import Unit, name_and_unit, unit_named, words

MAX_COLUMNS = 1000

_SAMPLE_LINES = 1000
_CLOCK_OR_DATE = re.compile(r"(\d[\w/.,: -]*[ T])?\d+:\d\d[\d:.,]*\s*[\w+:.-]{0,9}|\d{1,4}([-/])\w{1,3}\2\d{2,4}")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|avg|min(imum)?|max(imum)?|std\w*)\W*", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_ONE_COLUMN = "\x1f"


@dataclass(frozen=True)
class Column:
    """A column. `Hot flow (L/h)` has the `key` hot_flow_l_h, the `name` hot_flow and the `unit_text` l_h.

    `mark` is its decimal mark, or None where a cell like 1,234 could be read two ways.
    """

    index: int
    header: str
    key: str
    name: str
    unit_text: str
    mark: str | None

    @property
    def unit(self) -> Unit | None:
        """The header's unit, if it has one that we know."""
        return unit_named(self.unit_text)


@dataclass(frozen=True)
class Row:
    """A row with one cell for every column. `line` counts from 1. A `torn` row is cut off by the end of the file."""

    line: int
    cells: list[str]
    torn: bool = False


@dataclass(frozen=True)
class DataTable:
    """A table in a text file. Rows are read when they are asked for. Without a header, columns are `column 1`, ..."""

    path: Path
    columns: tuple[Column, ...]
    has_header: bool
    delimiter: str
    first_line: int
    header_cells: tuple[list[str], ...]

    def find(self, *names: str) -> Column | None:
        """The column with the first of these headers that occurs, in any case and with or without its unit."""
        for name in names:
            found = [column for column in self.columns if column.header == name]
            found = found or [column for column in self.columns if column.key == words(name)]
            found = found or [column for column in self.columns if column.name == words(name)]
            if len(found) > 1:
                raise InputError(f"{self.path} has {len(found)} columns called {name!r}. Rename or remove all but one.")
            if found:
                return found[0]
        return None

    def need(self, *names: str) -> Column:
        """As `find`, but a missing column is an error."""
        if column := self.find(*names):
            return column
        raise InputError(f"{self.path} has no column {names[0]!r}. Its columns are {self.listing()}.")

    def listing(self) -> str:
        """The headers, for a message."""
        return ", ".join(quoted(column.header) for column in self.columns[:20]) + ", …" * (len(self.columns) > 20)

    def rows(self, torn: bool = False) -> Iterator[Row]:
        """The rows of data, without comments, repeated headers, totals and closing remarks.

        With `torn`, a last row that the end of the file has cut short is marked so.
        """
        width = len(self.columns)
        remark: Row | None = None
        recent: list[list[str]] = []
        for number, line in islice(enumerate(read_lines(self.path), 1), self.first_line - 1, None):
            cells = split(line, self.delimiter)
            if not cells or _is_comment(line) or cells in self.header_cells or _SUMMARY.fullmatch(cells[0]):
                continue
            if not any(map(_is_value, cells)) and not all(map(is_missing, cells)):
                remark = remark or Row(number, cells)
                continue
            if remark:
                raise InputError(
                    f"{self.path}, line {remark.line}: {quoted(' '.join(remark.cells))} stands among the rows of "
                    "numbers. Remove the line, or begin it with #."
                )
            if any(is_number(cell) for cell in cells[width:]):
                raise InputError(
                    f"{self.path}, line {number}: {len(cells)} cells, but the table has {width} columns. "
                    "Mend the line; with decimal commas, separate the columns by semicolons."
                )
            cut = torn and not line.endswith("\n") and _is_cut(cells, recent)
            recent = [*recent[-7:], cells]
            yield Row(number, cells[:width] + [""] * (width - len(cells)), cut)

    def number(self, row: Row, column: Column) -> float:
        """A cell's value as it is written, NaN if it is empty."""
        cell = row.cells[column.index]
        if column.mark is None and could_be_thousands(cell):
            raise InputError(
                f"{self.where(row, column)}: {quoted(cell)} may be a fraction or a number of thousands. "
                "Save the file with one decimal mark and no thousands separators."
            )
        try:
            return to_number(cell, column.mark or decimal_mark([cell]) or ".")
        except ValueError:
            cure = "Use one decimal mark throughout." if is_number(cell) else "Correct the cell, or empty it."
            raise InputError(f"{self.where(row, column)}: {quoted(cell)} is not a number here. {cure}") from None

    def numbers(self, column: Column, allow_missing: bool = False) -> Array:
        """A whole column as it is written. An empty cell is an error, or with `allow_missing` NaN."""
        values = []
        for row in self.rows():
            values.append(self.number(row, column))
            if not allow_missing and np.isnan(values[-1]):
                raise InputError(f"{self.where(row, column)}: there is no value. Fill it in, or remove the row.")
        return np.array(values)

    def where(self, row: Row, column: Column) -> str:
        """A cell's place, for a message."""
        return f"{self.path}, line {row.line}, column {quoted(column.header)}"


def read_table(path: Path) -> DataTable:
    """Find the table in a text file."""
    lines = list(islice(read_lines(path), _SAMPLE_LINES))
    delimiter = _delimiter(lines)
    bare = (line.lstrip("#%") if _is_comment(line) else line for line in lines)
    rows = [Row(number, split(line, delimiter)) for number, line in enumerate(bare, 1)]
    rows = [row for row in rows if row.cells and not lines[row.line - 1].lower().startswith("sep=")]
    comments = {row.line for row in rows if _is_comment(lines[row.line - 1])}
    headers, data = _split_off_titles(rows, comments)
    if not data or (not headers and len(data) < 3 and rows[-1].line > data[-1].line):
        raise InputError(f"{path} holds no rows of numbers. It should have a row of column names, then the values.")
    width = max(len(row.cells) for row in headers or data)
    if headers and min(len(row.cells) for row in data) > width and delimiter != ",":
        width = Counter(len(row.cells) for row in data).most_common(1)[0][0]
    if width > MAX_COLUMNS:
        raise InputError(f"{path} has {width} columns, and the limit is {MAX_COLUMNS}. Check that it is a table.")
    cells = [[row.cells[index] for row in data if index < len(row.cells)] for index in range(width)]
    common = decimal_mark(cell for column in cells for cell in column)
    columns = []
    for index in range(width):
        name, *unit = [row.cells[index] if index < len(row.cells) else "" for row in headers] or [""]
        header = name or f"column {index + 1}"
        if unit and not is_missing(unit[0].strip("()[]")) and not name_and_unit(name)[1]:
            header += f" ({unit[0].strip('()[]')})"
        mark = _mark(cells[index], common, delimiter)
        columns.append(Column(index, header, words(header), *name_and_unit(header), mark))
    first_line = headers[-1].line + 1 if headers else data[0].line
    return DataTable(path, tuple(columns), bool(headers), delimiter, first_line, tuple(row.cells for row in headers))


def _is_comment(line: str) -> bool:
    return line.startswith(("#", "%", "//")) and not _SPREADSHEET_ERROR.match(line)


def _is_value(cell: str) -> bool:
    return is_number(cell) or (len(cell) < 60 and _CLOCK_OR_DATE.fullmatch(cell) is not None)


def _is_cut(cells: list[str], recent: list[list[str]]) -> bool:
    if not recent:
        return False
    if len(cells) < min(map(len, recent)):
        return True
    return looks_cut(cells[-1], [row[len(cells) - 1] for row in recent if len(row) >= len(cells)])


def _delimiter(lines: list[str]) -> str:
    if lines and (stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)):
        return stated[1]
    filled = [line for line in lines if re.search(r"\d", line) and not _is_comment(line)][-50:]

    def rows_with_values(delimiter: str) -> int:
        rows = (split(line, delimiter) for line in filled)
        return sum(len(cells) > 1 and any(map(_is_value, cells)) for cells in rows)

    counts = {delimiter: rows_with_values(delimiter) for delimiter in ("\t", ";", "|", ",", SPACES)}
    single = [line for line in filled if _is_value(line.strip().strip('"'))]
    for delimiter in "\t;|":
        trailing = sum(line.rstrip(" \n").endswith(delimiter) for line in filled)
        if max(counts[delimiter], trailing) > max(*counts.values(), len(single)) / 2:
            return delimiter
    if len(single) > len(filled) / 2:
        # "0,5" is one number under one name, and two numbers under two.
        titles = takewhile(lambda line: not _is_value(line.strip().strip('"')), lines)
        above = [line for line in titles if line.strip()]
        return "," if any("," in line for line in single) and above and "," in above[-1] else _ONE_COLUMN
    spaced = sum(all(map(_is_value, line.split())) and not re.search(r",\s", line) for line in filled)
    return SPACES if counts[SPACES] and (spaced > len(filled) / 2 or counts[SPACES] > 2 * counts[","]) else ","


def _split_off_titles(rows: list[Row], comments: set[int]) -> tuple[list[Row], list[Row]]:
    """The header, which may have a second row of units, and the rows of data."""
    places = {row.line: frozenset(i for i, cell in enumerate(row.cells) if _is_value(cell)) for row in rows}
    weights: Counter[frozenset[int]] = Counter()
    for row in reversed(rows):
        if places[row.line] and row.line not in comments:
            weights[places[row.line]] += len(places[row.line]) ** 2
    if not weights:
        return [], []
    usual = weights.most_common(1)[0][0]

    def is_data(row: Row) -> bool:
        return len(places[row.line] & usual) > len(usual) / 2 and row.line not in comments

    def is_header(row: Row) -> bool:
        named = [i for i in usual if i < len(row.cells) and not is_missing(row.cells[i]) and i not in places[row.line]]
        return len(named) >= len(usual) / 2 and not places[row.line] & usual

    runs = [list(run) for data, run in groupby(rows, is_data) if data]
    start = next(run[0].line for run in runs if len(run) >= min(3, max(map(len, runs))))
    above = [row for row in rows if row.line < start and is_header(row)]
    above = [row for row in above if row.line not in comments] or above
    headers = above[-1:]
    names = next((row for row in reversed(above) if not _is_units(row.cells)), None)
    below = next((row for row in rows if names and names.line < row.line < start), None)
    if names and below and not places[below.line] and _is_units(below.cells) and len(names.cells) >= len(below.cells):
        headers = [names, below]
    # A logger that restarts writes its header again, and the table begins at the first.
    headers = [next(row for row in rows if row.cells == header.cells) for header in headers]
    first = headers[-1].line if headers else runs[0][0].line - 1
    return headers, [row for row in rows if row.line > first and is_data(row)]


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)]
    units = sum(cell[0] in "([" or (len(cell) < 8 and bool(unit_named(cell))) for cell in filled)
    return units > len(filled) / 2 or set(cells) <= {"", "-"}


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
