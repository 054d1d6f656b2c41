"""`tubewatch verify`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from .terminal import progress


def verify(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run's folder, or its backup.")],
    mend: Annotated[
        bool, typer.Option("--mend", help="Set damaged bytes aside, so that plain Arrow readers open every file.")
    ] = False,
) -> None:
    """Check every byte of a store, and its index. Exits with 1 if anything is damaged, torn or missing."""
    from ...stream import verify as checks
    from ...stream.store import Store
    from ...stream.store_writer import writer_for_upkeep
    from ..rig.catalog import rig_damage

    store = Store(folder, warns=False)
    with writer_for_upkeep(store) if mend else contextlib.nullcontext() as writer:
        with progress("Verifying", 1) as advance:
            found = checks.verify(store, advance)
        damage = [*found.damage, *rig_damage(store, found.rigs)]
        for each in damage:
            typer.echo(str(each))
        for file in dict.fromkeys(each.file for each in damage if each.kind in ("damaged", "header", "torn")):
            if writer:
                checks.mend(writer, folder / file)
                typer.echo(f"{file}: mended")
    counts = found.counts
    held = f"{counts['parts']} parts, {counts['events']} events and {counts['results']} rows of results"
    if any(each.kind != "index" for each in damage):
        typer.echo(f"{folder} is damaged. {held} can be read. Put the files above back from a backup if you have one.")
        raise typer.Exit(1)
    unchecked = " Files of format 1 have no checksums, so a changed value may go unnoticed." * found.has_unchecked
    typer.echo(f"{folder} is sound: {held}.{unchecked}")
