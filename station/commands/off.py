"""`tubewatch off`."""

from pathlib import Path
from typing import Annotated

import typer


def off(rig: Annotated[Path, typer.Argument(help="The rig file.")]) -> None:
    """Switch off a stopped station's heater and valve, and read them back. Exits 1 if one does not confirm."""
    from concurrent.futures import ThreadPoolExecutor

    from ..rig import load_rig
    from ..sources.actuators import actuators, switch_off

    drivers = actuators(load_rig(rig))
    if not drivers:
        typer.echo(f"{rig}: the station itself works no heater and no valve", err=True)
    with ThreadPoolExecutor() as pool:
        confirmed = list(pool.map(switch_off, drivers, drivers.values()))
    raise typer.Exit(0 if all(confirmed) else 1)
