"""A heated bank, monitored live at 100 frames a second with raw recording and a viewer: latency and memory."""

import argparse
import contextlib
import os
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import looped
import numpy as np
import tomlkit
from measuring import Row, show
from stations import Station, Viewer, chromium, full_bank, memory_mb

from tubewatch.station.methods.method import method_of
from tubewatch.station.rig import parse_rig
from tubewatch.stream.messages import Frame
from tubewatch.stream.results import Event, Result
from tubewatch.stream.state import SourceHealth, State
from tubewatch.stream.transport import Subscriber

_SETTLING_S = 20
_CYCLE_S, _METER_HZ = 40.0, 50.0
_FAULTS = [{"tubes": f"T{7 * i + 3:02}", "h": 0.6, "from_s": 4.0 * i, "until_s": 20.0 + 4 * i} for i in range(6)]


@dataclass
class _Run:
    cameras: list[tuple[int, SourceHealth]] = field(default_factory=list)
    results_s: list[float] = field(default_factory=list)
    alarms_s: list[float] = field(default_factory=list)
    memory_mb: list[float] = field(default_factory=list)


def _looped_rig(folder: Path, rate_hz: float) -> str:
    """Record the second cycle of a bank whose faults come and go, and return the rig that plays it live."""
    faults = [fault | {"repeat_s": _CYCLE_S} for fault in _FAULTS]
    text = full_bank(camera={"frame_rate_hz": rate_hz, "meter_rate_hz": _METER_HZ}, simulator={"faults": faults})
    rig, times_s, watts = parse_rig(text, folder / "rig.toml"), [], []
    with (folder / "frames").open("wb") as file:
        for message in rig.camera.record(method_of(rig).scene(rig), 2 * _CYCLE_S):
            if not isinstance(message, Frame):
                times_s += list(message.times_ns / 1e9)
                watts += list(message.values.prod(axis=1))
            elif message.stamp.time_ns >= _CYCLE_S * 1e9:
                file.write(message.counts)
        os.fsync(file.fileno())  # Or the disk would still be busy with it during the run.
    np.save(folder / "watts.npy", np.interp(np.arange(_CYCLE_S, 2 * _CYCLE_S, 1 / _METER_HZ), times_s, watts))
    tables = tomlkit.parse(text).unwrap()
    del tables["simulator"]
    camera = {"path": str(folder / "frames"), "frame_rate_hz": rate_hz, "pixel_size_mm": rig.camera.pixel_size_mm}
    meter = {"driver": "watts", "path": str(folder / "watts.npy"), "rate_hz": _METER_HZ}
    own = {"camera": camera | {"driver": "frames"}, "electrical": meter, "store": {"raw_quota_gb": 5.0}}
    return tomlkit.dumps(tables | own)


def _watch(rate_hz: float, seconds: float) -> _Run:
    run = _Run()
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        Path(folder, "rig.toml").write_text(_looped_rig(Path(folder), rate_hz))
        with (
            Station(folder, "run", "rig.toml", "--record", env=looped.install(Path(folder))) as station,
            contextlib.closing(Viewer(browser, station.url)),
        ):
            time.sleep(_SETTLING_S)
            with Subscriber(station.addresses.results) as line:
                end = time.monotonic() + seconds
                while time.monotonic() < end and (report := line.receive(5)):
                    age_s = (time.time_ns() - report.time_ns) / 1e9
                    if isinstance(report, State):
                        run.cameras.append((report.wall_ns, report.health.sources[0]))
                    elif isinstance(report, Event) and report.region:
                        run.alarms_s.append(age_s)
                    elif isinstance(report, Result) and run.cameras:  # One that comes first is an old one, sent again.
                        run.results_s.append(age_s)
                        run.memory_mb.append(memory_mb(station))
    return run


def measure(seconds: float = 600) -> list[Row]:
    """The latency runs from a frame's time stamp to a subscriber's having its result or alarm."""
    slow, run = _watch(10.0, seconds / 10), _watch(100.0, seconds)
    (first_ns, first), (last_ns, last) = run.cameras[0], run.cameras[-1]
    rate = (last.received - first.received) / (last_ns - first_ns) * 1e9
    tenth = max(1, len(run.memory_mb) // 10)
    early_mb, peak_mb, slow_mb = max(run.memory_mb[:tenth]), max(run.memory_mb), max(slow.memory_mb)
    rows = [
        Row(
            f"Live heated bank, with raw recording and a viewer, for {seconds / 60:g} minutes",
            f"{rate:.1f} frames/s, {last.lost} lost",
            "",
            "100 frames/s",
            rate > 99.5 and not last.lost,
        )
    ]
    for name, ages_s in (("alarm", run.alarms_s), ("result", run.results_s)):
        median, worst = np.percentile(ages_s or [np.nan], [50, 99]) * 1000
        figures = f"{worst:.0f} ms (median {median:.0f}, of {len(ages_s)})"
        rows.append(Row(f"Last frame to its {name}, 99th percentile", figures, "", "200 ms", bool(worst < 200)))
    baseline = f"first tenth, {early_mb:.0f} MB; at 10 frames/s, {slow_mb:.0f} MB"
    level = peak_mb < min(1500, 1.2 * early_mb, 1.2 * slow_mb)
    return [*rows, Row("Memory of all processes, peak", f"{peak_mb:.0f} MB", baseline, "1.5 GB, level", level)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    show(measure(parser.parse_args().seconds))
