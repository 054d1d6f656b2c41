"""The monitor's process: its ZeroMQ transport, and its status lines to the supervisor."""

import contextlib
import gc
import sys
import threading
from collections.abc import Callable
from pathlib import Path

import msgspec

from ...drivers.outlet import Preview
from ...stream.atomic import write_atomically
from ...stream.state import ProcessHealth, State
from ...stream.store import Store
from ...stream.transport import Publisher, Server
from ..monitor.assembly import open_monitor
from ..monitor.feeds import FileFeed, LiveFeed, ReplayFeed
from ..monitor.fit_thread import FitThread
from ..monitor.interfaces import Feed
from ..rig import Rig
from .launch import Launch, StatusLine

_SWITCH_S = 0.0005  # Intake gives up the GIL many times a frame, and each time waits this long for a fit to return it.


def serve_monitor(
    rig: Rig,
    launch: Launch,
    stop: threading.Event,
    tell: Callable[[StatusLine], None],
    progress: Callable[[], None],
    others: Callable[[], tuple[ProcessHealth, ...]],
) -> None:
    """Measure until told to stop."""
    folder = Path(launch.store)
    sys.setswitchinterval(_SWITCH_S)
    with (
        contextlib.closing(FitThread()) as fits,
        contextlib.ExitStack() as sockets,
        open_monitor(
            rig,
            folder,
            _ZmqTransport(rig, launch, sockets),
            record=launch.record,
            rigs_from=Store(launch.replay) if launch.replay and launch.stored_rig else None,
            on_beat=_Reporter(rig, tell, progress),
            processes=others,
            began_ns=launch.began_ns,
            submit_fit=fits.submit,
        ) as monitor,
    ):
        with contextlib.suppress(OSError):
            write_atomically(folder / "addresses.json", msgspec.json.encode(launch.addresses))
        gc.freeze()  # What is loaded by now lives for good, and scanning it would delay alarms.
        progress()
        tell(StatusLine("ready"))
        monitor.serve(stop.is_set)


class _ZmqTransport:
    """The monitor's sockets, which `stack` closes."""

    def __init__(self, rig: Rig, launch: Launch, stack: contextlib.ExitStack) -> None:
        self._launch, self._addresses, self._stack = launch, launch.addresses, stack
        self._keys, self._live = rig.network.keys(), rig.camera.live

    def requests(self) -> Server:
        return self._stack.enter_context(Server(self._addresses.requests, self._keys))

    def results(self) -> Publisher:
        publisher = Publisher(self._addresses.results, self._keys)
        self._stack.callback(publisher.close, linger_s=0.5)
        return publisher

    def details(self) -> Publisher:
        return self._stack.enter_context(Publisher(self._addresses.details, self._keys, queue=2))

    def feed(self) -> Feed:
        if self._launch.replay:
            preview = self._stack.enter_context(Preview(self._addresses.preview, self._keys))
            feed = ReplayFeed(Path(self._launch.replay), self._launch.speed, preview)
        else:
            feed = (LiveFeed if self._live else FileFeed)(self._addresses.feeds, self._keys)
        self._stack.callback(feed.close)
        return feed


class _Reporter:
    def __init__(self, rig: Rig, tell: Callable[[StatusLine], None], progress: Callable[[], None]) -> None:
        self._text, self._tell, self._progress = rig.text, tell, progress
        self._first_ns: int | None = None
        self._ended = False

    def __call__(self, state: State, rig: Rig) -> None:
        self._progress()
        if rig.text != self._text:
            self._text = rig.text
            self._tell(StatusLine("rig", rig.text))
        if state.phase == "running":
            self._first_ns = state.time_ns if self._first_ns is None else self._first_ns
            done_s = state.playback.position_s if state.playback else (state.time_ns - self._first_ns) / 1e9
            self._tell(StatusLine("progress", done_s=done_s))
        if state.phase == "ended" and not self._ended:
            self._tell(StatusLine("ended"))
        self._ended = state.phase == "ended"
