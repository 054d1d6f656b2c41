"""`tubewatch wilson`."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from ...stream.errors import InputError
from .terminal import print_json

_NO_FIT = 3


def wilson(
    table: Annotated[
        Path,
        typer.Argument(help="A row for each steady run: flows with UA, flows with four temperatures, or Re, Pr, Nu."),
    ],
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook that has several.")] = None,
    exponent: Annotated[
        str | None, typer.Option(metavar="N|free", help="Of the flow or Re. By default 0.8 for flows, free for Re.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=HEADER", help="Name a column, as in hot_in=T1. May be repeated.")
    ] = None,
    rig: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An exchanger's rig, for its fluids, area and known side.")
    ] = None,
    parallel: Annotated[bool, typer.Option("--parallel", help="Without a rig: the streams run the same way.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the plot, as .png, .svg or .pdf.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Fit a Wilson plot to a table of operating points. Exits 3 if they allow no fit.

    Columns hot_flow, cold_flow or both, with UA or U, are fitted by 1/UA = rest + a hot^-n + b cold^-n. That takes the
    fluids' properties as the same in all runs. With hot_in, hot_out, cold_in and cold_out in place of UA, each run's
    heat balance comes first, for water; a flow that is not given is taken as constant. With --rig, or with columns Re,
    Pr and Nu, the fit is Nu = C Re^n Pr^(1/3). Headers may be worded as in 'Hot inlet (°F)', and a table has up to 2000
    rows.

    Rows whose flows agree within 3% are one operating point, as repeats share their errors. A fit needs one point more
    than it has unknowns, and a flow that varies by 20%. Each coefficient has a standard uncertainty and a 95% interval.

    --json gives fit (law, units, coefficients, operating_points, scatter), runs and warnings.
    """
    from ..methods.exchanger.wilson.columns import read_runs
    from ..methods.exchanger.wilson.printing import as_document, print_study
    from ..methods.exchanger.wilson.study import study
    from ..reports.plot_files import check_target, draw

    if rig and parallel:
        raise InputError('--parallel is for use without --rig; put arrangement = "parallel" in the rig')
    if plot:
        check_target(plot, table)
    found = study(
        read_runs(table, column or [], sheet), _exponent(exponent), rig, "parallel" if parallel else "counter"
    )
    if plot and found.plots:
        draw(found.plots, plot)
    if as_json:
        print_json(as_document(found))
    else:
        print_study(found)
    if plot:
        typer.echo(f"Wrote {plot}" if found.plots else f"{plot} was not written, as there is no fit", err=True)
    raise typer.Exit(0 if found.law else _NO_FIT)


def _exponent(text: str | None) -> float | Literal["free"] | None:
    if text is None:
        return None
    if text.strip().lower() == "free":
        return "free"
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0.1 <= value <= 2:
        raise InputError(f"--exponent {text}: give a number from 0.1 to 2, such as 0.8, or the word free")
    return value
