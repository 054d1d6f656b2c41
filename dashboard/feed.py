"""The dashboard's subscriptions. They are the same for one viewer as for fifty, and none can hold up the station."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Self

from ..stream.messages import UNUSABLE, Frame
from ..stream.results import Detail, Result
from ..stream.state import STALE_S, State
from ..stream.transport import Addresses, Keys, Subscriber
from .snapshot import Judged, Snapshot
from .trend import Trend, extended, with_vitals

_POLL_S = 0.2
_LINGER_S = 5.0
_KEPT_PARTS = 6  # their maps take some 10 MB each at 640 x 512


class StationSubscription:
    """The station's latest messages. Inside a `with` block, threads keep them fresh."""

    def __init__(
        self,
        addresses: Addresses,
        keys: Keys | None,
        clock: Callable[[], float] = time.monotonic,
        correct: Callable[[Frame, str | None], Frame] = lambda frame, recipe: frame,
    ) -> None:
        self._addresses, self._keys, self._clock = addresses, keys, clock
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._threads: list[threading.Thread] = []
        self._state: State | None = None
        self._heard_at = 0.0
        self._result: Result | None = None
        self._detail: Detail | None = None
        self._details_wanted_until = 0.0
        self._judged: tuple[Judged, ...] = ()
        self._held_until: dict[int | None, float] = {}
        self._verdict_at = -math.inf
        self._trend: Trend = ()
        self._vitals: Trend = ()
        self._stills: deque[Frame] = deque(maxlen=24)
        self._correct, self._correcting = correct, threading.Lock()
        self._frame: Frame | None = None
        self._corrected: tuple[Frame, Frame] | None = None
        self._frame_came, self._frame_at = threading.Condition(self._lock), -math.inf

    @property
    def frame(self) -> Frame | None:
        """The latest frame, with the recipe's calibration and emissivity applied. That is done only on demand."""
        with self._correcting:
            if (raw := self._frame) and not (self._corrected and self._corrected[0] is raw):
                self._corrected = raw, self._correct(raw, self._state and self._state.layout.recipe)
            return self._corrected and self._corrected[1]

    def wait_for_frame(self, fresh_s: float, timeout_s: float) -> None:
        """Sleep until the next frame comes, or for `timeout_s`, unless the last came less than `fresh_s` ago."""
        with self._frame_came:
            if self._clock() - self._frame_at >= fresh_s:
                self._frame_came.wait(timeout_s)

    def __enter__(self) -> Self:
        addresses, keys = self._addresses, self._keys
        for subscriber in (Subscriber(addresses.results, keys), Subscriber(addresses.preview, keys, queue=2)):
            self._threads.append(threading.Thread(target=self._follow, args=(subscriber, lambda: True), daemon=True))
        self._threads.append(threading.Thread(target=self._follow_details, daemon=True))
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def _follow(self, subscriber: Subscriber, wanted: Callable[[], bool]) -> None:
        with subscriber:
            while wanted() and not self._stop.is_set():
                self.take(subscriber.receive(_POLL_S))

    def _follow_details(self) -> None:
        """The monitor computes maps and plots only while someone subscribes, so subscribe only while they are seen.

        Those of a verdict are made in any case, and are fetched at once, before the next part replaces them.
        """

        def wanted() -> bool:
            judged, now = self._judged, self._clock()
            owed = bool(judged) and judged[0].detail is None and now < self._verdict_at + _LINGER_S
            return owed or now < self._details_wanted_until

        while not self._stop.wait(0.05):
            if wanted():
                self._follow(Subscriber(self._addresses.details, self._keys, queue=2), wanted)
                self._detail = None

    def want_details(self) -> None:
        """Ask for maps and plots for the next few seconds."""
        self._details_wanted_until = self._clock() + _LINGER_S

    def hold(self, part: int) -> None:
        """Keep a part's maps and plots for the next few seconds, however many parts follow it."""
        with self._lock:
            now = self._clock()
            self._held_until = {other: end for other, end in self._held_until.items() if end > now}
            self._held_until[part] = now + _LINGER_S

    def take(self, message: Any) -> None:
        """Take in one message from the station."""
        with self._lock:
            if isinstance(message, State):
                self._take_state(message)
            elif isinstance(message, Result):
                self._result = message
                if message.part is None:
                    self._trend = extended(self._trend, message)
                elif message.final:
                    self._take_verdict(message)
            elif isinstance(message, Detail):
                self._detail = message
                self._judged = tuple(
                    Judged(one.result, message) if one.result.time_ns == message.time_ns else one
                    for one in self._judged
                )
            elif isinstance(message, Frame) and message.view == 0 and not message.stamp.flags & UNUSABLE:
                self._frame, self._frame_at = message, self._clock()
                self._frame_came.notify_all()
                if not self._stills or abs(message.stamp.time_ns - self._stills[-1].stamp.time_ns) >= 1e9:
                    self._stills.append(message)

    def _take_verdict(self, result: Result) -> None:
        if self._judged and self._judged[0].result == result:
            return  # the monitor repeats it for each new subscriber
        self._verdict_at = now = self._clock()
        earlier = [one for one in self._judged if one.result.time_ns <= result.time_ns]  # a replay may go back
        kept = [
            one for i, one in enumerate(earlier, 1) if i < _KEPT_PARTS or self._held_until.get(one.result.part, 0) > now
        ]
        detail = self._detail if self._detail and self._detail.time_ns == result.time_ns else None
        self._judged = (Judged(result, detail), *kept)

    def _take_state(self, state: State) -> None:
        # What was measured before a break, or with other regions or limits, says nothing of what follows.
        before = self._state
        broke = state.phase in ("waiting", "stalled") and not (before and before.phase == state.phase)
        changed = before is not None and before.layout != state.layout
        if (broke or changed) and self._result and not self._result.final:
            self._result = self._detail = None
        self._vitals = with_vitals(self._vitals, state)
        self._state, self._heard_at = state, self._clock()

    def stills(self) -> list[Frame]:
        """Recent frames of the present size, a second or more apart."""
        with self._lock:
            return [frame for frame in self._stills if frame.counts.shape == self._stills[-1].counts.shape]

    def snapshot(self) -> Snapshot:
        """The station now. Silence is timed on this host's clock, which need not agree with the monitor's."""
        frame = self.frame
        with self._lock:
            state, result, detail = self._state, self._result, self._detail
            if state is None:
                return Snapshot(frame=frame)
            if state.layout.by_part:
                if not (state.part and result and result.part == state.part.number):
                    result = None
                if not (state.part and detail and detail.time_ns >= state.part.started_ns):
                    detail = None
            elif result and result.final and state.phase != "ended":
                result = None  # a replay has been wound back
            silent = self._clock() - self._heard_at > STALE_S
            return Snapshot(
                state=state,
                result=result,
                detail=detail,
                frame=frame,
                trend=self._trend,
                silent=silent,
                judged=self._judged,
                vitals=self._vitals,
            )
