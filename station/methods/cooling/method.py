"""`kind = "cooling"`: h on a fin or a body, from the rate at which it cools or warms."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import Field

from ....drivers.settings import NotNegative, Positive
from ....estimators.inputs import Region
from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.errors import InputError
from ....stream.results import Figure, Plot, Series
from ...measurement import Measurement
from ...radiometry.pictures import noise_k
from ...rig.fin import RODS
from ..curves import curve
from ..method import Measurer, Method
from ..plate.wiring import (
    budget_figures,
    capacity_of,
    frame_maps,
    outline_of,
    radiation_of,
    readings_of,
    sheet_of,
    with_std,
)
from .scene import CoolingSceneTable, cooling_scene

if TYPE_CHECKING:
    from ....drivers.simulator.scene import Scene
    from ....estimators.cooling.estimator import Cooling, CoolingResult, CoolingSettings
    from ...rig import Rig

_NEEDED_FOR_H = (
    "fin.thickness_mm",
    "camera.pixel_size_mm",
    "wall.conductivity_w_mk",
    "wall.density_kg_m3",
    "wall.heat_capacity_j_kgk",
    "fluid.temperature_c",
)
_LISTED_PEAKS = 3


class CoolingMethod(Method):
    """The `[method]` table of the cooling-curve method."""

    kind: str = "cooling"
    formula: Literal["corrected", "plain"] = "corrected"
    """`"plain"` is the paper's two-instant formula."""
    min_fall_k: Positive = 1.0
    """A smooth fall by this much is a cooling."""
    min_difference_k: Positive = 2.0
    """Data closer than this to the air's temperature are not fitted."""
    settle_s: NotNegative = 0.0
    """Time after the start that is not fitted, such as a blower's run-up."""
    hold_s: Positive = 600.0
    """How long a result stands after its last fitted frame. Raise it for a recording with a longer tail."""
    scene_keys: CoolingSceneTable = Field(default_factory=CoolingSceneTable, alias="scene")
    """A lamp warms the fin and air cools it, over and over."""

    def check(self, rig: "Rig") -> None:
        """Coolings can be found with nothing but frames; only an outline needs the pixel's size."""
        if _is_lumped(rig):
            if not (rig.probe_positions_mm or rig.regions):
                raise InputError("a body in a picture needs [[regions]]: a box of pixels on each body")
        elif rig.fin and (rig.fin.shape or rig.fin.tube_centre_px):
            rig.required.check("pixel_size_mm")
        radiation_of(rig)

    def measurer(self, rig: "Rig", shape: tuple[int, int]) -> Measurer[Any]:
        """A measurer that reports the latest cooling."""
        from ....estimators.cooling.estimator import CoolingCurve, CoolingSettings

        needed = _NEEDED_FOR_H[2:] if _is_lumped(rig) else _NEEDED_FOR_H
        missing = [key for key in needed if getattr(getattr(rig, key.split(".")[0]), key.split(".")[1], None) is None]
        air_c = rig.fluid.temperature_c if rig.fluid else None
        settings = CoolingSettings(
            air_k=None if air_c is None else air_c + ZERO_CELSIUS_K,
            plain=self.formula == "plain",
            min_fall_k=self.min_fall_k,
            min_difference_k=self.min_difference_k,
            settle_s=self.settle_s,
            # A log often runs on for hours after its cooling, and is judged as a whole.
            hold_s=self.hold_s if rig.camera.live or "hold_s" in self.model_fields_set or not _is_lumped(rig) else 1e12,
            radiation=radiation_of(rig),
            flow_towards=rig.fin.flow_towards if rig.fin else None,
            noise_k=noise_k(rig.camera),
        )
        regions = [table.region() for table in rig.regions]
        budget = {
            "wall_thickness": rig.tolerances.wall_thickness,
            "wall_heat_capacity": rig.tolerances.wall_heat_capacity,
        }
        if _is_lumped(rig):
            return _lumped_measurer(rig, regions, _Describer(shape, settings, budget, tuple(missing)))
        estimator = CoolingCurve(outline_of(rig, shape), None if missing else sheet_of(rig), settings, regions)
        return Measurer(estimator, _Describer(shape, settings, budget, tuple(missing)))

    def warm_up(self) -> None:
        """Compile or load the kernels."""
        from ....estimators.cooling import regression
        from ....estimators.fin import intake, smoothing

        intake.warm_up()
        regression.warm_up()
        smoothing.warm_up()

    def scene(self, rig: "Rig") -> "Scene":
        """A fin that is warmed by a lamp and cooled by air, over and over."""
        if _is_lumped(rig):
            raise InputError(f"{rig.path}: the simulator has no lumped body; give a recording or probes")
        return cooling_scene(rig, self.scene_keys)


def _is_lumped(rig: "Rig") -> bool:
    return bool(rig.body or rig.probe_positions_mm or (rig.fin and rig.fin.shape in RODS))


def _volume_over_area_mm(rig: "Rig") -> float | None:
    """The characteristic length V/A of the `[body]`, or else of the `[fin]` with all its faces wetted."""
    if rig.body:
        return rig.body.volume_mm3 / rig.body.area_mm2
    if (fin := rig.fin) and fin.diameter_mm and fin.length_mm:
        return 1 / (4 / fin.diameter_mm + 2 / fin.length_mm)
    if fin and fin.thickness_mm:
        return 1 / sum(2 / side for side in (fin.thickness_mm, fin.length_mm, fin.width_mm, fin.height_mm) if side)
    return None


