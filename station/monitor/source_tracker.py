"""Watchdog and message statistics for the data sources, such as camera and power meter: losses, rates and silence."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ...stream.messages import UNUSABLE, End, Frame, Message, Notice, Samples, Stamp
from ...stream.results import Event
from ...stream.state import SourceHealth
from ..inspection.events import station_event

SILENT_S = 2.0
_SILENT_INTERVALS = 3
_FIRST_MESSAGE_S = 30.0
_SLOWEST_INTERVAL_S = _FIRST_MESSAGE_S / _SILENT_INTERVALS
_BURST_S = 0.05
_MOST_SOURCES = 32
_RATE_OVER_S = 2.0
_GAP_EVENT_EVERY_S = 5.0


@dataclass
class _Counters:
    last: Stamp | None = None
    received: int = 0
    lost: int = 0
    bad: int = 0
    lost_in_events: int = 0
    heard_s: float | None = None
    data_ns: int = 0
    interval_s: float = 0.0
    rate_hz: float = 0.0
    counted: int = 0
    ended: bool = False
    fault: str | None = None
    slow: bool = False


class SourceTracker:
    """Per-source counters and silence time-outs.

    Its clock runs only while the monitor listens, so a long fit makes no source look silent.

    `slow` sources, such as probes, may send seconds apart or in bursts. They are given time to show their pace.

    Only `live` sources time out: after 30 s with no first data, and then after three of their own intervals or
    `SILENT_S`, whichever is longer. Notices and unusable frames do not count as data. `strays` counts messages from
    sources beyond the first 32, and the monitor adds the data that it refuses.
    """

    def __init__(self, sources: Iterable[str], live: bool, slow: Iterable[str] = ()) -> None:
        self._counters = {source: _Counters() for source in sources}
        self._counters |= {source: _Counters(interval_s=_SLOWEST_INTERVAL_S, slow=True) for source in slow}
        self._live = live
        self._now_s = self._rated_s = self._reported_s = 0.0
        self.strays = 0

    def admit(self, message: Message) -> bool:
        """Count a message, and any gap in its segment's sequence numbers as lost. False if it is to be dropped.

        That is one from a source beyond the first 32 or, unless `live`, one whose sequence number does not advance.
        """
        stamp = message.stamp
        if stamp.source not in self._counters and len(self._counters) >= _MOST_SOURCES:
            self.strays += 1
            return False
        counters = self._counters.setdefault(stamp.source, _Counters())
        if isinstance(message, End):
            counters.ended = True
            return True
        if counters.last and counters.last.segment == stamp.segment:
            if stamp.sequence <= counters.last.sequence and not self._live:
                return False
            counters.lost += max(0, stamp.sequence - counters.last.sequence - 1)
        elif counters.last:
            counters.fault = None
        counters.last = stamp
        match message:
            case Notice(_, "fault" | "cleared" as level, text):
                counters.fault = text if level == "fault" else None
            case Frame() if stamp.flags & UNUSABLE:
                counters.received += 1
                counters.bad += 1
            case Frame() | Samples():
                rows = len(message.times_ns) if isinstance(message, Samples) else 1
                counters.received += rows
                counters.counted += rows
                counters.interval_s = self._interval_s(counters, stamp)
                counters.heard_s, counters.data_ns = self._now_s, stamp.time_ns
        return True

    def _interval_s(self, counters: _Counters, stamp: Stamp) -> float:
        """The time to expect between a source's messages, now that another has come."""
        if counters.heard_s is None:
            return counters.interval_s
        step_s, waited_s = (stamp.time_ns - counters.data_ns) / 1e9, self._now_s - counters.heard_s
        if counters.slow:
            if waited_s < _BURST_S:
                return counters.interval_s * (1 - waited_s)  # A steady fast stream must still wear the allowance down.
            step_s = max(step_s, waited_s)
        return min(max(step_s, 0), 2 * counters.interval_s + 1)

    def rewind(self) -> None:
        """Forget the sequence numbers, so that a replay's seek is not counted as a loss."""
        for counters in self._counters.values():
            counters.last, counters.ended = None, False

    def tick(self, listened_s: float) -> None:
        """Advance the time-outs' clock by the seconds spent listening since the last call."""
        self._now_s += listened_s

    def rate(self, wall_s: float) -> None:
        """Update the rates, in usable frames or sample rows a second, over 2 s or more. `wall_s` is monotonic time."""
        if (span_s := wall_s - self._rated_s) >= _RATE_OVER_S:
            for counters in self._counters.values():
                counters.rate_hz, counters.counted = counters.counted / span_s if self._rated_s else 0.0, 0
            self._rated_s = wall_s

    def gaps(self, time_ns: int, closing: bool = False) -> Iterator[Event]:
        """Audit-trail events, stamped `time_ns`, for newly lost messages. Unless `closing`, at most every 5 s."""
        if closing or self._now_s >= self._reported_s:
            for source, counters in self._counters.items():
                if lost := counters.lost - counters.lost_in_events:
                    counters.lost_in_events, self._reported_s = counters.lost, self._now_s + _GAP_EVENT_EVERY_S
                    yield station_event("gap", f"Lost {lost} of the {source}'s messages", time_ns)

    def health(self) -> tuple[SourceHealth, ...]:
        """Each source's figures."""
        return tuple(self._health(source, counters) for source, counters in self._counters.items())

    def _health(self, source: str, a: _Counters) -> SourceHealth:
        silent_s = self._now_s - (a.heard_s or 0)
        allowed_s = _FIRST_MESSAGE_S if a.heard_s is None else max(SILENT_S, _SILENT_INTERVALS * a.interval_s)
        silent = self._live and silent_s > allowed_s
        return SourceHealth(
            name=source,
            rate_hz=a.rate_hz,
            received=a.received,
            lost=a.lost,
            bad=a.bad,
            silent_s=silent_s,
            silent=silent,
            ended=a.ended,
            fault=a.fault,
        )
