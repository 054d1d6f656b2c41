"""A sheet of an Excel workbook (.xlsx) as a grid."""

import warnings
import zipfile
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

from ...stream.errors import InputError
from .cells import is_value
from .grid import CellGrid, Row
from .recording import library_errors

MAX_UNPACKED_BYTES = 200_000_000


def is_workbook(path: Path) -> bool:
    """Whether a ZIP archive is a workbook."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (zipfile.BadZipFile, OSError):
        return False


def choose_sheet(path: Path, names: list[str], wanted: str | None, kind: str = "sheet") -> str:
    """The sheet or group of this name in any case, or the only one."""
    found = [name for name in names if wanted is None or name.casefold() == wanted.casefold()]
    if len(found) == 1:
        return found[0]
    if not names:
        raise InputError(f"{path} has no {kind} with rows of numbers. Check that it was saved whole.")
    raise InputError(
        f"{path} has numbers in the {kind}s {', '.join(map(repr, names))}. "
        'Name one with sheet = "..." in the rig, or with --sheet.'
    )


def workbook_grid(path: Path, sheet: str | None) -> CellGrid:
    """The values of a sheet, as they were when it was last saved."""
    status = path.stat()
    name, rows = _read(path, sheet, (status.st_mtime_ns, status.st_size))
    return CellGrid(f"Excel workbook, sheet {name}", lambda: iter(rows))


@lru_cache(maxsize=2)
def _read(path: Path, sheet: str | None, version: tuple[int, int]) -> tuple[str, list[Row]]:
    import openpyxl

    with library_errors(path), warnings.catch_warnings(action="ignore"), path.open("rb") as file:
        if sum(entry.file_size for entry in zipfile.ZipFile(file).infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. Save the sheet as CSV.")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets: dict[str, Any] = {each.title: each for each in book.worksheets}
        for each in sheets.values():
            each.reset_dimensions()  # Some writers state a wrong size.

        def has_numbers(name: str) -> bool:
            rows = islice(sheets[name].iter_rows(), 1000)
            return any(sum(is_value(_text(cell)) for cell in row) > (len(sheets) > 1) for row in rows)

        name = choose_sheet(path, list(filter(has_numbers, sheets)), sheet)
        rows = []
        for number, row in enumerate(sheets[name].iter_rows(), 1):
            cells = [_text(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append(Row(number, cells, comment=cells[0].startswith("# ")))
        return name, rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        shows_time = value.time() != time() or any(letter in cell.number_format.lower() for letter in "hs")
        return value.isoformat(" ") if shows_time else value.date().isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds()!r} s"
    if isinstance(value, float):
        # Four decimals or more cannot be taken for thousands.
        return repr(value) + "0" * (repr(value)[-4:-3] == "." and "e" not in repr(value))
    return "" if value is None else " ".join(str(value).split())
