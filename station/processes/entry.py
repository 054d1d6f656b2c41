"""The entry of each of a station's processes: `python -m tubewatch.station.processes.entry ROLE`.

Standard input brings the launch, then to the monitor the other processes' health. It is closed to say stop, so a
process also stops if its supervisor dies.
"""

import contextlib
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from .environment import naming_missing_libraries, prepare_process
from .stop_signals import stop_requests

if TYPE_CHECKING:
    from ...stream.state import ProcessHealth
    from .launch import Launch, StatusLine


def main(role: str) -> int:
    """Serve in one role. Exit code 2 is bad input, which a restart would not cure."""
    orders, statuses = _take_pipes()
    stop = threading.Event()
    # The main thread may hold the event's lock when a signal comes.
    with stop_requests(lambda: threading.Thread(target=stop.set).start()):
        prepare_process()
        return _follow(role, orders, statuses, stop)


def _follow(role: str, orders: BinaryIO, statuses: BinaryIO, stop: threading.Event) -> int:
    import msgspec

    from ...stream.errors import InputError
    from ...stream.state import ProcessHealth
    from .launch import Launch, StatusLine

    telling, others = threading.Lock(), []

    def tell(status: StatusLine) -> None:
        with telling, contextlib.suppress(OSError):
            statuses.write(msgspec.json.encode(status) + b"\n")

    def listen() -> None:
        try:
            for line in orders:
                others[:] = msgspec.json.decode(line, type=list[ProcessHealth])
        finally:
            stop.set()

    if not (line := orders.readline()):
        return 0
    threading.Thread(target=listen, daemon=True).start()
    try:
        with naming_missing_libraries():
            _serve(role, msgspec.json.decode(line, type=Launch), stop, tell, others)
    except InputError as error:
        tell(StatusLine("error", str(error)))
        return 2
    return 0


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Move the pipes out of libraries' way: they may print, and on Windows loading one waits for a read of stdin."""
    orders, statuses = os.fdopen(os.dup(0), "rb", buffering=0), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return orders, statuses


def _serve(
    role: str,
    launch: "Launch",
    stop: threading.Event,
    tell: "Callable[[StatusLine], None]",
    others: "list[ProcessHealth]",
) -> None:
    from .launch import StatusLine
    from .pulse import Pulse

    pulse = Pulse(tell)

    def ready() -> None:
        pulse()
        tell(StatusLine("ready"))

    rig = launch.rig()
    if role == "monitor":
        from .monitor import serve_monitor

        serve_monitor(rig, launch, stop, tell, pulse, lambda: tuple(others))
    elif role == "dashboard":
        from .dashboard import serve_dashboard

        serve_dashboard(
            rig=rig,
            addresses=launch.addresses,
            keys=rig.network.keys(),
            port=launch.port,
            stop=stop,
            ready=ready,
            progress=pulse,
        )
    elif role == "outputs":
        from ..outputs import serve_outputs

        serve_outputs(
            rig=rig,
            folder=Path(launch.store),
            addresses=launch.addresses,
            keys=rig.network.keys(),
            stop=stop,
            ready=ready,
            progress=pulse,
        )
    else:
        from .driver import serve_driver

        serve_driver(rig, role, launch, stop, ready, pulse)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
