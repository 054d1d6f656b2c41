"""Reading an instrument at a steady rate, and publishing the readings in batches."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from ...stream.messages import Message, Samples
from .. import precise_time
from ..live import Reporter
from ..source import Link
from .meter import ChannelReading, Instrument

BATCH_S = 0.1
"""The longest that a reading is held back."""
FAULT_AFTER_S = 1.0

SupplyUpdate = Callable[[Mapping[str, ChannelReading], float], Iterator[Message]]
"""Sets an output for the coming step, given the last readings and the steady time at that step's middle."""


class _Batch:
    def __init__(self, reporter: Reporter) -> None:
        self._reporter = reporter
        self._rows: list[Mapping[str, ChannelReading]] = []
        self._times_ns: list[int] = []
        self._latest_ns = 0
        self.began_s = 0.0

    def add(self, row: Mapping[str, ChannelReading]) -> None:
        # Channels are read one after another. Their mean time leaves no first-order error in their product.
        times = [reading.time_ns for reading in row.values() if reading.problem is None] or [precise_time.time_ns()]
        if not self._rows:
            self.began_s = precise_time.monotonic()
        self._latest_ns = max(sum(times) // len(times), self._latest_ns + 1)
        self._rows.append(row)
        self._times_ns.append(self._latest_ns)

    def flush(self) -> Iterator[Samples]:
        rows, times_ns, self._rows, self._times_ns = self._rows, self._times_ns, [], []
        if rows:
            values = np.array([[reading.value for reading in row.values()] for row in rows])
            yield Samples(self._reporter.stamp(times_ns[0]), tuple(rows[0]), np.array(times_ns, np.int64), values)


def poll(
    instrument: Instrument, rate_hz: float, reporter: Reporter, link: Link, drive: SupplyUpdate | None = None
) -> Iterator[Message]:
    """Samples until the station stops. An instrument too slow for the rate is read as fast as it goes.

    Readings are taken in the middle of each step of `drive`. At its start, they would put the power half a step
    early against the temperature, and that phase is what h is found from.
    """
    period_s = 1 / rate_hz
    batch = _Batch(reporter)
    row: Mapping[str, ChannelReading] = {}
    valid_s: dict[str, float] = {}
    step_s, reading_s = precise_time.monotonic(), 0.0
    while link.wait(max(step_s - precise_time.monotonic(), 0)):
        if drive is not None:
            yield from drive(row, step_s + period_s / 2)
            if not link.wait(max(step_s + (period_s - reading_s) / 2 - precise_time.monotonic(), 0)):
                break
        began_s = precise_time.monotonic()
        row = instrument.read()
        now_s = precise_time.monotonic()
        reading_s = now_s - began_s
        if reporter.host_clock_was_set():
            yield from batch.flush()
            reporter.restart()
            batch = _Batch(reporter)
            yield from reporter.warn("clock", "this host's clock was set; measuring starts afresh")
            continue
        batch.add(row)
        step_s += period_s
        if step_s < now_s:  # late, so the steps start anew, with this reading in the middle of one
            step_s = now_s + max(period_s - reading_s, 0) / 2
        if step_s + period_s / 2 + reading_s - batch.began_s >= BATCH_S:
            yield from batch.flush()
        for name, reading in row.items():
            if reading.problem is None:
                valid_s[name] = now_s
                yield from reporter.fault(name, None)
            elif now_s - valid_s.setdefault(name, now_s) > max(FAULT_AFTER_S, 2 * period_s):
                yield from reporter.fault(name, f"{name} has no reading: {reading.problem}")
            else:
                yield from reporter.warn(name, f"a reading of {name} was left out: {reading.problem}")
    yield from batch.flush()
