"""`tubewatch init`: a commented rig for a recording or a camera, with its tubes found."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...stream.errors import InputError

if TYPE_CHECKING:
    from ...drivers.files.camera import FileCamera
    from ...drivers.source import Camera
    from ...stream.calibration import Array, Calibration
    from ..rig.starter import CoreGuess

_FRAMES = 32
_CONNECT_S = 15.0
_GOLDEN = 0.6180339887
_FEW_FOUND = {
    0: "Found no tubes. They show best while they are heated. For a finned core, add --core.",
    1: "Found 1 tube. If that is a whole core, its fins hide the gaps: run this again with --core.",
}


def init(
    recording: Annotated[Path | None, typer.Argument(help="A recording, or a folder of single frames.")] = None,
    to: Annotated[Path, typer.Option("--to", "-o", help="The rig file to write, or - to print it.")] = Path("rig.toml"),
    method: Annotated[
        str, typer.Option(metavar="NAME", help="periodic, flush, lock-in, cooling, fin or inverse.")
    ] = "periodic",
    electrical: Annotated[Path | None, typer.Option(help="The log of voltage and current.")] = None,
    driver: Annotated[
        str | None, typer.Option(metavar="NAME", help="Look through a camera instead, such as gige.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A key of [camera], as in times=frame_times.csv. May be repeated."
        ),
    ] = None,
    seconds: Annotated[float, typer.Option(min=0.1, max=600, help="How long to watch a camera.")] = 5.0,
    force: Annotated[bool, typer.Option("--force", help="Replace the rig file if it exists.")] = False,
    core: Annotated[bool, typer.Option("--core", help="Write a core by its corners, and no regions.")] = False,
    tubes: Annotated[
        int | None, typer.Option(min=1, max=200, metavar="N", help="The core's number of tubes. Implies --core.")
    ] = None,
) -> None:
    """Write a rig for a recording or a camera. Its tubes are found, and what only you know is marked.

    The rig is refused until the lines marked ? are filled in, apart from the optional ones.

    Tubes are found as bands of one width along the rows or the columns, and show best while heated or flushed. Up to
    two unseen tubes in a row are filled in if the bank is evenly spaced. Tubes that lie askew are not found, nor are
    those of a core whose fins are unresolved and as warm as the tubes. So check their number against the part.

    With --core, the corner that changes first under a flush is taken as the inlet; otherwise check the corners' order.
    Fins between dull noses look like one bare tube fewer, a dark outer tube is missed, and a core with no stripes needs
    --tubes.
    """
    import numpy as np

    from ...drivers.files.camera import FileCamera
    from ...drivers.files.text import open_bytes
    from ...estimators.finding import find_tubes
    from ..rig.starter import METHODS, WITH_REGIONS, WITH_TUBES, Starter, needed_blanks, starter_text

    if method not in METHODS:
        raise InputError(f"--method {method} is not known here. Choose one of {', '.join(METHODS)}.")
    if (core := core or tubes is not None) and method not in WITH_TUBES:
        raise InputError(f"A core is for --method {' or '.join(WITH_TUBES)}. Leave out --core and --tubes.")
    if driver == "probes":
        raise InputError(
            "Probes give no picture to find tubes in. Write their rig by hand, as in docs/reference/devices.md."
        )
    if (recording is None) == (driver in (None, "file")):
        raise InputError("Name either a recording or a camera, such as: --driver gige --set address=169.254.0.2")
    prints = str(to) == "-"
    if not prints and os.path.lexists(to) and not (force and to.suffix == ".toml"):
        raise InputError(f"{to} already exists. Choose another name with --to, or replace a .toml file with --force.")
    if electrical:
        open_bytes(electrical).close()
    keys = {"driver": driver or "file"} | ({"path": str(recording)} if recording else {}) | _settings(settings or [])
    camera = _camera(keys)
    frames, wanted = _from_file(camera) if isinstance(camera, FileCamera) else (watch(camera, seconds), {})
    if camera.pixel_size_mm is None and method != "lock-in" and not core:
        wanted["pixel_size_mm"] = "The width of one pixel on the part."
    regions = find_tubes(np.array(frames)) if method in WITH_REGIONS and not core else ()
    guess, found = _core(np.array(frames), tubes, method) if core else (None, _found(len(regions)))
    paths = {key: _relative(path, to.parent) for key in keys if isinstance(path := getattr(camera, key), Path)}
    name = recording.resolve().stem if recording else f"{driver} camera"
    log = _relative(electrical, to.parent) if electrical else None
    shape = frames[0].shape[0], frames[0].shape[1]
    text = starter_text(
        Starter(
            name=name,
            method=method,
            camera=keys | paths,
            wanted=wanted,
            shape=shape,
            regions=regions,
            log=log,
            core=guess,
        )
    )
    if prints:
        typer.echo(text.encode(errors="replace"), nl=False)
    else:
        _write(to, text, force)
    if regions or method in WITH_TUBES:
        typer.echo(found, err=prints)
    if not prints:
        command = "analyze" if recording else "check"
        blanks = needed_blanks(text)
        fill = f"Fill in the lines marked ? ({blanks} needed), then run" if blanks else "Now run"
        typer.echo(f"Wrote {to}. {fill}: tubewatch {command} {to}")


def _found(count: int) -> str:
    return _FEW_FOUND.get(count, f"Found {count} tubes. Check that number against the part.")


def _core(frames: "Array", tubes: int | None, method: str) -> tuple["CoreGuess", str]:
    """The core that changes in these frames, and a sentence about it."""
    from ...estimators.inputs import UnusableError
    from ...estimators.placing.inlet import from_inlet
    from ...estimators.placing.search import find_core
    from ..rig.starter import CoreGuess

    try:
        corners, count = find_core(frames.std(axis=0), tubes)
    except UnusableError as error:
        return CoreGuess(tubes), f"Found no core: {error}. It shows best while it is flushed or heated."
    guess = CoreGuess(count, from_inlet(frames, corners) if method == "flush" else corners)
    return guess, f"Found a core of {count} tubes. Check that number, and which corner is the inlet."


def _settings(settings: list[str]) -> dict[str, object]:
    from ..rig.overrides import parse_settings

    for setting in settings:
        key, equals, _ = (part.strip() for part in setting.partition("="))
        if not equals or not key.isidentifier() or key in ("driver", "path"):
            raise InputError(f"--set {setting} is not a further key of [camera]. Write it like --set frame_rate_hz=30.")
    return parse_settings(settings)


def _camera(keys: dict[str, object]) -> "Camera":
    from pydantic import PlainValidator, TypeAdapter, ValidationError

    from ...drivers.source import Camera
    from ..rig.kinds import camera_table

    try:
        return TypeAdapter(Annotated[Camera, PlainValidator(camera_table)]).validate_python(keys)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"])) or first.get("ctx", {}).get("key", "")
        problem = first["msg"].removeprefix("Value error, ")
        raise InputError(f"[camera] {key}: {problem}. Give the camera's keys as --set KEY=VALUE.") from None


def _temperatures(counts: "Array", calibration: "Calibration") -> "Array":
    """°C where there is a scale. Tubes show in counts as well."""
    from ...stream.calibration import for_display

    return for_display(counts, calibration)[0].astype("float32")


def _from_file(camera: "FileCamera") -> tuple[list["Array"], dict[str, str]]:
    """Frames from all through a recording, and the keys that it leaves to the rig."""
    from ...drivers.files.camera import time_fault
    from ...drivers.files.recording import UNSTATED
    from ...stream.calibration import Uncalibrated

    recording = camera.recording()
    # Even steps could meet every period of the heating at the same phase.
    indices = sorted({int(step * _GOLDEN % 1 * recording.count) for step in range(_FRAMES)})
    frames = [_temperatures(*image) for image in recording.frames(indices)]
    wanted = {}
    if camera.times or camera.frame_rate_hz:
        camera.timeline()
    elif recording.count > 1 and (
        not recording.frame_rate_hz if recording.times_ns is None else time_fault(recording.times_ns)
    ):
        wanted["frame_rate_hz"] = 'The recording has no times. Or name a CSV of them: times = "frame_times.csv".'
    own = recording.first()[1]
    has_scale = camera.kelvin_per_count or camera.unit or camera.counts_table or camera.calibration
    if own == UNSTATED and not has_scale:
        wanted["unit"] = 'Of the values in the recording: "C", "K" or "F".'
    elif isinstance(own, Uncalibrated) and not has_scale:
        wanted["kelvin_per_count"] = "If counts are linear in kelvin. If not, name a counts_table or a calibration."
    for warning in recording.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    return frames, wanted


class _Deadline:
    """A driver's link, which ends at a set time."""

    def __init__(self, seconds: float) -> None:
        self.end = time.monotonic() + seconds

    def wait(self, seconds: float) -> bool:
        time.sleep(max(0.0, min(seconds, self.end - time.monotonic())))
        return time.monotonic() < self.end

    def state(self) -> None:
        return None


