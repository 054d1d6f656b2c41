"""Storing and publishing results, events and maps. Nothing is published before the store has been given it."""

import logging
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future
from functools import partial

import msgspec

from ...stream.results import Detail, Event, Result
from ...stream.state import State
from ...stream.store_writer import StoreWriter
from ..inspection.window import Outcome
from .fit_watch import Submit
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
        self._drawings: deque[tuple[Future[tuple[Detail, float]], Result | None]] = deque()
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

    def draw(self, outcome: Outcome, submit: Submit | None = None) -> None:
        """Compute an outcome's maps, if they are to be stored, or if there is a viewer and time to spare.

        With `submit` that is done by the worker, and `collect` takes them up.
        """
        result, is_due = outcome.result, not self._drawings and self._clock.monotonic() >= self._detail_due
        if (keep := self.stores and self._is_worth_a_picture(result)) or (is_due and self._details.watched()):
            self.flush()
            self._pictured = result if keep else self._pictured
            if submit:
                self._drawings.append((submit(partial(self._drawn, outcome)), result if keep else None))
            else:
                self._show(*self._drawn(outcome), result if keep else None)
        elif is_due and result.part is None:
            self._detail = None

    def collect(self, wait: bool = False) -> None:
        """Store and publish the maps that the worker has drawn, or with `wait` all of them. Raises what it raised."""
        while self._drawings and (wait or self._drawings[0][0].done()):
            drawing, kept_for = self._drawings.popleft()
            self._show(*drawing.result(), kept_for)

    def _drawn(self, outcome: Outcome) -> tuple[Detail, float]:
        """The maps, and the time from which more may be drawn."""
        started, detail = self._clock.monotonic(), outcome.detail()
        return detail, started + max(_DETAIL_EVERY_S, (self._clock.monotonic() - started) / _DETAIL_SHARE)

    def _show(self, detail: Detail, next_due: float, kept_for: Result | None) -> None:
        self._detail, self._detail_due, maps = detail, next_due, detail.maps
        if kept_for:
            kept = ("temperature_k", *(["h_w_m2k"] if "h_w_m2k" in maps else ["amplitude_k", "phase_lag_rad"]))
            kept += ("arrival_time_s",)
            self._writer.add_picture(kept_for, {name: maps[name] for name in kept if name in maps})
        if self._details.watched():
            self._details.send(detail)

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
