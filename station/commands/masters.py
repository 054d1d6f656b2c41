"""`tubewatch masters`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError


def masters(
    rig: Annotated[Path, typer.Argument(help="The station's rig file.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The station's store.")],
) -> None:
    """List the master parts with their last check. Exits 1 if one is overdue or wrong."""
    from ...dashboard import wording
    from ...stream.queries import PartQuery
    from ...stream.store import Store
    from ..quality.masters import MasterChecks
    from ..rig import load_rig
    from ..rig.catalog import RigCatalog, load_recipes

    main, store = load_rig(rig), Store(folder)
    checks = MasterChecks(RigCatalog(None, main, load_recipes(main)), store, lambda serial: None)
    last = store.find_parts(PartQuery(), last=1)
    states = checks.states(time.time_ns(), (last[0].part or 0) if last else 0)
    if not states:
        raise InputError(f"{rig}: has no master parts; add [parts] and [masters], or set them in the Quality view")
    for state in states:
        checked = f"part {state.part} at {wording.moment(state.checked_ns)}" if state.checked_ns else "never"
        typer.echo(f"{state.kind:<4} {state.serial}  last check: {checked}  {state.problem or f'due {state.due}'}")
    raise typer.Exit(any(state.problem for state in states))
