"""`tubewatch inspect`: what a recording holds, or how a table is understood."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...stream.errors import InputError
from .terminal import print_json, printable

if TYPE_CHECKING:
    from ...drivers.files.recording import Options, Recording
    from ...drivers.files.tables import DataTable
    from ...stream.calibration import Array, Calibration


class ByteOrder(StrEnum):
    little = "little"
    big = "big"


class FrameAxis(StrEnum):
    first = "first"
    last = "last"


class TimeUnit(StrEnum):
    s = "s"
    ms = "ms"
    us = "us"
    ns = "ns"
    min = "min"
    h = "h"


def inspect(
    file: Annotated[Path, typer.Argument(help="A recording, a folder of single frames, or a table.")],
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
    channel: Annotated[int | None, typer.Option(help="The channel of a TIFF that has several, from 1.")] = None,
    window_transmission: Annotated[float | None, typer.Option(help="For a FLIR file; 1 for no window.")] = None,
    as_table: Annotated[bool, typer.Option("--table", help="Read it as a table, even if it has no header.")] = False,
    sheet: Annotated[str | None, typer.Option(help="A workbook's sheet, or a TDMS file's group.")] = None,
    time_column: Annotated[str | None, typer.Option(help="A table's column of times.")] = None,
    time_unit: Annotated[TimeUnit | None, typer.Option(help="The unit of times that state none.")] = None,
) -> None:
    """Show a recording's format, size, duration and first frame; or a table's header, times, columns and units.

    For a recording, --json gives format, frames, rows, columns, unit, duration_s, first_frame (min, mean, max, pixel),
    started_at, emissivity, stored_settings, details and warnings. Values are in °C (degC) where the file is calibrated,
    and otherwise in its own unit.

    For a table it gives header_line, units_line, first_data_line, rows, time and columns: each one's unit, its first
    value as written and as converted, and how many values are missing.
    """
    from ...drivers.files.camera import check_overrides
    from ...drivers.files.recording import Options, Recording
    from ...drivers.files.scene_settings import SceneSettings, settings_notes
    from ...drivers.files.tables import read_table

    if emissivity is not None and not 0 < emissivity <= 1:
        raise InputError(f"--emissivity {emissivity:g} is impossible. Give a value above 0 and up to 1.")
    if reflected_c is not None and not -200 < reflected_c < 3000:
        raise InputError(f"--reflected-c {reflected_c:g} is out of range. Give a value from -200 to 3000.")
    if window_transmission is not None and not 0 < window_transmission <= 1:
        raise InputError(f"--window-transmission {window_transmission:g} is impossible. Give above 0 and up to 1.")
    given = SceneSettings(emissivity, reflected_c, window_transmission)
    axis, order = frame_axis.value if frame_axis else None, byte_order.value if byte_order else None
    options = Options(dataset, axis, order, channel, given)
    is_table = as_table or sheet or time_column or time_unit
    recording = read_table(file, sheet) if is_table else _opened(file, options)
    if not isinstance(recording, Recording):
        from .inspect_table import print_table_report, table_report

        found = table_report(recording, time_column, time_unit.value if time_unit else None)
        (print_json if as_json else print_table_report)(found)
        for warning in found["warnings"]:
            typer.echo(f"Warning: {warning}", err=True)
        return
    check_overrides(recording, given)
    rows, columns = recording.shape
    if pixel and not (0 <= pixel[0] < rows and 0 <= pixel[1] < columns):
        raise InputError(
            f"--pixel {pixel[0]} {pixel[1]} lies outside {file}, which has {rows} rows and {columns} columns. "
            "Give the row and then the column, counted from 0."
        )
    warnings = [
        *recording.warnings,
        *(text for is_warning, text in settings_notes(file.name, recording.settings, given) if is_warning),
    ]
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
        "stored_settings": recording.settings and {k: round(v, 3) for k, v in recording.settings.given().items()},
        "details": {key: value for key, value in recording.details.items() if value},
        "warnings": warnings,
    }
    if as_json:
        print_json(report)
    else:
        _print(report, pixel)
    for warning in warnings:
        typer.echo(f"Warning: {warning}", err=True)


def _opened(file: Path, options: "Options") -> "Recording | DataTable":
    """Text is a table if it has a named column of times, or named columns and no frames."""
    from ...drivers.files.recordings import is_text, open_recording
    from ...drivers.files.tables import binary_format, read_table
    from .inspect_table import headed_table

    if file.is_file() and binary_format(file):
        return read_table(file)
    table = headed_table(file) if file.is_file() and is_text(file) else None
    if table and (table.header.units or table.sampling.interval_s or any(c.is_time for c in table.columns)):
        return table
    try:
        return open_recording(file, options)
    except InputError:
        if table is None:
            raise
        return table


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
        "stored": ", ".join(f"{key} {value:g}" for key, value in (report["stored_settings"] or {}).items()),
        "first frame": f"min {first['min']}, mean {first['mean']}, max {first['max']} {unit}",
        "pixel": pixel and f"{first['pixel']} {unit} at row {pixel[0]}, column {pixel[1]}",
    }
    width = max(map(len, lines))
    for name, value in lines.items():
        if value:
            typer.echo(f"{name:<{width}}  {printable(value)}")
