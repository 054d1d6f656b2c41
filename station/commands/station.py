"""What `demo`, `run` and `replay` share: their options, and running a station at a terminal."""

import contextlib
import datetime
import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError
from .terminal import progress

if TYPE_CHECKING:
    from ..processes.launch import Launch
    from ..rig import Rig

Store = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to store the run. By default under runs/.")]
Port = Annotated[int | None, typer.Option(min=0, max=65535, metavar="N", help="The dashboard's port; 0 for any.")]
NoDashboard = Annotated[bool, typer.Option("--no-dashboard", help="Serve no dashboard.")]
Speed = Annotated[str, typer.Option(metavar="X|max", help="How fast to play a recording.")]
Exit = Annotated[bool, typer.Option("--exit", help="Stop when the recording ends.")]
Record = Annotated[bool, typer.Option("--record", help="Store the raw stream too, for replay.")]

log = logging.getLogger(__name__)


def speed_of(text: str) -> float | None:
    """`--speed` as a factor, or None for `max`."""
    if text.lower() == "max":
        return None
    try:
        if 0 < (speed := float(text)) < math.inf:
            return speed
    except ValueError:
        pass
    raise InputError(f"--speed {text}: give a number above 0, or max")


def port_of(asked: int | None, rig: "Rig") -> int:
    """The dashboard's port."""
    from ..sources.addresses import free_ports

    return rig.dashboard.port if asked is None else asked or free_ports(1)[0]


def run_folder(name: str, dated: bool = True) -> Path:
    """A folder under `runs`, named safely after a rig."""
    safe = re.sub(r"\W+", "-", name).strip("-").lower()[:60] or "station"
    return Path("runs") / (f"{safe}-{datetime.datetime.now():%Y%m%d-%H%M%S}" if dated else safe)


def supervise(launch: "Launch", rig: "Rig", roles: Sequence[str], exit_at_end: bool, total_s: float | None) -> None:
    """Run the roles. After a recording, print its last result."""
    from ..processes.supervisor import Supervisor

    def on_ready() -> None:
        host = "127.0.0.1" if rig.dashboard.host == "0.0.0.0" else rig.dashboard.host
        scheme = "https" if rig.dashboard.certificate else "http"
        places = [f"Dashboard: {scheme}://{host}:{launch.port}/"] if "dashboard" in roles else []
        places += [f"Store: {launch.store}"] if "monitor" in roles else []
        log.info("Ready. %s", "  ".join([*places, "Ctrl-C stops."]))

    supervisor = Supervisor(launch, rig, roles)
    with progress("Playing", total_s) if total_s else contextlib.nullcontext(lambda _: None) as advance:
        supervisor.run(exit_at_end, on_ready, advance)
    if supervisor.ended and not rig.parts:
        from ...stream.store import Store as Stored
        from .result_table import print_result

        if result := Stored(launch.store).last_result():
            print_result(result)
