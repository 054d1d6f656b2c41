"""`tubewatch demo`."""

import contextlib
import importlib.resources
from typing import Annotated

import typer

from ...stream.errors import InputError
from . import station
from .run import run


def demo(
    method: Annotated[
        str,
        typer.Option(metavar="NAME", help="flush, periodic, continuous, lock-in, cooling, inverse, fin or exchanger."),
    ] = "flush",
    store: station.Store = None,
    port: station.Port = None,
    no_dashboard: station.NoDashboard = False,
    record: station.Record = False,
) -> None:
    """Watch a simulated line of cores, some of them faulty."""
    from ...drivers.settings import suggestion
    from ..rig import load_rig
    from .demo_plc import starting_parts

    shipped = importlib.resources.files("tubewatch.replay_data") / "demo"
    scenes = {file.name.removesuffix(".toml"): file for file in shipped.iterdir()}
    if method not in scenes:
        raise InputError(f"--method {method}: there is no such demo; {suggestion(method, scenes)}")
    folder = store or station.run_folder("demo")
    rig = folder / f"demo-{method}.toml"  # A copy, which the Set-up view may change.
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not rig.exists():
            rig.write_bytes(scenes[method].read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: cannot store there ({error.strerror}); give another --store") from error
    loaded = load_rig(rig)
    on_request = loaded.parts is not None and loaded.parts.trigger == "request"
    with starting_parts(folder, loaded.network.keys()) if on_request else contextlib.nullcontext():
        run(rig, folder, port, no_dashboard, record=record)
