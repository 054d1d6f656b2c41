"""`tubewatch inspect` for a table: how its header, times, columns and units are understood."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...drivers.files.cells import is_number, split_unit
from ...drivers.files.tables import DataTable, read_table
from ...drivers.files.timing import TimeColumn, TimeUnit
from ...stream.errors import InputError
from .terminal import printable

_SYMBOLS = {"c": "°C", "v": "V", "a": "A", "w": "W", "kg_s": "kg/s", "m3_s": "m³/s", "w_k": "W/K", "pa": "Pa"}


def headed_table(path: Path) -> DataTable | None:
    """The table in a text file, if it has names for its columns."""
    try:
        table = read_table(path)
    except InputError:
        return None
    return table if table.has_header else None


def table_report(table: DataTable, time_column: str | None, time_unit: TimeUnit | None) -> dict[str, Any]:
    """Plain data on a table, all of which is read. Times that cannot be are a warning, as not every table has any."""
    time, used, warnings = None, set(), []
    try:
        times = TimeColumn(table, time_column, unit=time_unit)
        timeline, used = times.timeline(), times.used
        seconds, warnings = timeline.times_ns / 1e9, list(timeline.warnings)
        time = {
            "column": times.column.header if times.column else None,
            "reading": times.reading,
            "started_at": str(timeline.start) if timeline.start else None,
            "first_s": float(seconds[0]),
            "step_s": float(np.median(np.diff(timeline.times_ns))) / 1e9 if seconds.size > 1 else None,
            "duration_s": float(np.ptp(timeline.times_ns)) / 1e9,
        }
    except InputError as error:
        if time_column or time_unit:
            raise
        warnings.append(str(error))
    numeric = [
        column
        for column in table.columns
        if column not in used
        and any(is_number(split_unit(cell)[0]) for row in table.header.data for cell in row.cells[column.index :][:1])
    ]
    firsts, missing, rows = {}, dict.fromkeys(numeric, 0), 0
    for row in table.rows(torn=True):
        rows += not row.torn
        for column in () if row.torn else list(missing):
            try:
                value = table.number(row, column)
            except InputError as error:
                warnings.append(str(error))
                del missing[column]
                continue
            if math.isnan(value):
                missing[column] += 1
            else:
                firsts.setdefault(column, value)
    columns = []
    for column in table.columns:
        unit, first = column.unit, firsts.get(column)
        columns.append({
            "name": column.header,
            "holds": "time" if column in used else "numbers" if column in numeric else "text",
            "unit": column.unit_text or None,
            "unit_from": column.unit_source or None,
            "first": first,
            "read_as": None if unit is None or first is None else float(f"{first * unit.scale + unit.offset:.10g}"),
            "read_in": _SYMBOLS.get(unit.suffix, unit.suffix) if unit else None,
            "missing": missing.get(column),
        })  # fmt: skip
    header = table.header
    return {
        "format": f"table ({table.grid.format})",
        "header_line": header.names.line or None if header.names else None,
        "units_line": header.units.line if header.units and not table.grid.labelled else None,
        "first_data_line": header.data[0].line,
        "rows": rows,
        "time": time,
        "columns": columns,
        "warnings": warnings,
    }


def print_table_report(report: dict[str, Any]) -> None:
    """The same, for people."""
    console = Console(markup=False, highlight=False, emoji=False)
    places = {"names": report["header_line"], "units": report["units_line"], "data from": report["first_data_line"]}
    lines = {
        "format": report["format"],
        "lines": ", ".join(f"{what} {line}" for what, line in places.items() if line),
        "rows": report["rows"],
    }
    if time := report["time"]:
        lines["time"] = f"{time['column'] or 'no column'}: {time['reading']}"
        step = f", {time['step_s']:g} s apart" if time["step_s"] else ""
        lines["span"] = (
            f"{time['duration_s']:g} s from {time['started_at'] or format(time['first_s'], 'g') + ' s'}{step}"
        )
    for name, value in lines.items():
        console.print(f"{name:<6}  {printable(value)}", soft_wrap=True)
    table = Table("column", "unit stated in", "first value", "read as", "missing", box=box.SIMPLE_HEAD)
    for column in report["columns"]:
        first = f"({column['holds']})" if column["first"] is None else f"{column['first']:g}"
        read_as = "" if column["read_as"] is None else f"{column['read_as']:g} {column['read_in']}"
        unit = column["unit"] if column["holds"] != "text" else None
        cells = (column["name"], unit and column["unit_from"], first, read_as, column["missing"])
        table.add_row(*(Text(printable(cell or "")) for cell in cells))
    console.print(table)
