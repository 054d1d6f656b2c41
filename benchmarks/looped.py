"""Live drivers that play a recorded cycle over and over, by the wall clock.

They take about a tenth of a core. The simulator would take over half of one, and halts whenever a fault switches.
"""

import itertools
import os
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from measuring import SHAPE

from tubewatch.drivers import Bench, Camera, Driver, Link, Reporter
from tubewatch.stream import Frame, Linear, Samples


def install(folder: Path) -> dict[str, str]:
    """Register the drivers in this folder, and give the environment in which a station finds them."""
    (info := folder / "looped-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: looped\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[tubewatch.drivers]\nframes = looped:Frames\nwatts = looped:Watts\n")
    paths = [str(folder), str(Path(__file__).resolve().parent), os.environ.get("PYTHONPATH")]
    return {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


def _ticks(rate_hz: float, link: Link) -> Iterator[tuple[int, int]]:
    """The count of intervals since 1970, and its time. A late tick keeps its time, so the delay is counted."""
    interval_ns = round(1e9 / rate_hz)
    for tick in itertools.count(time.time_ns() // interval_ns + 1):
        if not link.wait(max(tick * interval_ns - time.time_ns(), 0) / 1e9):
            return
        yield tick, tick * interval_ns


class Frames(Camera):
    """A file of bare 16-bit frames."""

    path: str
    frame_rate_hz: float

    def messages(self, bench: Bench, link: Link) -> Iterator[Frame]:
        reporter, size, path = Reporter(bench.source), 2 * SHAPE[0] * SHAPE[1], Path(self.path)
        frames = path.stat().st_size // size
        with path.open("rb") as file:
            for tick, time_ns in _ticks(self.frame_rate_hz, link):
                file.seek(tick % frames * size)
                counts = np.frombuffer(file.read(size), np.uint16).reshape(SHAPE)
                yield Frame(reporter.stamp(time_ns), counts, Linear(0.01))


class Watts(Driver):
    """A .npy file of the power."""

    path: str
    rate_hz: float

    def messages(self, bench: Bench, link: Link) -> Iterator[Samples]:
        reporter, watts = Reporter(bench.source), np.load(self.path)
        for tick, time_ns in _ticks(self.rate_hz, link):
            yield Samples(reporter.stamp(time_ns), ("power_w",), np.array([time_ns]), watts[[tick % len(watts)], None])
