"""Turn a simulator rig into a recorded example: `python -m tubewatch.replay_data.record RIG FOLDER --seconds N`."""

import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import tomlkit
import typer

from ..drivers.settings import CameraKeys
from ..drivers.simulator.bank_scene import BankScene
from ..drivers.simulator.camera import SimulatedCamera
from ..drivers.simulator.sensor import KELVIN_PER_COUNT
from ..station.methods.method import method_of
from ..station.rig import Rig, load_rig
from ..station.rig.loading import named
from ..stream.calibration import for_display
from ..stream.errors import InputError
from ..stream.messages import Frame, Samples

LARGEST_BYTES = 2**30
"""Frames are gathered in memory."""
_HEATING = ("voltage_v", "current_a", "power_w")
_MARK = "Simulated: "


def record(simulator_rig: Path, folder: Path, seconds: float, probes: Sequence[int] = ()) -> Path:
    """Write the first `seconds` of a simulator rig to `folder`, and return the rig file that reads them.

    The folder also gets the simulator rig, to make it again, and for a bank `truth.json`, as of the last frame.
    With `probes`, those columns of the picture become a logger's table of wall sensors, and the frames are not kept.
    """
    rig = load_rig(simulator_rig)
    if not isinstance(rig.camera, SimulatedCamera):
        raise InputError(f'{simulator_rig}: only a rig with driver = "simulator" under [camera] can be recorded here')
    if not 0 < seconds < math.inf:
        raise InputError(f"--seconds {seconds:g}: give a number above 0")
    positions_mm = _positions_mm(rig, probes) if probes else []
    target, recipe = folder / "rig.toml", folder / "simulator.toml"
    if target.exists() and (not recipe.exists() or target.samefile(simulator_rig)):
        raise InputError(f"{target} is not a simulated example and would be overwritten; choose another folder")
    try:
        scene = method_of(rig).scene(rig)
    except ValueError as error:
        raise named(simulator_rig, error) from error
    frames, samples = [], []
    for message in rig.camera.record(scene, seconds):
        if isinstance(message, Frame) and message.counts.nbytes * seconds * rig.camera.frame_rate_hz > LARGEST_BYTES:
            raise InputError(f"--seconds {seconds:g}: the frames would take over 1 GiB; record fewer or smaller ones")
        (frames if isinstance(message, Frame) else samples).append(message)
    if not frames:
        raise InputError(f"--seconds {seconds:g}: every frame was dropped; record for longer")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        recipe.write_text(rig.text, encoding="utf-8", newline="\n")
        camera = _write_probes(folder, frames, rig, probes) if probes else _write_frames(folder, frames)
        document = _recorded_rig(rig, camera, *_write_logs(folder, samples))
        if probes:
            del document["regions"], document["tube"]["flow_towards"]
            document["camera"] = camera | {"positions_mm": positions_mm}
        target.write_text(tomlkit.dumps(document), encoding="utf-8", newline="\n")
        if isinstance(scene, BankScene):
            _write_truth(folder, scene)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); choose another folder") from error
    return target


def _write_frames(folder: Path, frames: Sequence[Frame]) -> dict[str, Any]:
    np.save(folder / "frames.npy", np.stack([frame.counts for frame in frames]))
    _write_csv(folder / "frame_times.csv", (), [[frame.stamp.time_ns / 1e9] for frame in frames])
    return {"driver": "file", "path": "frames.npy", "times": "frame_times.csv"}


def _positions_mm(rig: Rig, columns: Sequence[int]) -> list[float]:
    """The distance of each column's centre from the tube's inlet."""
    if len(rig.regions) != 1 or not (rig.tube and rig.tube.flow_towards == "right" and rig.camera.pixel_size_mm):
        raise InputError('--probe: the rig needs one region, pixel_size_mm, and flow_towards = "right"')
    left, right = rig.regions[0].columns
    if not all(left <= column < right for column in columns):
        raise InputError(f"--probe: give columns of the region, from {left} to {right - 1}")
    return [(rig.tube.view_starts_at_mm or 0) + (column - left + 0.5) * rig.camera.pixel_size_mm for column in columns]


