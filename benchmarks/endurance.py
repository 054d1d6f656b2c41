"""A live line of flushed cores at 100 frames a second, with raw recording and a viewer: lost frames and verdicts.

A sound and a faulty part of 48 finned tubes take turns. Needs Chromium on the path.
"""

import argparse
import contextlib
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import looped
import numpy as np
import tomlkit
from measuring import SHAPE, Row, show
from stations import Station, Viewer, chromium, folder_in_memory, full_core, memory_mb

from tubewatch.station.methods.method import method_of
from tubewatch.station.rig import parse_rig
from tubewatch.stream.messages import Frame
from tubewatch.stream.requests import StartPart
from tubewatch.stream.results import FAILING, Result
from tubewatch.stream.state import SourceHealth, State
from tubewatch.stream.transport import Subscriber

RATE_HZ = 100.0
CYCLE_S = 12.0
"""A part lies before the camera for so long, whatever the station does."""
_ASKED_S, _OPENS_S, _LIMIT_S = 1.2, 1.5, 7.0
_STARVED = ((), ("T09",))


@dataclass
class _Run:
    """`asked` has each serial's starved tubes and the time of its request, and `judged` its result and its delay."""

    asked: dict[str, tuple[tuple[str, ...], float]] = field(default_factory=dict)
    judged: dict[str, tuple[Result, float]] = field(default_factory=dict)
    cameras: list[tuple[int, SourceHealth]] = field(default_factory=list)
    memory_mb: list[float] = field(default_factory=list)


def record(path: Path) -> str:
    """Record each part's cycle, and return the rig that plays them live."""
    with path.open("wb") as file:
        for seed, starved in enumerate(_STARVED):
            faults = [{"tubes": tube, "flow": 0.5} for tube in starved]
            simulator = {"faults": faults, "seed": seed, "valve_opens_s": _OPENS_S, "cells": 80, "step_s": 0.04}
            text = full_core(camera={"frame_rate_hz": RATE_HZ}, simulator=simulator, limits={"time_limit_s": _LIMIT_S})
            rig = parse_rig(text, path.with_name("rig.toml"))
            for message in rig.camera.record(method_of(rig).scene(rig), CYCLE_S):
                if isinstance(message, Frame):
                    file.write(message.counts)
    tables = tomlkit.parse(text).unwrap()
    del tables["simulator"]
    camera = {"driver": "frames", "path": str(path), "frame_rate_hz": RATE_HZ}
    return tomlkit.dumps(tables | {"camera": camera, "parts": {"trigger": "request"}, "store": {"raw_quota_gb": 5.0}})


def watch(station: Station, cycles: int) -> _Run:
    """Ask for each part as a line would, on time. The looped camera counts its cycles from 1970."""
    run, first = _Run(), int(time.time() / CYCLE_S) + 1
    with Subscriber(station.addresses.results, topics=["state", "result"]) as line:

        def listen(cycle: int) -> None:
            while (left_s := cycle * CYCLE_S + _ASKED_S - time.time()) > 0:
                report = line.receive(left_s)
                if isinstance(report, State) and run.asked:
                    run.cameras.append((report.wall_ns, report.health.sources[0]))
                elif isinstance(report, Result) and report.final and report.serial in run.asked:
                    run.judged[report.serial] = report, time.time() - run.asked[report.serial][1]
                    run.memory_mb.append(memory_mb(station))

        for cycle in range(first, first + cycles):
            listen(cycle)
            run.asked[str(cycle)] = _STARVED[cycle % len(_STARVED)], time.time()
            station.ask(StartPart(str(cycle)))
        listen(first + cycles)
    return run


def _is_right(result: Result, starved: tuple[str, ...]) -> bool:
    flagged = tuple(region.name for region in result.regions if region.status in FAILING)
    return (result.verdict, flagged) == ("fail" if starved else "pass", starved)


def rows_of(run: _Run) -> list[Row]:
    """A part that was refused, or whose verdict never came, counts as lost."""
    (first_ns, first), (last_ns, last) = run.cameras[0], run.cameras[-1]
    span_s = (last_ns - first_ns) / 1e9
    rate = (last.received - first.received) / span_s
    right = sum(_is_right(result, run.asked[serial][0]) for serial, (result, _) in run.judged.items())
    lost, delays_s = len(run.asked) - len(run.judged), [delay_s for _, delay_s in run.judged.values()] or [np.nan]
    memory = run.memory_mb or [np.nan]
    early_mb, peak_mb = max(memory[: max(2, len(memory) // 10)]), max(memory)
    return [
        Row(
            f"Live core of 48 finned tubes, with raw recording and a viewer, for {span_s / 60:.1f} minutes",
            f"{rate:.1f} frames/s, {last.lost} lost",
            f"the camera, {RATE_HZ:g} frames/s",
            "none lost",
            rate > 0.995 * RATE_HZ and not last.lost,
        ),
        Row(
            f"Its verdicts, on a part every {CYCLE_S:g} s",
            f"{right} right, {len(run.judged) - right} wrong or unknown, {lost} lost",
            f"{len(run.asked)} parts",
            "all right",
            right == len(run.asked),
        ),
        Row("From a part's start to its verdict", f"{np.median(delays_s):.1f} s, at most {max(delays_s):.1f} s"),
        Row(
            "Memory of all its processes, peak",
            f"{peak_mb:.0f} MB",
            f"first tenth, {early_mb:.0f} MB",
            "1.5 GB, level",
            peak_mb < min(1500, 1.2 * early_mb),
        ),
    ]


def measure(seconds: float = 600) -> list[Row]:
    """Needs 1.6 GB of memory for the two parts' frames, and 5 GB of temporary disk."""
    size = round(len(_STARVED) * CYCLE_S * RATE_HZ) * 2 * SHAPE[0] * SHAPE[1]
    with tempfile.TemporaryDirectory() as folder, folder_in_memory(size) as camera, chromium() as browser:
        Path(folder, "rig.toml").write_text(record(Path(camera, "frames")))
        with (
            Station(folder, "run", "rig.toml", "--record", env=looped.install(Path(folder))) as station,
            contextlib.closing(Viewer(browser, station.url)) as viewer,
        ):
            viewer(".picture.lit").first.wait_for()
            return rows_of(watch(station, max(1, round(seconds / CYCLE_S))))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600, help="how long to run")
    show(measure(parser.parse_args().seconds))
