"""`tubewatch inspect`: what a recording holds."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...stream.errors import InputError
from .terminal import print_json

if TYPE_CHECKING:
    from ...drivers.files.recording import Recording
    from ...stream.calibration import Array, Calibration


class ByteOrder(StrEnum):
    little = "little"
    big = "big"


class FrameAxis(StrEnum):
    first = "first"
    last = "last"


def inspect(
    file: Annotated[Path, typer.Argument(help="A recording, or a folder of single frames.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    pixel: Annotated[
        tuple[int, int] | None, typer.Option(metavar="ROW COLUMN", help="Also show this pixel, counted from 0.")
    ] = None,
    emissivity: Annotated[float | None, typer.Option(help="Use this emissivity instead of the stored one.")] = None,
    reflected_c: Annotated[float | None, typer.Option(help="The reflected temperature, in °C.")] = None,
    counts_table: Annotated[Path | None, typer.Option(help="A table of counts against temperature.")] = None,
    dataset: Annotated[str | None, typer.Option(help="The array of frames in an HDF5, .mat or .npz file.")] = None,
    frame_axis: Annotated[FrameAxis | None, typer.Option(help="The axis along which an array's frames lie.")] = None,
    byte_order: Annotated[ByteOrder | None, typer.Option(help="The byte order of a FLIR file's pixels.")] = None,
) -> None:
    """Show a recording's format, size, duration and first frame."""
    from ...drivers.files.recording import Options
    from ...drivers.files.recordings import open_recording

    if emissivity is not None and not 0 < emissivity <= 1:
        raise InputError(f"--emissivity {emissivity:g} is impossible. Give a value above 0 and up to 1.")
    if reflected_c is not None and not -200 < reflected_c < 3000:
        raise InputError(f"--reflected-c {reflected_c:g} is out of range. Give a value from -200 to 3000.")
    options = Options(dataset, frame_axis.value if frame_axis else None, byte_order.value if byte_order else None)
    recording = open_recording(file, options)
    rows, columns = recording.shape
    if pixel and not (0 <= pixel[0] < rows and 0 <= pixel[1] < columns):
        raise InputError(
            f"--pixel {pixel[0]} {pixel[1]} lies outside {file}, which has {rows} rows and {columns} columns. "
            "Give the row and then the column, counted from 0."
        )
    warnings = list(recording.warnings)
    counts, calibration = _calibrated(recording, counts_table, warnings)
    values, unit = _shown(file, counts, calibration, emissivity, reflected_c)
    report = {
        "format": recording.format,
        "frames": recording.count,
        "rows": rows,
        "columns": columns,
        "unit": unit,
        "duration_s": _duration_s(recording, warnings),
        "first_frame": _statistics(values, pixel, warnings),
        "started_at": str(recording.start) if recording.start else None,
        "emissivity": emissivity or _stored_emissivity(calibration),
        "details": {key: value for key, value in recording.details.items() if value},
        "warnings": warnings,
    }
    if as_json:
        print_json(report)
    else:
        _print(report, pixel)
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


def _calibrated(recording: "Recording", table: Path | None, warnings: list[str]) -> tuple["Array", "Calibration"]:
    from ...drivers.files.recording import UNSTATED
    from ...drivers.files.scale import likely_unit, read_counts_table
    from ...stream.calibration import Uncalibrated

    counts, calibration = recording.first()
    if table:
        if not isinstance(calibration, Uncalibrated):
            raise InputError(f"{recording.path} has its own temperature scale. Leave out --counts-table.")
        calibration, notes = read_counts_table(table, recording.housing_k)
        warnings += notes
    elif calibration == UNSTATED:
        # Values are shown as they are written, so only a likely °C can be named.
        likely = likely_unit(counts)
        if likely and likely[0] == "°C":
            warnings.append(f"{recording.path.name} states no unit; °C is assumed from its values.")
            calibration = likely[1]
    return counts, calibration


def _shown(
    file: Path, counts: "Array", calibration: "Calibration", emissivity: float | None, reflected_c: float | None
) -> tuple["Array", str]:
    from ...drivers.settings import CameraKeys
    from ...stream.calibration import ZERO_CELSIUS_K, Uncalibrated
    from ...stream.messages import Frame, Stamp

    is_corrected = emissivity is not None or reflected_c is not None
    if isinstance(calibration, Uncalibrated):
        if is_corrected:
            raise InputError(f"{file} holds no temperatures to correct. Leave out --emissivity and --reflected-c.")
        return counts.astype(float), calibration.unit
    if not is_corrected:
        return calibration.kelvin(counts) - ZERO_CELSIUS_K, "degC"
    if reflected_c is None and calibration.reflected_k is None:
        raise InputError(f"{file} does not record the reflected temperature. Give it with --reflected-c.")
    from ..radiometry.pictures import Radiometry

    radiometry = Radiometry(CameraKeys(emissivity=emissivity, reflected_temperature_c=reflected_c))
    picture = radiometry.picture(Frame(Stamp("file", 0, 0, 0), counts, calibration), 0.0)
    return picture.kelvin() - ZERO_CELSIUS_K, "degC"


def _stored_emissivity(calibration: "Calibration") -> float | None:
    is_stated = getattr(calibration, "reflected_k", None) is not None
    return round(getattr(calibration, "emissivity", 1.0), 6) if is_stated else None


def _duration_s(recording: "Recording", warnings: list[str]) -> float | None:
    from ...drivers.files.camera import time_fault

    if recording.times_ns is None:
        if recording.count == 1:
            return 0.0
        return (recording.count - 1) / recording.frame_rate_hz if recording.frame_rate_hz else None
    if fault := time_fault(recording.times_ns):
        warnings.append(f"{recording.path.name} {fault}.")
        return None
    return float(recording.times_ns[-1] - recording.times_ns[0]) / 1e9


def _statistics(values: "Array", pixel: tuple[int, int] | None, warnings: list[str]) -> dict[str, float | None]:
    import numpy as np

    valid = values[np.isfinite(values)]
    if valid.size < values.size:
        warnings.append(f"{values.size - valid.size} of the first frame's {values.size} pixels have no value.")
    with np.errstate(over="ignore"):
        figures = {name: getattr(valid, name)() if valid.size else np.nan for name in ("min", "mean", "max")}
    figures["pixel"] = values[pixel] if pixel else np.nan
    return {name: float(f"{value:.9g}") if np.isfinite(value) else None for name, value in figures.items()}


def _print(report: dict[str, Any], pixel: tuple[int, int] | None) -> None:
    unit = {"degC": "°C", "unknown": "(no unit stated)"}.get(report["unit"], report["unit"])
    first = {name: "none" if value is None else f"{value:.3f}" for name, value in report["first_frame"].items()}
    duration_s = report["duration_s"]
    lines = {
        "format": report["format"],
        "frames": f"{report['frames']}, each of {report['rows']} rows by {report['columns']} columns",
        "duration": "unknown: a rig needs frame_rate_hz or times" if duration_s is None else f"{duration_s:.3f} s",
        "started at": report["started_at"],
        "emissivity": report["emissivity"],
        **report["details"],
        "first frame": f"min {first['min']}, mean {first['mean']}, max {first['max']} {unit}",
        "pixel": pixel and f"{first['pixel']} {unit} at row {pixel[0]}, column {pixel[1]}",
    }
    width = max(map(len, lines))
    for name, value in lines.items():
        if value:
            text = "".join(letter if letter.isprintable() else "?" for letter in str(value))
            typer.echo(f"{name:<{width}}  {text}")
