"""Conversions shared by the cooling and fin methods: rig tables to estimator inputs, and region means to readings."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ....estimators.fin.shape import Circle, Outline, Radiation, Rectangle, Sheet
from ....estimators.inputs import Array
from ....estimators.value import Value
from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.errors import InputError
from ....stream.results import Figure
from ...measurement import Reading
from ...rig.fin import FinTable

if TYPE_CHECKING:
    from ....estimators.fin.regions import RegionMean
    from ...rig import Rig


def outline_of(rig: "Rig", shape: tuple[int, int]) -> Outline:
    """Where the rig puts the fin in frames of this shape. Raises `InputError` if none of it is in them."""
    fin = rig.fin or FinTable()
    tube = rim = None
    if fin.tube_centre_px and fin.tube_diameter_mm:
        tube = Circle(fin.tube_centre_px, fin.tube_diameter_mm / 2 / rig.required.pixel_size_mm)
    if tube and fin.outer_diameter_mm:
        rim = Circle(tube.centre, fin.outer_diameter_mm / 2 / rig.required.pixel_size_mm)
    if fin.width_mm and fin.height_mm and (centre := fin.centre_px or fin.tube_centre_px):
        pixel_mm = rig.required.pixel_size_mm
        rim = Rectangle(centre, fin.width_mm / pixel_mm, fin.height_mm / pixel_mm, math.radians(fin.rotation_deg))
    outline = Outline(shape, rim, tube, rig.camera.blur_sigma_px or 0.0)
    if not outline.clear().any():
        raise InputError(
            f"{rig.path}: no pixel of the {shape[0]} x {shape[1]} picture lies wholly on the fin; check the sizes "
            "and centres under [fin] (centres are [row, column]) and pixel_size_mm under [camera]"
        )
    return outline


def sheet_of(rig: "Rig") -> Sheet:
    """The fin's thickness and properties, which the rig must give."""
    wall = rig.required.wall
    thickness, pixel = rig.required.fin_thickness_mm / 1000, rig.required.pixel_size_mm / 1000
    return Sheet(thickness, wall.conductivity_w_mk, pixel, capacity_of(rig))


def capacity_of(rig: "Rig") -> float | None:
    """The wall's ρc in J/m³K, if the rig gives it."""
    wall = rig.required.wall
    return wall.density_kg_m3 * wall.heat_capacity_j_kgk if wall.density_kg_m3 and wall.heat_capacity_j_kgk else None


def radiation_of(rig: "Rig") -> Radiation | None:
    """The radiation to subtract: by the keys under `[fin]`, or else by the camera's emissivity and reflection."""
    fin = rig.fin or FinTable()
    emissivity = fin.emissivity or rig.camera.emissivity
    celsius = fin.surroundings_temperature_c
    celsius = rig.camera.reflected_temperature_c if celsius is None else celsius
    if emissivity is not None and celsius is not None:
        return Radiation(emissivity, celsius + ZERO_CELSIUS_K)
    if fin.emissivity is not None or fin.surroundings_temperature_c is not None:
        raise InputError(
            f"{rig.path}: subtracting radiation needs both emissivity and surroundings_temperature_c under [fin]"
        )
    return None


def readings_of(regions: Iterable["RegionMean"], budget: Mapping[str, float]) -> tuple[Reading, ...]:
    """One reading for each region. `budget` holds the relative errors that the rig's tolerances put on h."""
    relative = math.hypot(*budget.values())
    return tuple(
        Reading(
            region.name,
            h=region.h,
            problem=region.problem,
            details={"measured_share": region.seen, "h_budget_w_m2k": region.h.value * relative if region.h else None},
        )
        for region in regions
    )


def budget_figures(budget: Mapping[str, float]) -> dict[str, Figure]:
    """The summary's entries for the tolerances that the rig states."""
    return {f"h_budget_{source}": share for source, share in budget.items() if share}


def with_std(name: str, unit: str, value: Value | None) -> dict[str, Figure]:
    """A value and its standard uncertainty as two entries of a summary."""
    return {f"{name}{unit}": value.value if value else None, f"{name}_std{unit}": value.std if value else None}


def frame_maps(shape: tuple[int, int], **maps: Array | None) -> dict[str, Array]:
    """The maps, with one of NaN for each that could not be had."""
    return {name: np.full(shape, np.nan) if values is None else values for name, values in maps.items()}
