"""The real monitor and store in the test's own process, with a fake clock and an in-memory transport.

    with SteppedStation(tmp_path, bank_text(parts={"trigger": "request"})) as station:
        assert station.ask(StartPart("A1")).ok
        assert station.wait_for(Result, lambda result: result.final).verdict == "pass"
        station.paused = True  # The camera falls silent.
        station.run(3)
        assert station.state.phase == "stalled"

Time passes only inside `run`, `wait_for` and `ask`, and computing takes none of it, so a busy machine changes nothing.
"""

import contextlib
import time
from collections import deque
from pathlib import Path
from types import SimpleNamespace

from tubewatch.station.monitor.assembly import open_monitor
from tubewatch.station.monitor.feeds import ReplayFeed
from tubewatch.station.rig import load_rig
from tubewatch.station.sources.streams import messages_of, recorded_messages
from tubewatch.stream.messages import Frame
from tubewatch.stream.raw import Control
from tubewatch.stream.results import Detail, Event, Result
from tubewatch.stream.state import State
from tubewatch.stream.store import Store

_TICK_S = 0.04


class FakeClock:
    """Moves only by `advance`. A test may set `wall_offset_ns` to step the Unix time."""

    def __init__(self):
        self.now_s, self.wall_offset_ns = 1.0, time.time_ns() - 10**9

    def monotonic(self):
        return self.now_s

    def time_ns(self):
        return self.wall_offset_ns + round(self.now_s * 1e9)

    def advance(self, seconds):
        self.now_s += seconds


class MemoryFeed:
    """Gives what was `put`, and `entries` at the pace of their frames' times. Entries that end, end a recording.

    `frame` is the last one given, as the camera's preview would show it.
    """

    def __init__(self, entries, clock, live):
        self.live, self.ended, self.paused, self.put = live, False, False, deque()
        self._entries, self._clock = iter(entries), clock
        self._head = self._ahead_s = self.frame = None

    def next(self):
        if self.put:
            return self.put.popleft()
        if self.paused:
            self._ahead_s = None
            return None
        self._head = self._head or next(self._entries, None)
        if self._head is None:
            finishing, self.ended = not (self.live or self.ended), not self.live
            return Control("finish") if finishing else None
        if isinstance(self._head, Frame):
            ahead_s = self._head.stamp.time_ns / 1e9 - self._clock.monotonic()
            self._ahead_s = ahead_s if self._ahead_s is None else self._ahead_s
            if ahead_s > self._ahead_s + 1e-3:
                return None
            self.frame = self._head
        entry, self._head = self._head, None
        return entry

    def malformed(self):
        return 0


class MemoryChannel:
    """Appends to a list."""

    def __init__(self, sent, watched):
        self.send, self.watched, self.joined = sent.append, lambda: watched, lambda: False


class SteppedStation:
    """A station without processes. `rig` is a rig file, or its text. The store is `folder / store`.

    The camera is the rig's simulator or recording, or else the live `messages` given (`()` with `send` for single
    ones). `replay` is a recorded store to run instead, with its own rigs if `rig` is None. `details` adds a viewer of
    maps, and `settings` are those of `--set`. Further keywords, such as `record`, go to `open_monitor`. Leaving the
    `with` stops the station cleanly; `kill` does not. A second station on the same folder is a restart.
    """

    def __init__(
        self, folder, rig, *, messages=None, replay=None, details=False, store="store", settings=(), **options
    ):
        self.folder, self.clock = Path(folder) / store, FakeClock()
        self.reports, self.state = [], None
        """All that was published, in order, and the latest heartbeat."""
        self._requests, self._replies, self._running = deque(), deque(), True
        if isinstance(rig, str):
            (Path(folder) / "rig.toml").write_text(rig, encoding="utf-8")
            rig = Path(folder) / "rig.toml"
        if rig is None:
            options["rigs_from"] = recorded = Store(replay)
            rig = recorded.rig_path(recorded.last_result().rig)
        self.rig = load_rig(rig, settings)
        self.feed = self._feed(messages, replay)
        transport = SimpleNamespace(
            requests=lambda: SimpleNamespace(answer=self._answer),
            results=lambda: MemoryChannel(self.reports, True),
            details=lambda: MemoryChannel(self.reports, details),
            feed=lambda: self.feed,
        )
        self._stack = contextlib.ExitStack()
        self.monitor = self._stack.enter_context(
            open_monitor(self.rig, self.folder, transport, clock=self.clock, on_beat=self._beat, **options)
        )

    def _feed(self, messages, replay):
        if replay:
            return ReplayFeed(Path(replay), None, SimpleNamespace(show=lambda frame: None))
        if messages is not None:
            return MemoryFeed(messages, self.clock, live=True)
        if not self.rig.camera.live:
            return MemoryFeed(recorded_messages(self.rig), self.clock, live=False)
        assert self.rig.camera.driver == "simulator", "give `messages` in place of a device"
        unpaced = self.rig.model_copy(update={"camera": self.rig.camera.model_copy(update={"speed": 1e6})})
        link = SimpleNamespace(wait=lambda seconds: True, state=lambda: self.state)
        return MemoryFeed(messages_of(unpaced, "camera", link), self.clock, live=True)

    def _beat(self, state, rig):
        self.state = state

    def _answer(self, handle):
        if self._requests:
            self._replies.append(handle(self._requests.popleft()))

    @property
    def store(self):
        return Store(self.folder)

    @property
    def paused(self):
        """While True, the camera and the meter send nothing."""
        return self.feed.paused

    @paused.setter
    def paused(self, paused):
        self.feed.paused = paused

    def published(self, kind: type[Result | Event | State | Detail]):
        return [report for report in self.reports if isinstance(report, kind)]

    def send(self, *messages):
        """Put messages ahead of the camera's own. The next steps take them."""
        self.feed.put.extend(messages)

    def step(self):
        """One step of the monitor. The clock moves on when the feed is empty."""
        if not self.monitor.step():
            self.clock.advance(_TICK_S)

    def run(self, seconds):
        until_s = self.clock.monotonic() + seconds
        while self.clock.monotonic() < until_s:
            self.step()

    def run_to_end(self):
        """Finish a recording or a replay."""
        return self.wait_for(State, lambda state: state.phase == "ended", timeout=3600)

    def ask(self, request):
        self._requests.append(request)
        while not self._replies:
            self.step()
        return self._replies.popleft()

    def wait_for(self, kind, condition=lambda _: True, timeout=300):
        """The first State, Result, Event or Detail from now on that meets the condition, in `timeout` fake seconds."""
        seen, deadline = len(self.reports), self.clock.monotonic() + timeout
        while self.clock.monotonic() < deadline:
            self.step()
            for report in self.reports[seen:]:
                if isinstance(report, kind) and condition(report):
                    return report
            seen = len(self.reports)
        raise AssertionError(f"no such {kind.__name__} came; the last was {self.published(kind)[-1:]}")

    def kill(self):
        """Release the store without the closing events, as the next monitor finds it after a crash."""
        self._running = False
        self._stack.close()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        with self._stack:
            if self._running and not failure:
                self.monitor.stop()
