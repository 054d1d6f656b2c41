"""The inverse method's result as readings, a summary, maps and plots."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ....estimators import correlations
from ....estimators.inputs import Array
from ....estimators.inverse.estimator import InverseEstimator, InverseResult
from ....estimators.inverse.flux_map import FluxMap, Patch
from ....estimators.inverse.unwrap import DIFFUSE_ANGLE
from ....estimators.materials import Fluid
from ....stream.errors import InputError
from ....stream.results import Figure, Plot, Series
from ...measurement import Measurement, Reading
from ..curves import curve

if TYPE_CHECKING:
    from ...rig import Rig
    from .table import InverseTable

_WHOLE = "tube"
_INFLUENCE = (-1, 4)  # inner diameters from the insert (Bozzoli et al.)
_MEASURED = (
    "h_w_m2k", "h_std_w_m2k", "plain_q_w_m2", "mean_q_w_m2", "efficiency_min", "efficiency_max", "wall_rise_k",
    "seen_deg", "lambda_k_m2_w", "noise_k", "q_noise_w_m2", "resolution_mm",
    "nusselt", "nusselt_std", "nusselt_zone_seen", "nusselt_ratio",
)  # fmt: skip


class InverseDescriber:
    """Converts the inverse estimator's maps to a `Measurement`, by region and round the insert."""

    def __init__(self, rig: "Rig", method: "InverseTable", estimator: InverseEstimator, fluid: Fluid | None) -> None:
        self._rig, self._method, self._estimator, self._fluid = rig, method, estimator, fluid
        self._tube = estimator.settings.tube
        rows, columns = estimator.shape
        self._angles_deg = (np.arange(rows) + 0.5) * 360 / rows
        along = (np.arange(columns) + 0.5) * estimator.settings.pixel * 1e3
        self._along_mm = along if rig.required.tube.flow_towards in ("right", "bottom") else along[::-1]
        self._places = {region.name: self._place(region.name, region.rows, region.columns) for region in rig.regions}

    def describe(self, result: InverseResult) -> Measurement:
        """The measurement. With a problem, every value that depends on the maps is None."""
        found = result.found
        summary: dict[str, Figure] = {"power_w": result.power, "frames": result.frames}
        summary |= dict.fromkeys(_MEASURED) | self._flow_figures()
        if found is None:
            readings = tuple(Reading(name, problem=result.problem) for name in self._places or [_WHOLE])
            return Measurement(readings, summary, (str(result.problem),), result.window_s, maps=self._blank_maps)

        warnings = list(result.warnings)
        if (half_angle := self._estimator.half_angle) and half_angle > DIFFUSE_ANGLE + 1e-6:
            warnings.append(
                f"pixels up to {math.degrees(half_angle):.0f}° from the camera's axis are used, "
                "and a paint's emissivity may fall beyond 30°"
            )
        solved = np.zeros(len(self._along_mm), bool)
        solved[found.columns] = True
        whole = found.patch(found.seen_rows, solved)
        patches = {name: found.patch(*place) for name, place in self._places.items()} or {_WHOLE: whole}
        if not isinstance(whole, str):
            summary |= self._map_figures(found, whole) | self._budget(found, whole)
        summary |= self._nusselt_figures(found, summary["dittus_boelter_nusselt"], warnings)
        readings = tuple(self._reading(name, patch, found) for name, patch in patches.items())
        maps, plots = partial(self._maps, found), partial(self._plots, found)
        return Measurement(readings, summary, tuple(warnings), result.window_s, maps=maps, plots=plots)

    def _place(self, name: str, rows: tuple[int, int], columns: tuple[int, int]) -> tuple[Array, Array]:
        """The map's rows and columns that a box of the picture shows, in any view."""
        estimator = self._estimator
        across, along = (columns, rows) if estimator.settings.vertical else (rows, columns)
        marked = np.zeros(estimator.shape[0], bool), np.zeros(estimator.shape[1], bool)
        marked[0][slice(*across)] = marked[1][slice(*along)] = True
        around = estimator.unwrapper.rows_within(*across) if estimator.unwrapper else marked[0]
        if not around.any() or along[1] > estimator.shape[1]:
            raise InputError(f'region "{name}" is not on the part of the tube that faces the camera; move it there')
        return around, marked[1]

    def _reading(self, name: str, patch: Patch | str, found: FluxMap) -> Reading:
        if isinstance(patch, str):
            return Reading(name, problem=patch)
        details = {
            "q_w_m2": patch.flux,
            "efficiency": patch.flux / found.plain_flux,
            "wall_rise_k": patch.rise,
            "h_budget_w_m2k": patch.h.value * math.hypot(*self._budget(found, patch).values()),
        }
        return Reading(name, patch.h, details=details)

    def _budget(self, found: FluxMap, patch: Patch) -> dict[str, float]:
        """The uncertainty budget: the relative change of h from each of the rig's tolerances."""
        given = self._rig.tolerances
        drop, uneven = found.plain_drop / patch.rise, 1 - found.plain_flux / patch.flux
        even = 1 - uneven + drop
        sources = {
            "power": given.power * even,
            "heated_length": given.heated_length * even,
            "channel_size": given.channel_size * even,
            "wall_conductivity": given.wall_conductivity * (uneven - drop),
            "wall_thickness": given.wall_thickness * (uneven + drop),
            "pixel_size": given.pixel_size * 2 * uneven,
            "gain": given.gain * (1 + drop - uneven),
            "temperature": self._method.temperature_tolerance_k / patch.rise,
        }
        return {f"h_budget_{source}": abs(share) for source, share in sources.items() if share}

    def _map_figures(self, found: FluxMap, whole: Patch) -> dict[str, Figure]:
        return {
            "h_w_m2k": whole.h.value,
            "h_std_w_m2k": whole.h.std,
            "plain_q_w_m2": found.plain_flux,
            "mean_q_w_m2": whole.flux,
            "efficiency_min": float(np.nanmin(found.flux)) / found.plain_flux,
            "efficiency_max": float(np.nanmax(found.flux)) / found.plain_flux,
            "wall_rise_k": whole.rise,
            "seen_deg": 360 * float(found.seen_rows.mean()),
            "lambda_k_m2_w": found.weight,
            "noise_k": found.noise,
            "q_noise_w_m2": found.flux_noise,
            "resolution_mm": found.resolution * 1e3,
        }

    def _flow_figures(self) -> dict[str, Figure]:
        flow, fluid, diameter = self._rig.required.fluid.flow_kg_s, self._fluid, self._tube.inner_diameter
        if not (flow and fluid):
            return dict.fromkeys(("reynolds", "dittus_boelter_nusselt", "dittus_boelter_in_range"))
        reynolds = correlations.reynolds(flow, math.pi * diameter**2 / 4, diameter, fluid.viscosity)
        plain = correlations.dittus_boelter(reynolds, fluid.prandtl, diameter, self._tube.heated_length)
        return {
            "reynolds": reynolds,
            "dittus_boelter_nusselt": plain.nusselt,
            "dittus_boelter_in_range": plain.in_range,
        }

    def _nusselt_figures(self, found: FluxMap, plain: Figure, warnings: list[str]) -> dict[str, Figure]:
        if self._method.insert_at_mm is None:
            warnings.append("Nu is not given, as the rig has no method.insert_at_mm")
            return {}
        if self._fluid is None:
            warnings.append("Nu is not given, as the fluid is unknown")
            return {}
        diameter = self._tube.inner_diameter
        first, last = (self._method.insert_at_mm + diameters * diameter * 1e3 for diameters in _INFLUENCE)
        columns = (self._along_mm >= first) & (self._along_mm <= last) & np.isfinite(found.flux).any(axis=0)
        length = float(columns.sum()) * self._estimator.settings.pixel * 1e3 / (last - first)
        zone = found.patch(found.seen_rows, columns) if length >= 0.5 else "less than half of it is in view"
        if isinstance(zone, str):
            warnings.append(f"Nu is not given for the insert's zone, from {first:.0f} to {last:.0f} mm: {zone}")
            return {}
        seen = min(length, 1.0) * float(found.seen_rows.mean())
        if seen < 0.95:
            warnings.append(f"Nu is the mean over the {seen:.0%} of the insert's zone that is in view")
        if not isinstance(plain, float):
            warnings.append("the Dittus-Boelter value is not given, as the rig has no fluid.flow_kg_s")
        nusselt, std = (correlations.nusselt(h, diameter, self._fluid.conductivity) for h in (zone.h.value, zone.h.std))
        ratio = nusselt / plain if isinstance(plain, float) else None
        return {"nusselt": nusselt, "nusselt_std": std, "nusselt_zone_seen": seen, "nusselt_ratio": ratio}

    def _maps(self, found: FluxMap) -> dict[str, Array]:
        maps = {
            "q_w_m2": found.flux,
            "h_w_m2k": found.h,
            "efficiency": found.efficiency,
            "inner_temperature_k": found.inner_temperature,
            "outer_temperature_k": found.outer_temperature,
        }
        return {name: self._as_pictured(field) for name, field in maps.items()}

    def _blank_maps(self) -> dict[str, Array]:
        return dict.fromkeys(("q_w_m2", "h_w_m2k"), self._as_pictured(np.full(self._estimator.shape, np.nan)))

    def _as_pictured(self, field: Array) -> Array:
        if self._estimator.unwrapper and not self._rig.views:
            field = self._estimator.unwrapper.as_seen(field)
        return field.T if self._estimator.settings.vertical else field

    def _plots(self, found: FluxMap) -> tuple[Plot, ...]:
        """Profiles through the insert or, where its place is not given, through the most uneven ring."""
        efficiency, h = np.ma.masked_invalid(found.efficiency), np.ma.masked_invalid(found.h)
        column = int(efficiency.std(axis=0).argmax())
        if self._method.insert_at_mm is not None:
            at_insert = int(np.abs(self._along_mm - self._method.insert_at_mm).argmin())
            column = at_insert if efficiency[:, at_insert].count() else column
        ring = efficiency[:, column]
        angles, closed = np.append(self._angles_deg, self._angles_deg[0] + 360), np.ma.append(ring, ring[:1])
        around = (
            _series(f"At {self._along_mm[column]:.1f} mm", angles, closed),
            curve("Plain tube", angles, np.ones(len(angles)), "dashed"),
        )
        rows = dict.fromkeys((int(ring.argmin()), int(ring.argmax())))
        along = [_series(f"At {self._angles_deg[row]:.0f}°", self._along_mm, efficiency[row]) for row in rows]
        along.append(_series("Mean of all angles", self._along_mm, efficiency.mean(axis=0)))
        distance = "Distance downstream, mm"
        return (
            Plot("Efficiency round the tube", "Angle, °", "Efficiency q/q₀", around, axes="polar"),
            Plot("Efficiency along the tube", distance, "Efficiency q/q₀", tuple(along)),
            Plot("h along the tube", distance, "h, W/m²K", (_series("Mean of all angles", self._along_mm, h.mean(0)),)),
        )


def _series(name: str, x: Array, y: Array) -> Series:
    order = np.argsort(x)
    return curve(name, x[order], np.ma.filled(y, np.nan)[order])
