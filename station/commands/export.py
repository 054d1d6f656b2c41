"""`tubewatch export`."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from .terminal import progress


class TableName(enum.StrEnum):
    """The tables of a store."""

    results = "results"
    parts = "parts"
    events = "events"


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder.")],
    to: Annotated[Path, typer.Option(metavar="FILE", help="A name that ends in .parquet or .csv.")],
    table: Annotated[TableName, typer.Option(help="Every result, each part's verdict, or events.")] = TableName.results,
) -> None:
    """Write stored results as Parquet or CSV.

    In CSV, each time in nanoseconds is repeated in a last column such as time_iso: local time in ISO 8601 with its
    offset, or empty for a recording's own seconds. Text that a spreadsheet would take for a formula gets an apostrophe
    in front.
    """
    from ...stream import export as files
    from ...stream.schemas import EVENTS, RESULTS
    from ...stream.store import Store

    store = Store(folder)
    with progress("Exporting", None):
        rows = files.export(store.batches(table.value), EVENTS if table is TableName.events else RESULTS, to)
    typer.echo(f"Wrote {rows} rows to {to}", err=True)
    if not rows and table is TableName.parts:
        typer.echo("No part was judged. Without [parts] in the rig, verdicts are in --table results.", err=True)
