"""A file as rows of cells, before anything is known of its header. Each format of table gives one of these."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    """A row. `line` counts from 1. A `torn` row is, or in a `CellGrid` may be, cut off by the end of the file."""

    line: int
    cells: list[str]
    torn: bool = False
    comment: bool = False


@dataclass(frozen=True)
class CellGrid:
    """`rows` reads the file anew. In a `labelled` grid the first two rows are the names and the units."""

    format: str
    rows: Callable[[], Iterator[Row]]
    delimiter: str = ","
    labelled: bool = False
