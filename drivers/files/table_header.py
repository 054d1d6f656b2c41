"""Finds a table's header among the first rows of a file: the preamble, the names, the units and the data."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby

from .cells import is_missing, is_value
from .grid import Row
from .units import TIME_WORDS, looks_like_unit, words

_MOST_HEADER_ROWS = 4


@dataclass(frozen=True)
class TableHeader:
    """`rows` are all the rows of the header, of which one holds the `names` and one may hold the `units`."""

    preamble: list[Row]
    rows: list[Row]
    names: Row | None
    units: Row | None
    data: list[Row]


def find_header(rows: list[Row]) -> TableHeader:
    """The data are the rows that have values where most rows have. The header stands above them."""
    places = {row.line: frozenset(i for i, cell in enumerate(row.cells) if is_value(cell)) for row in rows}
    weights: Counter[frozenset[int]] = Counter()
    for row in reversed(rows):
        if places[row.line] and not row.comment:
            weights[places[row.line]] += len(places[row.line]) ** 2
    if not weights:
        return TableHeader(rows, [], None, None, [])
    usual = weights.most_common(1)[0][0]

    def is_data(row: Row) -> bool:
        return len(places[row.line] & usual) > len(usual) / 2 and not row.comment

    def named(row: Row) -> list[str]:
        cells = (row.cells[i] for i in usual - places[row.line] if i < len(row.cells))
        return [cell for cell in cells if not is_missing(cell)]

    def is_header(row: Row) -> bool:
        return len(named(row)) >= len(usual) / 2 and not places[row.line] & usual

    def is_units(row: Row) -> bool:
        cells = named(row)
        units = sum(map(looks_like_unit, cells))
        times = sum(words(cell) in TIME_WORDS and not looks_like_unit(cell) for cell in cells)
        return not places[row.line] & usual and (0 < units >= (len(cells) - times) / 2 or set(row.cells) <= {"", "-"})

    def names_the_units(names: Row, units: Row) -> bool:
        """Channels may be named by numbers, as an oscilloscope's are: x-axis,1,2."""
        is_full = all(i < len(names.cells) and names.cells[i] for i in usual if i)
        return is_full and len(names.cells) >= len(units.cells) - 1 and _are_names(names, units)

    runs = [list(run) for data, run in groupby(rows, is_data) if data]
    start = next(run[0].line for run in runs if len(run) >= min(3, max(map(len, runs))))
    before = [row for row in rows if row.line < start]
    above = [row for row in before if is_header(row)]
    above = [row for row in above if not row.comment] or above
    names, units, block = above[-1] if above else None, None, above[-1:]
    near = [row for row in before if not row.comment or (names and names.comment)][-_MOST_HEADER_ROWS:]
    for at in range(len(near) - 1, 0, -1):
        follows = all(len(row.cells) >= len(near[at].cells) - 1 and not places[row.line] for row in near[at + 1 :])
        is_last = (
            names is None
            or near[at].line >= names.line
            or len(named(near[at - 1])) > len(named(names))
            or all(len(cell) < 5 for cell in names.cells)
        )
        if follows and is_last and is_units(near[at]) and names_the_units(near[at - 1], near[at]):
            names, units, block = near[at - 1], near[at], near[at - 1 :]
            break
    # A logger that restarts writes its header again, and the table begins at the first.
    block = [next(row for row in rows if row.cells == header.cells) for header in block]
    first = max((row.line for row in block), default=runs[0][0].line - 1)
    preamble = [row for row in rows if row.line <= first and row not in block]
    names = block[0] if block else None
    return TableHeader(preamble, block, names, units, [row for row in rows if row.line > first and is_data(row)])


def _are_names(names: Row, units: Row) -> bool:
    """Whether a row above the units names the columns, and is no setting such as `Rate,10` or `Date,2026-01-29`."""
    values = [cell for cell in names.cells if is_value(cell)]
    is_counted = all(cell.isdecimal() and len(cell) < 4 for cell in values) and looks_like_unit(units.cells[0])
    return not values or (is_counted and len(set(values)) == len(values) and not is_value(names.cells[0]))
