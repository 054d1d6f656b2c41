"""Reading a table of operating points, and telling each column's role from its header."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from .....drivers.files.cells import quoted
from .....drivers.files.columns import TableColumn
from .....drivers.files.grid import Row
from .....drivers.files.tables import DataTable, read_table
from .....estimators.inputs import Array
from .....stream.calibration import ZERO_CELSIUS_K
from .....stream.errors import InputError

MOST_RUNS = 2000
FLOWS = ("hot_flow", "cold_flow")
SIGNALS = ("hot_in", "hot_out", "hot_flow", "cold_in", "cold_out", "cold_flow")
GROUPS = ("re", "pr", "nu")

_FLOW_WORDS = {"flow", "flowrate", "massflow", "mdot", "velocity"}
_END_WORDS = {"in": {"in", "inlet"}, "out": {"out", "outlet"}}
_SYMBOLS = {"ua": {"ua"}, "u": {"u"}, "re": {"re", "reynolds"}, "pr": {"pr", "prandtl"}, "nu": {"nu", "nusselt"}}
_ERROR_WORDS = {"std", "sd", "error", "err", "uncertainty"}
_ROLES = (*SIGNALS, *_SYMBOLS)
_LARGEST = 1e12


@dataclass(frozen=True)
class Runs:
    """The columns in use and their values, by role, with each row's line in the file.

    The roles are `SIGNALS`, in K, kg/s and m³/s, of which one flow may be absent;
    or `GROUPS`; or one or both `FLOWS` with `ua` or `u`, as written.
    """

    path: Path
    lines: tuple[int, ...]
    columns: Mapping[str, TableColumn]
    values: Mapping[str, Array]


def read_runs(path: Path, choices: Sequence[str] = (), sheet: str | None = None) -> Runs:
    """Read a table. `choices` are `ROLE=HEADER`, for columns whose headers do not tell their role."""
    table = read_table(path, sheet)
    columns = _columns(table, _chosen(table, choices))
    rows = list(islice(table.rows(), MOST_RUNS + 1))
    if len(rows) > MOST_RUNS:
        raise InputError(f"{path} has over {MOST_RUNS} rows. Give one row, or a few, for each steady operating point.")
    rows = [row for row in rows if not all(math.isnan(table.number(row, column)) for column in columns.values())]
    if not rows:
        raise InputError(f"{path} has no values in the column {quoted(next(iter(columns.values())).header)}.")
    in_si = "hot_in" in columns
    values = {role: _values(table, rows, role, column, in_si) for role, column in columns.items()}
    return Runs(path, tuple(row.line for row in rows), columns, values)


def _chosen(table: DataTable, choices: Sequence[str]) -> dict[str, TableColumn]:
    chosen: dict[str, TableColumn] = {}
    for choice in choices:
        role, _, header = (part.strip() for part in choice.partition("="))
        if not header or role.lower() not in _ROLES:
            raise InputError(f"--column {choice}: write ROLE=HEADER, where ROLE is one of {', '.join(_ROLES)}")
        column = table.need(header)
        if role.lower() in chosen or column in chosen.values():
            raise InputError(f"--column {choice}: that role or that column is named twice; name each once")
        chosen[role.lower()] = column
    return chosen


def _columns(table: DataTable, chosen: Mapping[str, TableColumn]) -> dict[str, TableColumn]:
    """The first kind of table whose columns are all there, and that takes in all that were chosen."""
    free = [column for column in table.columns if column not in chosen.values()]
    found = {role: [chosen[role]] if role in chosen else [c for c in free if _suits(c, role)] for role in _ROLES}
    flows = tuple(role for role in FLOWS if found[role]) or FLOWS[:1]
    signals = tuple(role for role in SIGNALS if role not in FLOWS or role in flows)
    kinds = [kind for kind in (signals, (*flows, "ua"), (*flows, "u"), GROUPS) if chosen.keys() <= set(kind)]
    if not kinds:
        raise InputError(f"--column names {', '.join(chosen)}, which no one fit uses together; leave some out")
    kind = min(kinds, key=lambda kind: sum(not found[role] for role in kind) / len(kind))
    if missing := [role for role in kind if not found[role]]:
        raise InputError(
            f"{table.path} has no column for {', '.join(missing)}; its columns are {table.listing()}. A Wilson plot "
            "needs hot_flow or cold_flow with UA; or with hot_in, hot_out, cold_in and cold_out; or Re, Pr "
            f"and Nu. Rename the columns, or name them as in --column {missing[0]}=HEADER."
        )
    for role in kind:
        if len(found[role]) > 1:
            headers = " and ".join(quoted(column.header) for column in found[role][:5])
            raise InputError(f"{table.path}: {headers} may each be {role}. Choose one with --column {role}=HEADER.")
    return {role: found[role][0] for role in kind}


def _suits(column: TableColumn, role: str) -> bool:
    words = column.name.split("_")
    if _ERROR_WORDS.intersection(words):
        return False
    if role in _SYMBOLS:
        return words[0] in _SYMBOLS[role] and not (role == "u" and {"hot", "cold"}.intersection(words))
    side, what = role.split("_")
    suffix = column.unit.suffix if column.unit else None
    is_flow = bool(_FLOW_WORDS.intersection(words)) or suffix in ("kg_s", "m3_s")
    if what == "flow":
        return side in words and is_flow and suffix != "w"
    if words == [side]:  # in "Hot in °C", the name seems to end before "in"
        words = column.key.split("_")
    return side in words and bool(_END_WORDS[what].intersection(words)) and not is_flow and suffix in ("c", None)


def _values(table: DataTable, rows: Sequence[Row], role: str, column: TableColumn, in_si: bool) -> Array:
    scale, offset = _conversion(table, role, column) if in_si else (1.0, 0.0)
    values = np.array([table.number(row, column) for row in rows]) * scale + offset
    for row, value in zip(rows, values, strict=True):
        if math.isnan(value):
            raise InputError(f"{table.where(row, column)}: there is no value. Fill it in, or remove the row.")
        if not 1 / _LARGEST < value < _LARGEST:
            cell = quoted(row.cells[column.index])
            raise InputError(f"{table.where(row, column)}: {cell} cannot be right. Correct it, or remove the row.")
    return values


def _conversion(table: DataTable, role: str, column: TableColumn) -> tuple[float, float]:
    unit, is_flow = column.unit, role in FLOWS
    if unit is None or unit.suffix not in (("kg_s", "m3_s") if is_flow else ("c",)):
        units = "kg/s, kg/min, kg/h, L/min, L/h, m3/h or GPM" if is_flow else "°C, K or °F"
        raise InputError(
            f"{table.path}: a heat balance needs the unit of {quoted(column.header)}. "
            f"Put it in brackets in the header: {units}."
        )
    return unit.scale, 0.0 if is_flow else unit.offset + ZERO_CELSIUS_K
