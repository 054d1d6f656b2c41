"""Storing and publishing results, events and maps. Nothing is published before the store has been given it."""

import logging
from collections.abc import Iterable

import msgspec

from ...stream.results import Detail, Event, Result
from ...stream.state import State
from ...stream.store_writer import StoreWriter
from ..inspection.window import Outcome
from .interfaces import Clock, PublishChannel

_DETAIL_EVERY_S = 0.45
_DETAIL_SHARE = 0.1  # Of the monitor's time, at the most, for drawing maps that only viewers see.
_PICTURE_EVERY_NS = 600 * 10**9

log = logging.getLogger(__name__)


class ResultPublisher:
    """Stores, then publishes. A subscriber who joins late gets the latest result."""

    def __init__(self, writer: StoreWriter, results: PublishChannel, details: PublishChannel, clock: Clock) -> None:
        self._writer, self._results, self._details, self._clock = writer, results, details, clock
        self._pending: list[Result | Event] = []
        self._detail: Detail | None = None
        self._detail_due = 0.0
        self._pictured: Result | None = None
        self.latest: Result | None = None
        self.stores = True
        """False while a replay shows again what it has stored before."""

    def events(self, events: Iterable[Event]) -> None:
        """Queue events. Those without a wall time get the present one."""
        for event in events:
            stamped = msgspec.structs.replace(event, wall_ns=event.wall_ns or self._clock.time_ns())
            self._pending.append(self._writer.add_event(stamped))
            if event.kind != "part":
                log.info("%s%s", f"Alarm {event.kind}: " if event.alarm else "", _printable(event.text))

    def result(self, result: Result) -> None:
        """Queue a result."""
        self._pending.append(result)
        if not self.stores:
            return
        self._writer.add_result(result)
        if result.final and result.part:
            log.info("Part %s: %s", _printable(result.serial or ""), result.verdict)

    def flush(self) -> None:
        """Write what is queued in one batch, and then publish it."""
        if self._pending:
            self._writer.flush(interim=False)
            for report in self._pending:
                self.latest = report if isinstance(report, Result) else self.latest
                self._results.send(report)
            self._pending.clear()

    def draw(self, outcome: Outcome) -> None:
        """Compute an outcome's maps, if they are to be stored, or if there is a viewer and time to spare."""
        started, result = self._clock.monotonic(), outcome.result
        if (keep := self.stores and self._is_worth_a_picture(result)) or (
            started >= self._detail_due and self._details.watched()
        ):
            self.flush()
            self._detail = outcome.detail()
            if keep:
                maps, self._pictured = self._detail.maps, result
                kept = ("temperature_k", *(["h_w_m2k"] if "h_w_m2k" in maps else ["amplitude_k", "phase_lag_rad"]))
                kept += ("arrival_time_s",)
                self._writer.add_picture(result, {name: maps[name] for name in kept if name in maps})
            if self._details.watched():
                self._details.send(self._detail)
            self._detail_due = started + max(_DETAIL_EVERY_S, (self._clock.monotonic() - started) / _DETAIL_SHARE)
        elif started >= self._detail_due and result.part is None:
            self._detail = None

    def _is_worth_a_picture(self, result: Result) -> bool:
        if result.final or result.part or all(region.status == "no_data" for region in result.regions):
            return result.final
        last = self._pictured
        return last is None or last.rig != result.rig or not 0 <= result.time_ns - last.time_ns < _PICTURE_EVERY_NS

    def beat(self, state: State) -> None:
        """Flush, then publish the heartbeat."""
        self.flush()
        if self._writer.fault:
            self._writer.flush()
        if self._results.joined() and self.latest:
            self._results.send(self.latest)
        self._results.send(state)
        if self._details.joined() and self._detail:
            self._details.send(self._detail)


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)