def watch(camera: "Camera", seconds: float, connect_s: float = _CONNECT_S) -> list["Array"]:
    """Whole frames from some seconds of a live camera."""
    from ...drivers.source import Bench
    from ...stream.messages import Frame, Notice, Quality

    if camera.driver in ("simulator", "external"):
        raise InputError(f'The "{camera.driver}" driver runs only within a station. Find its tubes in the Set-up view.')
    link, frames, next_ns, reason = _Deadline(connect_s), [], 0, "it sent none"
    for message in camera.messages(Bench("camera", camera), link):
        if isinstance(message, Notice) and message.level == "fault":
            reason = message.text.rstrip(".")
        elif isinstance(message, Frame) and not message.stamp.flags & (Quality.INCOMPLETE | Quality.SHUTTER):
            if not frames or message.counts.shape != frames[0].shape:
                frames, next_ns, link.end = [], 0, time.monotonic() + seconds
            if message.stamp.time_ns >= next_ns and len(frames) < _FRAMES:
                frames.append(_temperatures(message.counts, message.calibration))
                next_ns = message.stamp.time_ns + seconds * 1e9 / _FRAMES
    if not frames:
        raise InputError(f"No picture came from the camera in {connect_s:g} s: {reason}. Check its cable and address.")
    return frames


def _relative(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # On another Windows drive.
        return path.resolve().as_posix()


def _write(path: Path, text: str, force: bool) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w" if force else "x", encoding="utf-8", errors="replace") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error.strerror}). Choose another place with --to.") from None
