"""`tubewatch replay`."""

from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError
from . import station
from .terminal import Set


def replay(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run that was made with --record.")],
    rig: Annotated[Path | None, typer.Option(help="Measure with this rig, not the stored one.")] = None,
    store: station.Store = None,
    port: station.Port = None,
    no_dashboard: station.NoDashboard = False,
    speed: station.Speed = "1",
    exit_at_end: station.Exit = False,
    settings: Set = None,
) -> None:
    """Run a recorded stream again, into a new store. Nothing goes to the plant.

    Each recorded part is stored once, under its own number. A seek forward therefore measures the parts on the way, at
    full speed; in continuous monitoring it jumps. After a seek back, results are shown again and not stored. A part
    whose recording is damaged is unknown.
    """
    from ...stream.raw import RawReader
    from ...stream.store import Store
    from ..processes.launch import Launch
    from ..rig import load_rig
    from ..rig.catalog import stored_rig
    from ..sources.addresses import addresses_for

    if settings and not rig:
        raise InputError("--set changes the rig that --rig names; give that too")
    source = Store(folder)
    recording = RawReader(folder)
    loaded = (load_rig(rig, settings) if rig else stored_rig(source, recording.rig)).without_plant()
    target = store or station.run_folder(f"{folder.resolve().name}-replay")
    if target.resolve() == folder.resolve():
        raise InputError(f"{folder}: a replay cannot be stored in the run that it plays; give another --store")
    launch = Launch(
        str(loaded.path),
        loaded.text,
        addresses_for(loaded, whole=True, replaying=True),
        str(target),
        station.port_of(port, loaded),
        station.speed_of(speed),
        replay=str(folder),
        stored_rig=None if rig else recording.rig,
    )
    roles = ["monitor"] + ["dashboard"] * (not no_dashboard)
    station.supervise(launch, loaded, roles, exit_at_end, recording.duration_s)
