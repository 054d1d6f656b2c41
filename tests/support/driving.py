"""Running a live driver against a make-believe station."""

import itertools
import threading
import time

from tubewatch.drivers.passive import ExternalCamera
from tubewatch.drivers.source import Bench
from tubewatch.stream.messages import Frame, Notice, Quality, Samples
from tubewatch.stream.state import Health, Layout, PartState, SourceHealth, State

from .station import wait_until

PATIENCE_S = 30.0


def bench(source="camera", frequency_hz=None, checking=False):
    return Bench(source, ExternalCamera(driver="external"), frequency_hz, checking=checking)


def heartbeat(
    part=None,
    verdict=None,
    by_part=False,
    hottest_k=300.0,
    phase="running",
    lag_s=0.0,
    elapsed_s=0.0,
    method="periodic",
    **camera,
):
    """A monitor's state. `camera` gives the fields of that source's health."""
    return State(
        Layout("test", method, by_part=by_part or part is not None),
        phase,
        now_ns := time.time_ns(),
        now_ns - round(lag_s * 1e9),
        health=Health((SourceHealth("camera", **camera),)),
        part=None if part is None else PartState(part, f"S{part}", 0, elapsed_s, 20.0, verdict),
        hottest_k=hottest_k,
    )


class Heard:
    """What a driver has said."""

    def __init__(self, messages=()):
        self.messages = list(messages)

    def frames(self, flags=None):
        return [m for m in list(self.messages) if isinstance(m, Frame) and flags in (None, m.stamp.flags)]

    def good(self):
        return self.frames(Quality.GOOD)

    def rows(self):
        return [tuple(row) for m in list(self.messages) if isinstance(m, Samples) for row in m.values]

    def notices(self, level):
        return [m.text for m in list(self.messages) if isinstance(m, Notice) and m.level == level]

    def segments(self):
        """The good frames of each segment."""
        return [list(frames) for _, frames in itertools.groupby(self.good(), lambda frame: frame.stamp.segment)]

    def lost(self):
        """What a monitor would count as lost."""
        pairs = itertools.pairwise(message.stamp for message in list(self.messages))
        return sum(b.sequence - a.sequence - 1 for a, b in pairs if a.segment == b.segment)


class Running(Heard):
    """A driver in a thread. `monitor` holds the arguments of its heartbeat, or is None for a silent monitor."""

    def __init__(self, driver, bench, monitor=None):
        super().__init__()
        self.monitor, self.error = monitor, None
        self._stopping, self._frames = threading.Event(), itertools.count()
        self._thread = threading.Thread(target=self._run, args=(driver, bench), daemon=True)

    def wait(self, seconds):
        return not self._stopping.wait(seconds)

    def state(self):
        monitor = self.monitor
        return None if monitor is None else heartbeat(**{"received": next(self._frames)} | monitor)

    def until(self, condition):
        """Wait for a condition, unless the driver fails first."""
        value = wait_until(lambda: self.error or condition(), PATIENCE_S)
        if self.error:
            raise self.error
        return value

    def more_rows(self, count):
        """The next rows of readings."""
        before = len(self.rows())
        self.until(lambda: len(self.rows()) >= before + count)
        return self.rows()[before : before + count]

    def _run(self, driver, bench):
        try:
            for message in driver.messages(bench, self):
                self.messages.append(message)
        except Exception as error:
            self.error = error

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, kind, *_):
        self._stopping.set()
        self._thread.join(PATIENCE_S)
        assert not self._thread.is_alive()
        if kind is not None:
            print(*(m for m in self.messages if isinstance(m, Notice)), sep="\n")
        elif self.error:
            raise self.error
