"""Making a calibration from a table of reference points and a recording of an isothermal surface."""

from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from ...drivers.files.recording import UNSTATED, Recording
from ...drivers.files.scale import likely_unit
from ...drivers.files.tables import read_table
from ...estimators.camera_calibration import Isothermal, fit_counts, survey_isothermal
from ...estimators.inputs import Array, usable
from ...stream.calibration import ZERO_CELSIUS_K, Calibration, Uncalibrated
from ...stream.errors import InputError
from .calibration_file import Curve

MOST_POINTS = 10_000
MOST_FRAMES = 500
_WORST_OF_SPAN = 0.03
_KELVIN_RANGE = (100.0, 3500.0)


def curve_from_points(path: Path, emissivity: float, reflected_k: float | None) -> Curve:
    """Fit the curve to a table with a column of counts and one of temperatures."""
    lines, counts, kelvin = _read_points(path)
    try:
        fit = fit_counts(counts, kelvin)
    except ValueError as error:
        raise InputError(f"{path}: {error}. Check the columns, and add points over the range in use.") from error
    worst = int(np.abs(fit.residuals).argmax())
    if abs(fit.residuals[worst]) > _WORST_OF_SPAN * np.ptp(kelvin):
        raise InputError(
            f"{path}, line {lines[worst]}: the points lie on no camera's curve, and this one is farthest off, by "
            f"{abs(fit.residuals[worst]):.3g} K. Check the table for a slip, a saturated point or a change of range."
        )
    return Curve(
        counts=tuple(float(f"{value:.10g}") for value in fit.counts),
        temperatures_k=tuple(fit.kelvin.round(6).tolist()),
        emissivity=emissivity,
        reflected_k=reflected_k,
        points=tuple(zip(counts.tolist(), kelvin.round(6).tolist(), strict=True)),
        rms_k=float(np.sqrt(np.mean(fit.residuals**2))),
    )


def _read_points(path: Path) -> tuple[list[int], Array, Array]:
    table = read_table(path)
    counts = table.need("counts", "count", "dl", "digital_level", "level", "raw", "signal")
    found = [(column, unit) for column in table.columns if (unit := column.unit) and unit.suffix == "c"]
    found = [(column, unit) for column, unit in found if column != counts]
    if len(found) > 1:
        found = [(column, unit) for column, unit in found if column.name in ("temperature", "temp", "t", "reference")]
    if len(found) != 1:
        raise InputError(
            f"{path} needs one column of reference temperatures with its unit, such as temperature_c or "
            f"Temperature (K). Its columns are {table.listing()}."
        )
    ((temperatures, unit),) = found
    rows = list(islice(table.rows(), MOST_POINTS + 1))
    if len(rows) > MOST_POINTS:
        raise InputError(f"{path} has more than {MOST_POINTS:,} points. Give one mean for each temperature.")
    points = []
    for row in rows:
        values = [table.number(row, column) for column in (counts, temperatures)]
        for column, value in zip((counts, temperatures), values, strict=True):
            if not abs(value) < 1e12:
                raise InputError(f"{table.where(row, column)}: there is no usable value. Give one, or remove the row.")
        kelvin = values[1] * unit.scale + unit.offset + ZERO_CELSIUS_K
        if not _KELVIN_RANGE[0] <= kelvin <= _KELVIN_RANGE[1]:
            raise InputError(
                f"{table.where(row, temperatures)}: that is {kelvin:.4g} K, outside 100 to 3500 K. Check the unit."
            )
        points.append((values[0], kelvin))
    levels, kelvins = np.array(points).reshape(-1, 2).T
    return [row.line for row in rows], levels, kelvins


def survey_recording(recording: Recording, given: Calibration | None, advance: Callable[[float], None]) -> Isothermal:
    """Noise and bad pixels in kelvin, from the first `MOST_FRAMES`. A `given` calibration replaces the file's own."""
    values, own = recording.first()
    if given is None and own == UNSTATED and (likely := likely_unit(values)):
        given = likely[1]

    def kelvins() -> Iterator[Array]:
        for done, (counts, calibration) in enumerate(recording.frames(range(min(recording.count, MOST_FRAMES)))):
            scale = given or calibration
            if isinstance(scale, Uncalibrated):
                raise InputError(
                    f"{recording.path} does not hold temperatures ({scale.unit}). Add --points or --kelvin-per-count."
                )
            full_scale = np.iinfo(counts.dtype).max if counts.dtype.kind in "ui" else np.inf
            yield np.where(usable(counts, full_scale), scale.kelvin(counts), np.nan)
            advance(done + 1)

    try:
        return survey_isothermal(kelvins())
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{recording.path}: {error}. Record some seconds of an even, steady surface that fills the picture."
        ) from error
