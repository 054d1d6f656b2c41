"""Parsing cells of delimited text: quotes, missing values, decimal commas and thousands separators."""

import csv
import math
import re
from collections.abc import Iterable, Sequence

from .units import unit_named

SPACES = " "
"""The delimiter that stands for any run of white space."""

_MISSING = {"", "-", "--", "---", "—", "–", "na", "n/a", "#n/a", "nan", "null", "none", "ol", "ovld", "overload"}
_MISSING |= {"inf", "+inf", "-inf", "infinity", "-infinity", "ovf", "ofl", "oflo", "overflow"}
# What loggers write for an input that is out of range or open.
_OUT_OF_RANGE = re.compile(
    r"[+-]?(over|under)( ?(range|flow|load))?|[+-]?o\.?l\.?|burn ?out|open( t/?c)?|\*{3,}|\+{3,}|-{3,}"
)
_NUMBER = re.compile(
    r"[+-]?(\d+([.,]\d*)?|[.,]\d+|\d{1,3}(,\d{3})+(\.\d*)?|\d{1,3}(\.\d{3})+(,\d*)?)([eE][+-]?\d+)?", re.ASCII
)
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_WIDE = str.maketrans("０１２３４５６７８９．，－−＋", "0123456789.,--+")
_CLOCK_OR_DATE = re.compile(r"(\d[\w/.,: -]*[ T])?\d+:\d\d[\d:.,]*\s*[\w+:.-]{0,9}|\d{1,4}([-/])\w{1,3}\2\d{2,4}")
_WITH_UNIT = re.compile(r"([+-]?[\d.,]*\d(?:[eE][+-]?\d+)?) ?([^\d\s.,:+-].{0,11})")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells, trimmed and unquoted, without the empty ones at its end."""
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = line.split(None if delimiter == SPACES else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _plain(cell: str) -> str:
    return _SPACED.sub("", cell.translate(_WIDE).lstrip("'"))


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in _MISSING or _OUT_OF_RANGE.fullmatch(cell.lower()) is not None


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_plain(cell)))


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit in a cell such as `4.2 mA`. Any other cell comes back whole, with no unit."""
    match = _WITH_UNIT.fullmatch(cell) if cell and not cell[-1].isdigit() else None
    return (match[1], match[2]) if match and unit_named(match[2]) and is_number(match[1]) else (cell, "")


def is_value(cell: str) -> bool:
    """Whether a cell is a number, with or without a unit, a clock reading or a date."""
    return is_number(cell) or (len(cell) < 60 and bool(_CLOCK_OR_DATE.fullmatch(cell) or split_unit(cell)[1]))


def could_be_thousands(cell: str) -> bool:
    """Whether a cell, like 1,234, may be a fraction or a whole number."""
    return _EITHER.fullmatch(_plain(cell)) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of these cells prove, or None if none does."""
    votes = {".": 0, ",": 0}
    for cell in cells:
        last = cell[max(cell.rfind("."), cell.rfind(","))] if "." in cell or "," in cell else None
        if last and is_number(cell) and cell.count(last) == 1 and not could_be_thousands(cell):
            votes[last] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def to_number(cell: str, mark: str) -> float:
    """A cell's value, NaN if it is missing or infinite. Raises ValueError for anything else.

    >>> to_number("1.234,5", ",")
    1234.5
    """
    if not _NUMBER.fullmatch(cell):
        if is_missing(cell):
            return math.nan
        cell = _plain(cell)
        if not _NUMBER.fullmatch(cell):
            raise ValueError(cell)
    other = "," if mark == "." else "."
    if other in cell:
        if not _GROUPED[mark].fullmatch(cell):
            raise ValueError(cell)
        cell = cell.replace(other, "")
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else math.nan


def ungrouped_number(cell: str) -> float:
    """As `to_number`, for files that write no thousands separators: 1,234 is then a fraction."""
    return to_number(cell, decimal_mark([cell]) or ("," if "," in cell else "."))


def looks_cut(cell: str, earlier: Sequence[str]) -> bool:
    """Whether the very last cell of a file lacks digits that all the cells before it have."""
    earlier = [other for other in earlier if is_number(other)]
    if not earlier:
        return False
    if not is_number(cell) or cell[-1] in ".,":
        return not is_missing(cell)
    parts = [re.split("[.,]", other.lstrip("+-")) for other in earlier]
    own = re.split("[.,]", cell.lstrip("+-"))
    decimals = {len(part[-1]) if len(part) > 1 else 0 for part in parts}
    if len(decimals) == 1 and len(earlier) > 2 and (len(own[-1]) if len(own) > 1 else 0) < min(decimals):
        return True
    return len(own) == 1 and len(own[0]) < min(len(part[0]) for part in parts)


def quoted(cell: str) -> str:
    """A cell as it is shown in a message."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")
