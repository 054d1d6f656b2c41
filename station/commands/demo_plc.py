"""The demo's stand-in for a line's PLC, which starts one part after another."""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

import msgspec

from ...stream.requests import StartPart
from ...stream.sockets import Keys
from ...stream.state import State
from ...stream.transport import Addresses, Client, Subscriber

_LOADING_S = 5.0
"""From a verdict to the start of the next part: the judged one stays for 3 s, and the next must lie still for 1 s."""
_SILENCE_S = 1.0


class PartTimer:
    """Times the start of each part from the moment at which the last verdict showed, however long its fit took."""

    def __init__(self) -> None:
        self._judged, self._shown_ns = 0, 0

    def is_due(self, state: State) -> bool:
        """Whether the station runs, and has had no part yet or has shown the last verdict for a while."""
        if state.phase != "running" or (part := state.part) is None:
            return state.phase == "running"
        if part.verdict is None:
            return False
        if part.number != self._judged:
            self._judged, self._shown_ns = part.number, state.time_ns
        return (state.time_ns - self._shown_ns) / 1e9 >= _LOADING_S


@contextlib.contextmanager
def starting_parts(store: Path, keys: Keys | None) -> Iterator[None]:
    """Start parts, in a thread, at the station that runs with this store."""
    stop, timer = threading.Event(), PartTimer()

    def follow(addresses: Addresses) -> None:
        with Subscriber(addresses.results, keys, topics=["state"]) as states:
            while not stop.is_set() and isinstance(state := states.receive(_SILENCE_S), State):
                # Addresses that an earlier run left in the store may be another station's by now.
                if state.store is None or Path(state.store).resolve() != store.resolve():
                    return
                if timer.is_due(state):
                    Client(addresses.requests, keys).ask(StartPart(), _SILENCE_S)

    def work() -> None:
        while not stop.wait(_SILENCE_S / 4):
            with contextlib.suppress(OSError, msgspec.DecodeError):
                follow(msgspec.json.decode((store / "addresses.json").read_bytes(), type=Addresses))

    thread = threading.Thread(target=work, name="demo-plc")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
