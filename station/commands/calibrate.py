"""`tubewatch calibrate`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ...stream.errors import InputError
from .terminal import print_json, progress

_UNEVEN_K = 2.0
_ROUGH_FIT = 0.005


def calibrate(
    to: Annotated[Path, typer.Option(metavar="FILE", help="The calibration file to write.")] = Path("calibration.json"),
    points: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Reference points: columns counts and temperature_c.")
    ] = None,
    isothermal: Annotated[
        Path | None, typer.Option(metavar="RECORDING", help="An even, steady surface that fills the picture.")
    ] = None,
    emissivity: Annotated[float, typer.Option(help="That of the reference surface.")] = 1.0,
    reflected_c: Annotated[float | None, typer.Option(help="What that surface mirrors, in °C.")] = None,
    kelvin_per_count: Annotated[float | None, typer.Option(help="For linear counts, in place of --points.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier calibration file.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Measure a camera's scale, noise and bad pixels."""
    import numpy as np

    from ...drivers.files.recordings import open_recording
    from ...stream.calibration import ZERO_CELSIUS_K, Linear
    from ..radiometry.calibrating import MOST_FRAMES, curve_from_points, survey_recording
    from ..radiometry.calibration_file import CalibrationFile, write_calibration

    if points is None and isothermal is None:
        raise InputError("give --points TABLE, --isothermal RECORDING, or both")
    _check_surface(points is not None, emissivity, reflected_c)
    if kelvin_per_count is not None and (points or not 0 < kelvin_per_count < math.inf):
        raise InputError("--kelvin-per-count takes a number above 0, and stands in place of --points")
    _check_target(to, force, (points, isothermal))

    findings: dict[str, object] = {"file": str(to)}
    lines, warnings = [], []
    curve = noise_k = shape = None
    bad: tuple[tuple[int, int], ...] = ()
    if points:
        curve = curve_from_points(points, emissivity, None if reflected_c is None else reflected_c + ZERO_CELSIUS_K)
        low, high = (round(curve.temperatures_k[end] - ZERO_CELSIUS_K, 3) for end in (0, -1))
        rms_k = curve.rms_k or 0.0
        findings |= {"points": len(curve.points), "rms_k": round(rms_k, 5), "from_c": low, "to_c": high}
        lines.append(f"Curve: {len(curve.points)} points, {rms_k:.3f} K rms off; good from {low:.1f} to {high:.1f} °C")
        if len({kelvin for _, kelvin in curve.points}) == 3:
            warnings.append("three temperatures fix the curve but cannot check it; add a fourth")
        if rms_k > _ROUGH_FIT * (high - low):
            warnings.append("the points scatter widely about the curve; check that each had settled")
    if isothermal:
        recording = open_recording(isothermal)
        scale = curve.lookup() if curve else Linear(kelvin_per_count) if kelvin_per_count else None
        with progress("Measuring noise", min(recording.count, MOST_FRAMES)) as advance:
            found = survey_recording(recording, scale, advance)
        noise_k, shape = float(f"{found.noise:.4g}"), recording.shape
        bad = tuple((row, column) for row, column in np.argwhere(found.bad).tolist())
        findings |= {"frames": found.frames, "noise_k": noise_k, "pattern_k": found.pattern, "bad_pixels": bad}
        lines.append(f"Noise: {noise_k * 1000:.1f} mK in {found.frames} frames; pattern {found.pattern * 1000:.1f} mK")
        lines.append(f"Bad pixels: {len(bad)} of {found.bad.size}")
        warnings += recording.warnings
        if found.spread > _UNEVEN_K:
            warnings.append(f"the surface is uneven by {found.spread:.1f} K, so good pixels may be taken for bad")
    write_calibration(to, CalibrationFile(noise_k=noise_k, shape=shape, bad_pixels=bad, curve=curve))
    if as_json:
        print_json(findings | {"warnings": warnings})
    else:
        typer.echo("\n".join([*lines, *(f"Warning: {warning}" for warning in warnings)]))
    typer.echo(f'Wrote {to}. To use it, put calibration = "{to.name}" under [camera] in a rig beside it.', err=True)


def _check_surface(has_points: bool, emissivity: float, reflected_c: float | None) -> None:
    if not 0 < emissivity <= 1:
        raise InputError(f"--emissivity {emissivity:g}: give a number above 0 and up to 1")
    if reflected_c is not None and not -173 < reflected_c < 3000:
        raise InputError(f"--reflected-c {reflected_c:g}: give a temperature between -173 and 3000 °C")
    if emissivity < 1 and reflected_c is None:
        raise InputError("--emissivity needs --reflected-c, the temperature of what the reference surface mirrors")
    if not has_points and (emissivity < 1 or reflected_c is not None):
        raise InputError("--emissivity and --reflected-c describe the surface behind --points; add that, or drop them")


def _check_target(to: Path, force: bool, inputs: tuple[Path | None, ...]) -> None:
    if to.is_dir():
        raise InputError(f"--to {to} is a folder; name a file, such as {to / 'calibration.json'}")
    if to.exists() and any(path and path.exists() and to.samefile(path) for path in inputs):
        raise InputError(f"--to {to} would overwrite an input; choose another name")
    if to.exists() and not force:
        raise InputError(f"{to} already exists; add --force to replace it, or choose another name with --to")
