"""A recording through driver, ZeroMQ, estimator and store at full speed, beside bare ZeroMQ; and the time to start."""

import multiprocessing
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import tomlkit
import zmq
from measuring import SHAPE, Row, show
from stations import Station, folder_in_memory, full_bank, memory_mb

from tubewatch.station.methods.method import method_of
from tubewatch.station.rig import parse_rig
from tubewatch.station.sources.addresses import free_ports
from tubewatch.stream.messages import Frame
from tubewatch.stream.state import State
from tubewatch.stream.transport import Subscriber

FRAMES = 10_000
RECORDED_S = 10.0
"""The recording's own length, which with two results a second sets how many frames lie between results."""


def _send_bare(address: str) -> None:
    counts = np.ones(SHAPE, np.uint16)
    with zmq.Context() as context, context.socket(zmq.PUSH) as line:
        line.hwm = 32
        line.connect(address)
        for _ in range(FRAMES):
            line.send(counts, copy=False)


def _bare_rate() -> float:
    address = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    sender = multiprocessing.get_context("spawn").Process(target=_send_bare, args=[address])
    with zmq.Context() as context, context.socket(zmq.PULL) as line:
        line.hwm = 32
        line.bind(address)
        sender.start()
        line.recv(copy=False)
        start = time.perf_counter()
        for _ in range(FRAMES - 1):
            line.recv(copy=False)
        rate = (FRAMES - 1) / (time.perf_counter() - start)
    sender.join()
    return rate


def _record(folder: Path, frames: int) -> str:
    """Record the simulated bank, and return the text of the rig that reads it from anywhere."""
    rate_hz = frames / RECORDED_S
    text = full_bank(camera={"frame_rate_hz": rate_hz}, simulator={"heating_starts_s": 0.2})
    rig, log = parse_rig(text, folder / "rig.toml"), ["time_s,voltage_v,current_a"]
    with (folder / "frames.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<u2", "fortran_order": False, "shape": (frames, *SHAPE)})
        for message in rig.camera.record(method_of(rig).scene(rig), RECORDED_S):
            if isinstance(message, Frame):
                file.write(message.counts)
            else:
                log += [f"{t / 1e9},{v},{a}" for t, (v, a) in zip(message.times_ns, message.values, strict=True)]
    (folder / "electrical.csv").write_text("\n".join(log))
    tables = tomlkit.parse(text).unwrap()
    camera = {"path": str(folder / "frames.npy"), "frame_rate_hz": rate_hz, "kelvin_per_count": 0.01}
    tables["camera"] = camera | {"driver": "file", "pixel_size_mm": rig.camera.pixel_size_mm}
    tables["electrical"] = {"driver": "file", "path": str(folder / "electrical.csv")}
    return tomlkit.dumps(tables)


def _lock_in_only(text: str) -> str:
    """The same recording under the lock-in, which fits no model to the tubes."""
    tables = tomlkit.parse(text).unwrap()
    method = {"kind": "lock-in", "frequency_hz": tables["method"]["frequency_hz"], "window_periods": 2}
    return tomlkit.dumps({"camera": tables["camera"], "electrical": tables["electrical"], "method": method})


def _play(folder: Path, frames: int) -> tuple[float, float]:
    """Frames a second between the first and the last heartbeat with frames under way, and the peak memory."""
    beats, peak_mb = [], 0.0
    arguments = "run", "rig.toml", "--speed", "max", "--no-dashboard"
    with (
        Station(folder, *arguments, store=f"store-{time.monotonic_ns()}") as station,
        Subscriber(station.addresses.results, topics=["state"]) as line,
    ):
        while isinstance(state := line.receive(60), State) and state.phase != "ended":
            peak_mb = max(peak_mb, memory_mb(station))
            beats += [(state.wall_ns / 1e9, state.health.sources[0].received)] if state.phase == "running" else []
    assert isinstance(state, State) and (state.health.sources[0].received, state.health.sources[0].lost) == (frames, 0)
    span_s, taken = np.subtract(beats[-1], beats[0]) if len(beats) > 1 else (1, 0)
    return taken / span_s, peak_mb


def _start_s(folder: Path) -> float:
    (folder / "live.toml").write_text(full_bank())
    start = time.perf_counter()
    with Station(folder, "run", "live.toml"):
        return time.perf_counter() - start


def measure() -> list[Row]:
    """Needs 7 GB of free memory for the recording."""
    with tempfile.TemporaryDirectory() as name, folder_in_memory(FRAMES * 2 * SHAPE[0] * SHAPE[1]) as camera:
        folder = Path(name)
        start_s = statistics.median([_start_s(folder) for _ in range(4)][1:])
        (folder / "rig.toml").write_text(_record(Path(camera), FRAMES // 10))
        _, small_mb = _play(folder, FRAMES // 10)
        periodic, rows, large_mb = _record(Path(camera), FRAMES), [], 0.0
        for method, text in (("lock-in", _lock_in_only(periodic)), ("h and flow of 48 tubes", periodic)):
            (folder / "rig.toml").write_text(text)
            bare, ours, large_mb = np.median([(_bare_rate(), *_play(folder, FRAMES)) for _ in range(3)], axis=0)
            figures = f"{ours:,.0f} frames/s, {ours / bare:.0%}", f"bare ZeroMQ, {bare:,.0f} frames/s"
            work = f"Whole station from a file, with a fit every 500 frames: {method}"
            rows.append(Row(work, *figures, "40%, then towards 60%", bool(ours >= 0.4 * bare)))
    return [
        *rows,
        Row(
            "Memory, file of 6.6 GB at 1000 frames/s",
            f"{large_mb:.0f} MB",
            f"0.66 GB at 100 frames/s, {small_mb:.0f} MB",
            "level",
            large_mb < 1.2 * small_mb,
        ),
        Row("Start to ready, with the dashboard", f"{start_s:.1f} s", "", "5 s", start_s < 5),
    ]


if __name__ == "__main__":
    show(measure())
