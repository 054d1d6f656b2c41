"""`tubewatch run`."""

from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError
from . import station
from .terminal import Set


def run(
    rig: Annotated[Path, typer.Argument(help="The rig file.")],
    store: station.Store = None,
    port: station.Port = None,
    no_dashboard: station.NoDashboard = False,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PART", help="Run only camera, electrical, sensorN, valve, monitor, outputs or dashboard."
        ),
    ] = None,
    speed: station.Speed = "1",
    exit_at_end: station.Exit = False,
    record: station.Record = False,
    settings: Set = None,
) -> None:
    """Run a station, live or on a recording. That is its drivers, monitor, plant outputs and dashboard.

    Ctrl-C stops it, heaters first. --only may be repeated.
    """
    from ...drivers.settings import suggestion
    from ..processes.launch import Launch
    from ..rig import load_rig
    from ..sources.addresses import addresses_for
    from ..sources.streams import duration_s

    loaded = load_rig(rig, settings)
    live = loaded.camera.live
    if live and (exit_at_end or speed != "1"):
        raise InputError(
            f'{rig}: --speed and --exit are for recordings, and the camera "{loaded.camera.driver}" is live'
        )
    roles = ["monitor", *(name for name, driver in loaded.drivers().items() if driver.driver != "external")]
    roles += ["outputs"] * loaded.outputs.any + ["dashboard"] * (not no_dashboard)
    for role in only or ():
        if role not in roles:
            raise InputError(f"--only {role}: this station has no such part; {suggestion(role, roles)}")
    if exit_at_end and only and "monitor" not in only:
        raise InputError("--exit needs the monitor, which alone knows when the recording has been taken in")
    # A live station comes back to the same store, so that its alarms and part numbers carry on.
    folder = store or loaded.store.folder or station.run_folder(loaded.name, dated=not live)
    launch = Launch(
        rig_path=str(rig),
        rig_text=loaded.text,
        addresses=addresses_for(loaded, whole=not only),
        store=str(folder),
        port=station.port_of(port, loaded),
        speed=station.speed_of(speed),
        record=record or loaded.store.record,
    )
    total_s = None if live or only else duration_s(loaded)
    station.supervise(launch, loaded, list(dict.fromkeys(only or roles)), exit_at_end, total_s)
