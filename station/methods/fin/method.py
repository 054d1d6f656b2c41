"""`kind = "fin"`: h on a fin at steady state, as a map from its temperature's curvature or as one value."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from ....drivers.settings import Celsius, Positive
from ....estimators.fin.profiles import angular_profile, radial_profile
from ....estimators.fin.shape import Outline, Sheet
from ....estimators.inputs import Array
from ....stream.calibration import ZERO_CELSIUS_K
from ....stream.errors import InputError
from ....stream.results import Figure, Plot
from ...measurement import Measurement
from ...radiometry.pictures import noise_k
from ...rig.fin import RODS
from ..curves import curve
from ..method import Measurer, Method
from ..plate.wiring import budget_figures, frame_maps, outline_of, radiation_of, readings_of, sheet_of, with_std
from .scene import FinSceneTable, fin_scene
from .single_h import check_single_h, single_h_measurer

if TYPE_CHECKING:
    from ....drivers.simulator.scene import Scene
    from ....estimators.fin.steady import SteadyResult
    from ...rig import Rig


class FinMethod(Method):
    """The `[method]` table of the steady-fin method."""

    kind: str = "fin"
    window_s: Annotated[float, Field(ge=0.01, le=3600, strict=True)] = 20.0
    """Frames are averaged over this time."""
    min_difference_k: Positive = 1.0
    """Metal closer than this to the air's temperature gets no h."""
    root_temperature_c: Celsius | None = None
    """For the efficiency, where no whole ring round the tube is in view. It also fixes a pin's base."""
    subtract_radiation: bool = True
    """`false` keeps radiation in h."""
    single_h: bool = False
    """Fit one h to an annular fin, in place of the map."""
    scene_keys: FinSceneTable = Field(default_factory=FinSceneTable, alias="scene")
    """A settled fin on a hot tube in a cross flow."""

    sharpens: ClassVar[bool] = False
    """Deconvolution rings at the rim, and ringing swamps a Laplacian. The estimator keeps out of the blur instead."""

    def check(self, rig: "Rig") -> None:
        """The balance needs the fin's thickness and conductivity, the pixel's size and the air's temperature."""
        if self._fits_one_h(rig):
            check_single_h(rig)
        else:
            sheet_of(rig)
        rig.required.check("fluid_temperature_c")
        radiation_of(rig)

    def _fits_one_h(self, rig: "Rig") -> bool:
        return self.single_h or bool(rig.probe_positions_mm) or (rig.fin is not None and rig.fin.shape in RODS)

    def measurer(self, rig: "Rig", shape: tuple[int, int]) -> Measurer[Any]:
        """A measurer over a rolling window."""
        from ....estimators.fin.steady import SteadyFin, SteadySettings

        settings = SteadySettings(
            air_k=rig.required.fluid_temperature_c + ZERO_CELSIUS_K,
            window_s=self.window_s,
            min_difference_k=self.min_difference_k,
            radiation=radiation_of(rig) if self.subtract_radiation else None,
            root_k=None if self.root_temperature_c is None else self.root_temperature_c + ZERO_CELSIUS_K,
            noise_k=noise_k(rig.camera, self.sharpens),
        )
        tolerances = rig.tolerances
        budget = {
            "wall_thickness": tolerances.wall_thickness,
            "wall_conductivity": tolerances.wall_conductivity,
            "pixel_size": 0.0 if rig.probe_positions_mm else 2 * tolerances.pixel_size,
        }
        if self._fits_one_h(rig):
            return single_h_measurer(rig, shape, settings, budget)
        outline, sheet = outline_of(rig, shape), sheet_of(rig)
        estimator = SteadyFin(outline, sheet, settings, [table.region() for table in rig.regions])
        return Measurer(estimator, _Describer(outline, sheet, budget, settings.radiation is not None))

    def warm_up(self) -> None:
        """Compile or load the kernels."""
        from ....estimators.fin import intake, smoothing

        intake.warm_up()
        smoothing.warm_up()

    def scene(self, rig: "Rig") -> "Scene":
        """A fin on a hot tube in a cross flow."""
        if rig.fin and rig.fin.shape in RODS:
            raise InputError(f"{rig.path}: the simulator has no {rig.fin.shape} fin; give a recording or probes")
        return fin_scene(rig, self.scene_keys)


@dataclass(frozen=True)
class _Describer:
    outline: Outline
    sheet: Sheet
    budget: dict[str, float]
    radiation_subtracted: bool

    def __call__(self, found: "SteadyResult") -> Measurement:
        return Measurement(
            readings=readings_of(found.regions, self.budget),
            summary=self._summary(found) | budget_figures(self.budget),
            warnings=(*found.warnings, *filter(None, [found.problem])),
            window_s=found.window_s,
            maps=lambda: frame_maps(self.outline.shape, h_w_m2k=found.h, q_w_m2=found.flux, biot=found.biot),
            plots=lambda: self._plots(found),
        )

    def _summary(self, found: "SteadyResult") -> dict[str, Figure]:
        return {
            **with_std("mean_h", "_w_m2k", found.mean_h),
            **with_std("heat", "_w", found.heat),
            **with_std("efficiency", "", found.efficiency),
            "root_temperature_c": None if found.root_k is None else found.root_k - ZERO_CELSIUS_K,
            "max_biot": None if found.biot is None else float(np.fmax.reduce(found.biot, axis=None)),
            "radiation_subtracted": self.radiation_subtracted,
            "drift_k_s": found.drift,
            "smoothing_mm": None if found.width is None else found.width * 1000,
            "map_noise_k": found.noise_k,
        }

    def _plots(self, found: "SteadyResult") -> tuple[Plot, ...]:
        if (tube := self.outline.tube) is None:
            return ()

        def radial(title: str, label: str, field: Array) -> Plot:
            profile = radial_profile(field, tube, self.sheet.pixel)
            return Plot(title, "Radius, mm", label, (curve("ring mean", profile.position * 1000, profile.values),))

        plots = []
        if found.h is not None:
            around = angular_profile(found.h, tube)
            closed = curve(
                "sector mean", np.r_[around.position, around.position[0]], np.r_[around.values, around.values[0]]
            )
            plots += [
                radial("h along the radius", "h, W/m²K", found.h),
                Plot("h round the tube", "Angle from the picture's right, °", "h, W/m²K", (closed,), axes="polar"),
            ]
        if found.excess is not None:
            plots.append(radial("Temperature along the radius", "Above the air, K", found.excess))
        return tuple(plots)
