"""The monitor's process: putting it together, and keeping the supervisor informed."""

import contextlib
import gc
import threading
from collections.abc import Callable
from pathlib import Path

import msgspec

from ...drivers.outlet import Preview
from ...drivers.passive import SimulatedMeter
from ...stream.segments import write_atomically
from ...stream.state import State
from ...stream.store import Store
from ...stream.store_writer import StoreWriter
from ...stream.transport import Keys, Server
from ..inspection.window import Window
from ..methods.method import method_of
from ..monitor.feeds import Feed, FileFeed, LiveFeed, ReplayFeed
from ..monitor.monitor import Monitor
from ..monitor.publishing import ResultPublisher
from ..monitor.recorder import Recorder
from ..rig import Rig
from ..rig.catalog import RigCatalog, load_recipes
from .launch import Launch, StatusLine


def serve_monitor(rig: Rig, launch: Launch, stop: threading.Event, tell: Callable[[StatusLine], None]) -> None:
    """Measure until told to stop."""
    keys, folder = rig.network.keys(), Path(launch.store)
    recipes = {} if launch.stored_rig else load_recipes(rig)
    quota_bytes = int(rig.store.raw_quota_gb * 1e9) if launch.record else None
    with contextlib.ExitStack() as stack:
        writer = stack.enter_context(StoreWriter(folder))
        server = stack.enter_context(Server(launch.addresses.requests, keys))
        publisher = stack.enter_context(contextlib.closing(ResultPublisher(writer, launch.addresses, keys)))
        recorder = stack.enter_context(contextlib.closing(Recorder(folder, quota_bytes)))
        with contextlib.suppress(OSError):
            write_atomically(folder / "addresses.json", msgspec.json.encode(launch.addresses))
        for each in (rig, *recipes.values()):
            Window(each)
            method_of(each).warm_up()
        rigs = RigCatalog(writer, rig, recipes, Store(launch.replay) if launch.replay and launch.stored_rig else None)
        feed = stack.enter_context(contextlib.closing(_feed(rig, launch, keys, stack)))
        sources = [*rig.drivers(), *(["electrical"] if isinstance(rig.electrical, SimulatedMeter) else [])]
        monitor = Monitor(rigs, feed, sources, writer, recorder, publisher, _Reporter(rig, tell))
        gc.freeze()  # What is loaded by now lives for good, and scanning it would delay alarms.
        tell(StatusLine("ready"))
        monitor.serve(server, stop.is_set)


def _feed(rig: Rig, launch: Launch, keys: Keys | None, stack: contextlib.ExitStack) -> Feed:
    if launch.replay:
        return ReplayFeed(
            Path(launch.replay), launch.speed, stack.enter_context(Preview(launch.addresses.preview, keys))
        )
    return (LiveFeed if rig.camera.live else FileFeed)(launch.addresses.feeds, keys)


class _Reporter:
    def __init__(self, rig: Rig, tell: Callable[[StatusLine], None]) -> None:
        self._text, self._tell = rig.text, tell
        self._first_ns: int | None = None
        self._ended = False

    def __call__(self, state: State, rig: Rig) -> None:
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
