"""Alarm conditions of the station itself: silent sources, lost frames, disk space and store faults."""

from collections import deque
from collections.abc import Iterator

from ...stream.state import Health, ProcessHealth, SourceHealth
from ..rig.alarms import AlarmsTable
from .condition import Abnormal, Condition, Normal, Unsure

_SPAN_S = 60
_FEWEST_LOST = 3
# A shutter spoils about half a second at a time, which is normal running.
_BAD_FRACTION = 0.2
_BAD_AFTER_S = 10


class HealthWatch:
    """Judges the station's health, with losses counted over the last minute of acquisition time."""

    def __init__(self, table: AlarmsTable) -> None:
        self._table = table
        self._past: deque[tuple[int, Health]] = deque()

    def conditions(self, health: Health, time_ns: int) -> Iterator[Condition]:
        """The condition of each health alarm."""
        span_s, before = self._look_back(health, time_ns)
        sources = {source.name: source for source in before.sources}
        for source in health.sources:
            yield self._source(source)
            yield self._losses(source, sources.get(source.name, SourceHealth(source.name)), span_s)
        yield from map(self._process, health.processes)
        yield self._malformed(health.malformed - before.malformed)
        yield self._disk(health.disk_free_bytes, health.store.disk_days)
        if health.store_fault:
            yield Abnormal("store", self._table.priorities.store, f"Results are not being stored: {health.store_fault}")
        else:
            yield Normal("store", "Results are being stored again", self._table.off_delay_s)

    def _look_back(self, health: Health, time_ns: int) -> tuple[float, Health]:
        past = self._past
        if past and not 0 <= time_ns - past[-1][0] <= _SPAN_S * 1e9:
            # After a jump of the clock, count on from the last look.
            self._past = past = deque([(time_ns, past[-1][1])])
        if not past or time_ns - past[-1][0] >= 1e9:
            past.append((time_ns, health))
        while time_ns - past[0][0] > _SPAN_S * 1e9:
            past.popleft()
        return (time_ns - past[0][0]) / 1e9, past[0][1]

    def _source(self, source: SourceHealth) -> Condition:
        alarm, priority = f"source:{source.name}", self._table.priorities.source
        if source.fault:
            return Abnormal(alarm, priority, f"{source.name}: {source.fault}")
        if source.silent and not source.ended:
            return Abnormal(alarm, priority, f"{source.name} is silent: check its power and its cable")
        if not source.received:
            return Unsure(alarm)
        return Normal(alarm, f"{source.name} is sending again", self._table.off_delay_s)

    def _process(self, process: ProcessHealth) -> Condition:
        alarm = f"process:{process.name}"
        if process.fault:
            return Abnormal(alarm, self._table.priorities.process, f"The {process.name} process {process.fault}")
        return Normal(alarm, f"The {process.name} process works again", self._table.off_delay_s)

    def _losses(self, now: SourceHealth, before: SourceHealth, span_s: float) -> Condition:
        alarm, table = f"lost:{now.name}", self._table
        lost, bad = now.lost - before.lost, now.bad - before.bad
        sent = now.received - before.received + lost
        if sent <= 0:
            return Unsure(alarm)
        excess = max(
            lost / max(table.lost_fraction * sent, _FEWEST_LOST - 1),
            bad / (_BAD_FRACTION * sent) if span_s >= _BAD_AFTER_S else 0,
        )
        if excess > 1:
            text = f"{now.name}: of its last {sent} messages, {lost} were lost and {bad} unusable"
            return Abnormal(alarm, table.priorities.lost, text)
        if excess > 0.5:
            return Unsure(alarm)
        return Normal(alarm, f"{now.name} is no longer losing data", table.off_delay_s)

    def _malformed(self, count: int) -> Condition:
        if count > 0:
            text = f"Malformed messages were dropped ({count} in the last minute): check what sends to this station"
            return Abnormal("malformed", self._table.priorities.malformed, text)
        return Normal("malformed", "No more malformed messages", self._table.off_delay_s)

    def _disk(self, free_bytes: int | None, days: float | None) -> Condition:
        if free_bytes is None:
            return Unsure("disk")
        free_gb, least_gb = free_bytes / 1e9, self._table.disk_free_gb
        if free_gb < least_gb:
            return Abnormal("disk", self._table.priorities.disk, f"The store's disk has {free_gb:.2f} GB left")
        if days is not None and days < self._table.disk_days:
            text = f"The store's disk will be full in about {days:.1f} days: make room, or set [store.retention]"
            return Abnormal("disk", self._table.priorities.disk, text)
        if free_gb < 1.1 * least_gb or (days is not None and days < 1.1 * self._table.disk_days):
            return Unsure("disk")
        return Normal("disk", "The store's disk has room again", self._table.off_delay_s)
