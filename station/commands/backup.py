"""`tubewatch backup`."""

from pathlib import Path
from typing import Annotated

import typer

from .terminal import progress


def backup(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder. Its station may be running.")],
    to: Annotated[Path, typer.Option(metavar="DEST", help="An empty folder, or this store's earlier backup.")],
) -> None:
    """Copy what is new in a store. Exits with 1 if it met damage; the copy then keeps its own sound files."""
    from ...stream.backup import back_up
    from ...stream.store import Store

    with progress("Copying", 1) as advance:
        copied = back_up(Store(folder), to, advance)
    for damage in copied.damage:
        typer.echo(f"{folder}: {damage}", err=True)
    typer.echo(f"Copied {copied.files} files, {copied.bytes / 1e6:.1f} MB, to {to}")
    if copied.damage:
        raise typer.Exit(1)
