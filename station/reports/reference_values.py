"""A part's reference values, tube by tube, from a table such as a flow bench gives."""

import math
import statistics
from collections.abc import Sequence
from pathlib import Path

from ...drivers.files.tables import read_table
from ...stream.errors import InputError

References = dict[str, dict[str, float]]
"""By a result's key, such as `flow_kg_s`, and then by tube."""


def read_references(path: Path, passes: Sequence[Sequence[str]]) -> References:
    """A column `tube`, and `flow` with its unit, `h` in W/m²K, or both. `passes` has the tubes that share a median.

    Shares follow where all tubes of a pass are given. A flow by volume gives shares alone.
    """
    table = read_table(path)
    names, flow, h = table.need("tube", "region", "name"), table.find("flow"), table.find("h", "h_w_m2k", "htc")
    if flow is None and h is None:
        raise InputError(f"{path} needs a column 'flow (g/s)' or 'h (W/m2K)'. Its columns are {table.listing()}.")
    if flow and not (flow.unit and flow.unit.suffix in ("kg_s", "m3_s")):
        raise InputError(f"{path}: give the unit of the flow in its header, such as 'flow (g/s)' or 'flow (L/min)'")
    if h and h.unit_text.replace("_", "") not in ("", "wm2k"):
        raise InputError(f"{path}: give h in W/m2K")
    known = {name.casefold(): name for tubes in passes for name in tubes}
    given: dict[str, dict[str, float]] = {"flow": {}, "h": {}}
    seen = set()
    for row in table.rows():
        name = known.get(row.cells[names.index].strip().casefold())
        if name is None or name in seen:
            problem = "is given twice" if name else "is no tube of this part"
            raise InputError(f"{table.where(row, names)}: {row.cells[names.index][:40]!r} {problem}")
        seen.add(name)
        for quantity, column in (("flow", flow), ("h", h)):
            if column and not math.isnan(value := table.number(row, column)):
                given[quantity][name] = value * (column.unit.scale if column is flow and column.unit else 1)
    by_mass = flow and flow.unit and flow.unit.suffix == "kg_s"
    shares = {f"{quantity}_share": _shares(values, passes) for quantity, values in given.items()}
    return {"flow_kg_s": given["flow"] if by_mass else {}, "h_w_m2k": given["h"]} | shares


def _shares(values: dict[str, float], passes: Sequence[Sequence[str]]) -> dict[str, float]:
    whole = [
        (tubes, statistics.median(map(values.__getitem__, tubes))) for tubes in passes if {*tubes} <= values.keys()
    ]
    return {name: values[name] / median for tubes, median in whole if median > 0 for name in tubes}