def _lumped_measurer(rig: "Rig", regions: list[Region], describer: "_Describer") -> Measurer[Any]:
    from ....estimators.cooling.lumped import Body, LumpedCooling

    length_mm, body = _volume_over_area_mm(rig), None
    if length_mm is None:
        describer = replace(describer, missing=("[body] with volume_mm3 and area_mm2", *describer.missing))
    elif not describer.missing and (capacity := capacity_of(rig)):
        body = Body(length_mm / 1000, capacity, rig.required.wall.conductivity_w_mk)
    describer = replace(describer, settings=replace(describer.settings, plain=False))
    return Measurer(LumpedCooling(body, describer.settings, regions), describer.of_bodies)


@dataclass(frozen=True)
class _Describer:
    shape: tuple[int, int]
    settings: "CoolingSettings"
    budget: dict[str, float]
    missing: tuple[str, ...]

    def __call__(self, found: "CoolingResult") -> Measurement:
        cooling = found.cooling
        warnings = (*cooling.warnings, *filter(None, [cooling.problem]))
        if self.missing:
            lacking = f"no h is claimed, as the rig does not give {', '.join(self.missing)}"
            warnings = (lacking,) if found.count else (*warnings, lacking)
        return Measurement(
            readings=readings_of(cooling.regions, self.budget),
            summary=self._summary(found) | _peak_figures(cooling) | budget_figures(self.budget),
            warnings=warnings,
            window_s=cooling.fitted_s[1] - cooling.fitted_s[0] if cooling.fitted_s else 0.0,
            maps=lambda: frame_maps(self.shape, h_w_m2k=cooling.h, q_w_m2=cooling.flux, biot=cooling.biot),
            plots=lambda: (_curve_plot(found), *_centre_line_plot(cooling)),
        )

    def of_bodies(self, results: tuple["CoolingResult", ...]) -> Measurement:
        """Lumped bodies, one for each region. The summary is that of the first."""
        each = [self(found) for found in results]
        names = [found.cooling.regions[0].name for found in results]
        prefixes = [f"{name}: " if len(names) > 1 else "" for name in names]
        return replace(
            each[0],
            readings=tuple(reading for one in each for reading in one.readings),
            summary={**each[0].summary, "formula": "lumped"},
            warnings=tuple(prefix + text for prefix, one in zip(prefixes, each, strict=True) for text in one.warnings),
            maps=dict,
            plots=lambda: tuple(
                _curve_plot(found, name if len(names) > 1 else None) for name, found in zip(names, results, strict=True)
            ),
        )

    def _summary(self, found: "CoolingResult") -> dict[str, Figure]:
        cooling = found.cooling
        fitted = cooling.fitted_s or (None, None)
        biots = cooling.biot[np.isfinite(cooling.biot)] if cooling.biot is not None else np.empty(0)
        return {
            **with_std("mean_h", "_w_m2k", cooling.mean_h),
            "coolings": found.count,
            "cooling_start_s": cooling.start_s,
            "cooling_starts_s": ", ".join(f"{start:.2f}" for start in found.starts_s) or None,
            "warming": cooling.warming,
            "fall_k": cooling.fall_k,
            "fitted_from_s": fitted[0],
            "fitted_to_s": fitted[1],
            "time_constant_s": 1 / cooling.rate if cooling.rate else None,
            "mean_biot": float(biots.mean()) if biots.size else None,
            "max_biot": float(biots.max()) if biots.size else None,
            "formula": "plain" if self.settings.plain else "corrected",
            "radiation_subtracted": self.settings.radiation is not None and not self.settings.plain,
            "smoothing_mm": None if cooling.width is None else cooling.width * 1000,
            "noise_k": cooling.noise_k,
        }


def _peak_figures(cooling: "Cooling") -> dict[str, Figure]:
    if (line := cooling.centre_line) is None:
        return {}
    figures: dict[str, Figure] = {"flow_towards": line.flow_towards, "peaks": len(line.peaks)}
    for number, peak in enumerate(line.peaks[:_LISTED_PEAKS], 1):
        figures |= {f"peak_{number}_x_d": peak.position, f"peak_{number}_h_w_m2k": peak.h}
    return figures


def _curve_plot(found: "CoolingResult", region: str | None = None) -> Plot:
    series = [curve("Measured", found.history[0], found.history[1] - ZERO_CELSIUS_K)]
    if (used := found.cooling.curve) is not None and (model := found.cooling.model) is not None:
        series.append(curve("Used in the fit", used[0], used[1] - ZERO_CELSIUS_K, "points"))
        series.append(curve("Fitted", model[0], model[1] - ZERO_CELSIUS_K, "dashed"))
    title = "Warming curve" if found.cooling.warming else "Cooling curve"
    return Plot(title, "Time, s", "Mean temperature, °C", tuple(series), region)


def _centre_line_plot(cooling: "Cooling") -> tuple[Plot, ...]:
    if (line := cooling.centre_line) is None:
        return ()
    peaks = Series("peaks", tuple(p.position for p in line.peaks), tuple(p.h for p in line.peaks), "points")
    series = (curve("h", line.position, line.h), peaks)
    return (Plot("Centre line", "x/D, along the flow from the tube's centre", "h, W/m²K", series),)
