"""The process of one driver."""

import contextlib
import threading
import time
from collections.abc import Callable

from ...drivers.outlet import Outlet
from ...drivers.passive import SimulatedMeter
from ...stream.messages import End, Message, Samples, Stamp
from ...stream.state import STALE_S, State
from ...stream.transport import Keys, Subscriber
from ..rig import Rig
from ..sources.pace import Pace
from ..sources.streams import messages_of
from .launch import Launch
from .pulse import PULSE_S

_REDIAL_S = 5.0


class _StationLink:
    """Listens to the heartbeat on a thread of its own, so that its age is known however busy the driver is."""

    def __init__(self, address: str, keys: Keys | None, stop: threading.Event, progress: Callable[[], None]) -> None:
        self._stop, self._progress, self._worker = stop, progress, threading.current_thread()
        self._heard: tuple[float, State] | None = None
        line = Subscriber(address, keys, topics=["state"], queue=10)
        threading.Thread(target=self._listen, args=[line], daemon=True).start()

    def _listen(self, line: Subscriber) -> None:
        with line:
            dialled_s = time.monotonic()
            while not self._stop.is_set():
                if isinstance(state := line.receive(0.2), State):
                    self._heard = (dialled_s := time.monotonic()), state
                elif time.monotonic() - dialled_s > _REDIAL_S:  # A connection can stall without breaking.
                    dialled_s = time.monotonic()
                    line.reconnect()

    def wait(self, seconds: float) -> bool:
        ends_s = time.monotonic() + seconds
        while True:
            if threading.current_thread() is self._worker:
                self._progress()
            left_s = ends_s - time.monotonic()
            if left_s <= 0 or self._stop.wait(min(left_s, PULSE_S)):
                return not self._stop.is_set()

    def state(self) -> State | None:
        heard = self._heard
        return heard[1] if heard and time.monotonic() - heard[0] < STALE_S else None


def serve_driver(
    rig: Rig,
    source: str,
    launch: Launch,
    stop: threading.Event,
    ready: Callable[[], None],
    progress: Callable[[], None],
) -> None:
    """Publish a source's messages until told to stop."""
    keys, live = rig.network.keys(), rig.drivers()[source].live
    feed = launch.addresses.feeds[list(rig.drivers()).index(source)]
    preview = launch.addresses.preview if source == "camera" else None
    link = _StationLink(launch.addresses.results, keys, stop, progress)
    unwanted = rig.camera.driver == "simulator" and source == "camera" and not _has_simulated_meter(rig)
    pace = Pace(None if live or source != "camera" else launch.speed)  # The monitor keeps the logs in step.
    last = Stamp(source, -1, 0, 0)
    with Outlet(feed, preview, keys, live) as outlet, contextlib.closing(messages_of(rig, source, link)) as messages:
        ready()
        for message in messages:
            last = message.stamp
            state = link.state()
            taken = state is not None and state.phase != "waiting" and last.time_ns < state.time_ns
            if not link.wait(0 if taken else pace.early_s(last.time_ns)):
                return
            if not (unwanted and isinstance(message, Samples)):
                _deliver(message, outlet, link)
        end = End(Stamp(source, last.sequence + 1, last.segment, last.time_ns))
        _deliver(end, outlet, link)
        while link.wait(0.1):
            if outlet.feed.joined():  # A restarted monitor must hear it too.
                _deliver(end, outlet, link)
            if outlet.preview:
                outlet.preview.greet()


def _has_simulated_meter(rig: Rig) -> bool:
    return any(isinstance(meter, SimulatedMeter) for meter in (rig.electrical, *rig.sensors))


def _deliver(message: Message, outlet: Outlet, link: _StationLink) -> None:
    while not outlet.send(message) and link.wait(0):
        pass