def _write_probes(folder: Path, frames: Sequence[Frame], rig: Rig, columns: Sequence[int]) -> dict[str, Any]:
    names, row = [f"wall_{number}_c" for number in range(1, len(columns) + 1)], sum(rig.regions[0].rows) // 2
    celsius = [for_display(frame.counts, frame.calibration)[0][row, list(columns)] for frame in frames]
    rows = np.column_stack([[frame.stamp.time_ns / 1e9 for frame in frames], np.round(np.array(celsius, float), 2)])
    _write_csv(folder / "probes.csv", names, rows)
    return {"driver": "probes", "path": "probes.csv", "columns": names}


def _write_logs(folder: Path, samples: Sequence[Samples]) -> list[dict[str, Any] | None]:
    """The tables that read the electrical log and the sensors' log, None for one that has no channels."""
    channels = samples[0].channels if samples else ()
    tables: list[dict[str, Any] | None] = []
    for path, heating in (("electrical.csv", True), ("sensors.csv", False)):
        names = [name for name in channels if (name in _HEATING) == heating]
        tables.append({"driver": "file", "path": path} if names else None)
        if names:
            columns = [channels.index(name) for name in names]
            rows = np.vstack([np.column_stack([s.times_ns / 1e9, s.values[:, columns]]) for s in samples])
            _write_csv(folder / path, names, rows)
    return tables


def _write_csv(path: Path, channels: Sequence[str], rows: Any) -> None:
    with path.open("wb") as file:
        header = ",".join(("time_s", *channels))
        np.savetxt(file, rows, ["%.6f", *["%.6g"] * len(channels)], delimiter=",", header=header, comments="")


def _write_truth(folder: Path, scene: BankScene) -> None:
    regions = [
        {"name": tube.name, "h_w_m2k": round(tube.h, 1), "flow_kg_s": round(tube.flow, 8), "paint": tube.paint}
        for tube in scene.truth()
    ]
    (folder / "truth.json").write_text(json.dumps({"regions": regions}, indent=1) + "\n", "utf-8", newline="\n")


def _recorded_rig(
    rig: Rig, camera: dict[str, Any], electrical: dict[str, Any] | None, sensors: dict[str, Any] | None
) -> dict[str, Any]:
    """The rig with files in the simulator's place. Its comments, which are about the simulator, are left behind."""
    tables: dict[str, Any] = tomlkit.parse(rig.text).unwrap()
    tables.pop("simulator", None)
    tables.pop("name", None)
    # The frames hold true temperatures, so a correction for emissivity would be a second one.
    shared = CameraKeys.model_fields.keys() - {"emissivity", "reflected_temperature_c"}
    kept = {key: value for key, value in tables["camera"].items() if key in shared}
    tables["camera"] = camera | {"kelvin_per_count": KELVIN_PER_COUNT} | kept
    if rig.electrical and rig.electrical.driver == "simulator":
        tables["electrical"] = electrical
    tables["sensors"] = [sensors] if sensors else None
    name = rig.name if rig.name.startswith(_MARK) else _MARK + rig.name
    return {"name": name} | {key: value for key, value in tables.items() if value is not None}


def _command(
    simulator_rig: Annotated[Path, typer.Argument(help='A rig with driver = "simulator".')],
    folder: Annotated[Path, typer.Argument(help="Where the recording and its rig go.")],
    seconds: Annotated[float, typer.Option(help="How long to record.")],
    probe: Annotated[list[int] | None, typer.Option(help="A column to log as a wall sensor. May be repeated.")] = None,
) -> None:
    """Record a simulator rig, and write a rig that reads the recording."""
    try:
        typer.echo(record(simulator_rig, folder, seconds, probe or ()))
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)


if __name__ == "__main__":
    typer.run(_command)
