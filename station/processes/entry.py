"""The entry of each of a station's processes: `python -m tubewatch.station.processes.entry ROLE`.

Standard input brings one line, the launch, and is closed to say stop. So a process also stops if its supervisor dies.
"""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from .environment import prepare_process

if TYPE_CHECKING:
    from .launch import Launch, StatusLine

STOP_SIGNALS = tuple(getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name))
"""On Windows, Ctrl-Break reaches every process of the console, and would end a driver with its heater on."""


def main(role: str) -> int:
    """Serve in one role. Exit code 2 is bad input, which a restart would not cure."""
    orders, statuses = _take_pipes()
    stop = threading.Event()
    for number in STOP_SIGNALS:
        # The main thread may hold the event's lock when the signal comes.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    prepare_process()
    import msgspec

    from ...stream.errors import InputError
    from .launch import Launch, StatusLine

    def tell(status: StatusLine) -> None:
        with contextlib.suppress(OSError):
            statuses.write(msgspec.json.encode(status) + b"\n")

    if not (line := orders.readline()):
        return 0
    threading.Thread(target=lambda: (orders.read(), stop.set()), daemon=True).start()
    try:
        _serve(role, msgspec.json.decode(line, type=Launch), stop, tell)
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


def _serve(role: str, launch: "Launch", stop: threading.Event, tell: "Callable[[StatusLine], None]") -> None:
    from .launch import StatusLine

    def ready() -> None:
        tell(StatusLine("ready"))

    rig = launch.rig()
    if role == "monitor":
        from .monitor import serve_monitor

        serve_monitor(rig, launch, stop, tell)
    elif role == "dashboard":
        from .dashboard import serve_dashboard

        serve_dashboard(rig, launch.addresses, rig.network.keys(), launch.port, stop, ready)
    elif role == "outputs":
        from ..outputs import serve_outputs

        serve_outputs(rig, Path(launch.store), launch.addresses, rig.network.keys(), stop, ready)
    else:
        from .driver import serve_driver

        serve_driver(rig, role, launch, stop, ready)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
