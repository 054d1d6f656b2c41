"""Printing a result as a table in the terminal."""

import math

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ...dashboard.wording import flow_unit
from ...stream.results import FAILING, Figure, Result

_VERDICT_STYLES = {"pass": "bold", "fail": "bold red", "unknown": "bold yellow"}


def print_result(result: Result) -> None:
    """Print the regions, the summary, the warnings, and last the verdict."""
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    if result.regions:
        console.print(_regions(result), soft_wrap=False)
    for key, value in result.summary.items():
        if value is not None:
            console.print(f"  {key}: {_figure(value)}", style="dim")
    for warning in result.warnings:
        console.print(f"Warning: {warning}", style="yellow")
    for region in result.regions:
        if region.status in FAILING:
            console.print(region.reason, style="red")
    if result.verdict:
        console.print(f"Verdict: {result.verdict.upper()}", style=_VERDICT_STYLES[result.verdict])
    else:
        console.print("No verdict, as the rig sets no limits.")


def _regions(result: Result) -> Table:
    unit, factor = flow_unit(region.flow_kg_s for region in result.regions)
    columns = {
        "h, W/m²K": [_with_std(r.h_w_m2k, r.h_std_w_m2k) for r in result.regions],
        f"flow, {unit}": [_with_std(r.flow_kg_s, r.flow_std_kg_s, factor) for r in result.regions],
        "flow / median": ["" if r.flow_share is None else f"{r.flow_share:.0%}" for r in result.regions],
        "amplitude, K": [_scaled(r.details.get("amplitude_k"), 1, ".4f") for r in result.regions],
        "lag, °": [_scaled(r.details.get("phase_lag_rad"), math.degrees(1), "z.1f") for r in result.regions],
    }
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    table = Table("region", "status", box=box.SIMPLE_HEAD)
    for heading in shown:
        table.add_column(heading, justify="right")
    for region, *cells in zip(result.regions, *shown.values(), strict=True):
        style = "red" if region.status in FAILING else None if region.status == "ok" else "yellow"
        table.add_row(Text(region.name), region.status, *cells, style=style)
    return table


def _with_std(value: float | None, std: float | None, scale: float = 1) -> str:
    """The value to the place of its uncertainty's second digit."""
    if value is None or not std:
        return "" if value is None else f"{value * scale:.4g}"
    places = max(0, 1 - math.floor(math.log10(std * scale)))
    return f"{value * scale:.{places}f} ± {std * scale:.{places}f}"


def _scaled(value: Figure, scale: float, form: str) -> str:
    return format(value * scale, form) if isinstance(value, float) else ""


def _figure(value: Figure) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)
